"""Who is not in a plan, and why."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from ..errors import counted
from ..logs.cascades import Candidate
from ..logs.summary import Summary
from ..selection.resolver import Directory
from ..selection.roster_file import RosterRow
from .backtest import FEWEST_POSTS
from .plan import LeftOut, Plan
from .planner import Offers

_LISTED = 50  # for each reason


def list_left_out(
    plan: Plan,
    offers: Offers,
    authors: Sequence[Candidate],
    *,
    offered: Collection[str],
    absent: Sequence[RosterRow],
    dormant: Mapping[str, int],
    thin: Summary | None,
    min_posts: int,
) -> None:
    """Of the `authors`, those `offered` could be bought. `thin` has the logs' other authors, if those matter."""
    planned, fewest = {each.influencer for each in plan.influencers}, max(min_posts, FEWEST_POSTS)
    too_few = f"they have fewer than {counted(fewest, 'known post')}"

    def why(each: Candidate) -> str:
        plays, price = offers.lot(each.author)
        reasons = {
            "you asked for that": each.author in offers.wishes,
            "they have no fee": each.author not in offered,
            f"they have fewer than {FEWEST_POSTS} known posts": each.posts < FEWEST_POSTS,
            "their old posts reached no one": not each.support,
            "their price is above the budget": price > plan.budget,
            "their package has more posts than are allowed": plays > (offers.max_plays or plays),
            "others bring more for the money, and they have not posted for a long time": each.author in dormant,
        }
        return next(
            (reason for reason, holds in reasons.items() if holds), "others bring more new people for the money"
        )

    def everyone() -> Iterator[LeftOut]:
        for each in authors:
            yield LeftOut(each.author, offers.handles.get(each.author) or each.handle, why(each), each.posts, each.mean)
        for author in thin.thin_authors if thin else ():
            if author.author not in known:
                yield LeftOut(author.author, author.handle, too_few, author.posts, author.activations / author.posts)
        named = Directory([(each.author, each.handle) for each in (thin.thin_authors if thin else ())])
        for row in (each for each in absent if named.find(each.id, each.handle) is None):
            lack = "they have too few known posts, or none" if unlisted else "they have no known post"
            yield LeftOut(row.id, row.handle, "you asked for that" if row.id in offers.wishes else lack, None, None)

    known, unlisted = (
        {each.author for each in authors},
        thin.authors - thin.candidates - len(thin.thin_authors) if thin else 0,
    )
    found, counts = (each for each in everyone() if each.influencer not in planned), Counter[str]()
    for each in sorted(found, key=lambda each: -(each.mean_retweets or 0)):
        counts[each.reason] += 1
        each.mean_retweets = each.mean_retweets and round(each.mean_retweets, 1)
        plan.left_out += [each] * (counts[each.reason] <= _LISTED)
    if unlisted:
        counts[too_few] += unlisted
    plan.left_out_counts = dict(counts)
