"""Campaigns on logged cascades: how a log answers a decision, and one run of a comparison on the same draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import files, wire
from ..campaign.history import history_for
from ..campaign.messages import EVENT, Batch, no_events
from ..campaign.records import Decision
from ..campaign.terms import Schedule, Terms
from ..ids import MISSING, Ints, distinct, joined, key_of, keyed, uniforms
from ..logs.cascades import Cascades
from ..policies.fatigue import gamma, parse_fatigue
from ..selection.roster import greedy_cover
from .loop import Played, play_out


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


@dataclass(frozen=True)
class Holdout:
    share: float
    by_time: bool = False

    def split(self, cascades: Cascades, seed: int, run: int) -> tuple[Cascades, Cascades]:
        """The history and the held-out part. Each gets at least one post."""
        posts = len(cascades.posts)
        ranks = cascades.times if self.by_time else uniforms(cascades.posts, "holdout", seed, run)
        held = np.zeros(posts, bool)
        held[np.argsort(ranks, kind="stable")[-min(max(round(self.share * posts), 1), posts - 1) :]] = True
        return cascades.only(~held), cascades.only(held)


@dataclass
class LogTrial:
    path: str  # of the candidates' cascades
    terms: Terms  # its roster is used, unless `choose_roster` picks one in each run
    policies: Sequence[str]
    holdout: Holdout | None = None
    choose_roster: bool = False
    runs_at_once: int = 1

    def play(self, runs: Sequence[int]) -> Iterator[Played]:
        return (played for run in runs for played in self._play_one(run))

    def _play_one(self, run: int) -> Iterator[Played]:
        keys, candidates = self._numbered
        terms = replace(self.terms, run=run)
        pairs = [self.holdout.split(each, terms.seed, run) if self.holdout else (each, each) for each in candidates]
        past, future = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        if self.choose_roster:
            names, supports = [each.author for each in past], [each.support() for each in past]
            picks = greedy_cover(names, list(map(len, supports)), supports.__getitem__, len(terms.roster))
            terms = replace(terms, roster=[names[pick.candidate] for pick in picks])
        for policy in self.policies:
            known = future if policy == "oracle" else past
            roster = [each.author for each in candidates] if policy == "max-degree" else terms.roster
            yield _campaign(replace(terms, policy=policy, roster=roster), known, future, keys)

    @cached_property
    def _numbered(self) -> tuple[Ints, list[Cascades]]:
        """The sorted user keys, and the cascades with each user's key replaced by its index among them."""
        candidates = wire.decode(files.read(self.path), list[Cascades])
        keys = distinct(joined([each.users for each in candidates]))
        for each in candidates:
            each.users = np.searchsorted(keys, each.users)
        return keys, candidates


def _campaign(terms: Terms, known: list[Cascades], future: list[Cascades], keys: Ints) -> Played:
    by_author = {each.author: each for each in future}
    world, history = [by_author[influencer] for influencer in terms.roster], history_for(terms, known)
    return play_out(
        terms, len(keys), lambda plays: [draw(world[at], nth, terms, keys)[1] for at, nth in plays], history
    )
