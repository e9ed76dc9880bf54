"""The synthetic fees and weekly exports of the demo's campaign."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..campaign.in_memory import Campaign
from ..campaign.terms import Schedule, Terms
from ..formats.times import iso
from ..logs.cascades import Cascades
from ..stored import to_csv
from .replay import draw

HASHTAG = "spring"
_MINUTE_MS = 60_000


def fee_table(authors: Sequence[Cascades]) -> bytes:
    """Fees grow with the audience, but not in step with it."""
    rng = np.random.default_rng(0)
    fees = (10 * round((2 + len(each.support()) ** 0.5) * rng.lognormal(0, 0.25)) for each in authors)
    return to_csv(("id", "Fee (€)"), zip((each.author for each in authors), fees, strict=True))


def exports(terms: Terms, schedule: Schedule, history: Sequence[Cascades]) -> Iterator[bytes]:
    """One for each round. Everyone who is asked posts, and the post repeats one of their old ones."""
    campaign, by_author = Campaign(terms, history), {each.author: each for each in history}
    while not campaign.ended:
        decision, rows = campaign.decide(), list[tuple[object, ...]]()
        spreads = {s.influencer: draw(by_author[s.influencer], s.plays + 1, terms)[1].tolist() for s in decision.seeds}
        for seat, (author, users) in enumerate(spreads.items()):
            post, published = 9000 + 10 * decision.round + seat, schedule.begin(decision.round)
            link, text = f"https://example.com/{post}", f"A synthetic post about our #{HASHTAG} launch"
            rows.append((link, author, "", iso(published), text))
            rows += [(link, author, user, iso(published + at * _MINUTE_MS), "") for at, user in enumerate(users, 1)]
        campaign.observe(spreads)
        yield to_csv(("post", "author", "user", "time", "text"), rows)
