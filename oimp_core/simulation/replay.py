"""How a log answers a decision."""

from collections.abc import Mapping

import numpy as np

from ..campaign.messages import EVENT, Batch, no_events
from ..campaign.records import Decision
from ..campaign.terms import Schedule, Terms
from ..draws import keyed, uniforms
from ..ids import MISSING, Ints, key_of
from ..logs.cascades import Cascades
from ..policies.fatigue import gamma, parse_fatigue


def draw(cascades: Cascades, nth: int, terms: Terms, keys: Ints | None = None) -> tuple[int, Ints]:
    """The post that the author's nth play repeats, drawn uniformly with replacement, and the users it activates.

    If the cascades hold users' numbers, `keys` gives their keys.
    """
    key = (terms.seed, terms.run, cascades.author, nth)
    number = keyed("play", *key) % len(cascades.posts)
    users = cascades.cascade(number)
    if terms.fatigue != "none":
        users = users[
            uniforms(users if keys is None else keys[users], "fatigue", *key) < gamma(parse_fatigue(terms.fatigue), nth)
        ]
    return number, users


def answer(decision: Decision, world: Mapping[str, Cascades], terms: Terms, schedule: Schedule) -> Batch:
    """Each seed posts at the start of the round, and the batch's mark closes the round."""
    parts, post_ids, time = [no_events()], {}, schedule.begin(decision.round)
    for seat, seed in enumerate(decision.seeds):
        cascades = world[seed.influencer]
        number, users = draw(cascades, seed.plays + 1, terms)
        post = decision.round * terms.seeds_per_round + seat  # a cascade that is drawn twice is two posts
        post_ids[post] = cascades.post_id(number)
        events = np.empty(1 + len(users), EVENT)
        events[:] = (post, key_of(seed.influencer), MISSING, time, time, True)
        events["user"][1:] = users
        parts.append(events)
    return Batch(
        campaign=terms.name,
        number=decision.round,
        event_time=schedule.deadline(decision.round),
        events=np.concatenate(parts),
        post_ids=post_ids,
    )
