"""A campaign as its screens show it. Each figure is worked out only if a template asks for it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oimp_core import money
from oimp_core.campaign.terms import DAY_MS
from oimp_core.formats.kinds import parse_kinds
from oimp_core.formats.names import profile_link
from oimp_core.ids import Ints, among
from oimp_core.logs.cascades import Cascades
from oimp_core.report.campaign import attention, live_content
from oimp_core.report.content import NOTHING, Calendar
from oimp_core.selection.rate_card import as_typed
from oimp_core.views.deals import Deal, deals_of
from oimp_core.views.input_warnings import reading_notes
from oimp_core.views.narration import Narrator
from oimp_core.views.posts import ListedPost, PostsAndAudiences
from oimp_core.views.reasons import why_asked
from oimp_core.views.state import CampaignState
from oimp_core.views.status import status_of

_OVERLAPS = 8
_STATES = {
    "active": "Available",
    "paused": "Paused",
    "resting": "Resting",
    "done": "All posts made",
    "removed": "Removed",
}


class Person(NamedTuple):
    id: str
    name: str
    state: str
    fee: float | None
    posts: int = 0
    new_people: int = 0
    spent: float = 0
    per_person: float | None = None
    revenue: float | None = None
    expected: float | None = None  # new people, from one more post


class CampaignView:
    def __init__(self, state: CampaignState, read_posts: Callable[[], PostsAndAudiences | None]) -> None:
        """`read_posts` gives None if that would take too long for now."""
        self.state, self.status, self._read_posts = state, status_of(state), read_posts
        self.content, self.calendar = live_content(state, self.status), Calendar(state.settings.schedule())
        self.name_of, self.has_fees, self.has_open_bookings = (
            self.content.name_of,
            self.status.has_fees,
            bool(state.bookings),
        )
        self.is_by_code = bool({"order", "click"} & {*self.status.counted})
        self.period = "week" if state.settings.schedule().length_ms == 7 * DAY_MS else "round"
        self.people = "customers" if self.status.revenue is not None else "people"

    def amount(self, amount: float | None) -> str:
        return NOTHING if amount is None else money.shown(amount, self.status.currency)

    def revenue(self, amount: float | None) -> str:
        return money.shown(amount or 0, self.status.revenue_currency)

    def typed(self, amount: float | None) -> str:
        return as_typed(amount, self.status.currency) if amount else ""

    @cached_property
    def listed(self) -> PostsAndAudiences | None:
        return self._read_posts()

    @cached_property
    def posts(self) -> dict[str, ListedPost]:
        """The latest first."""
        return {each.post: each for each in reversed(self.listed.listed if self.listed else [])}

    def link_of(self, post: str) -> str | None:
        return (each.link if (each := self.posts.get(post)) else None) or self.state.link_of(post)

    @cached_property
    def deals(self) -> list[Deal]:
        return deals_of(self.state, list(self.posts.values())[::-1] if self.has_open_bookings else ())

    @cached_property
    def current_deals(self) -> list[Deal]:
        """Those of the open round, and those of the last that still need something."""
        round = self.state.round
        return [
            each
            for each in self.deals
            if each.state != "later"
            and (
                each.round >= round
                or (each.round == round - 1 and each.state != "declined")
                or (each.state == "lapsed" and each.post)
            )
        ]

    def why(self, deal: Deal) -> str:
        is_new = deal.booking.round == self.status.round and deal.booking.influencer in self.status.ask
        return why_asked(self.status, deal.booking) if is_new else ""

    def deadline(self, deal: Deal) -> str:
        is_new = deal.booking.round == self.status.round
        return (
            "the end of the campaign"
            if deal.booking.package and not is_new
            else self.calendar.deadline(deal.booking.round + (not is_new))
        )

    def unpaid_booking(self, who: str | None) -> bool:
        return any(each.influencer == who for each in self.state.unpaid + self.status.lapsed)

    @cached_property
    def owed(self) -> dict[str, float]:
        return money.sums(
            (each.booking.influencer, each.booking.fee)
            for each in self.deals
            if each.state == "owed" and each.booking.fee
        )

    @property
    def total_owed(self) -> float:
        return money.add(self.status.spent, -self.status.settled)

    @property
    def free(self) -> float | None:
        return self.status.budget and money.add(self.status.budget, -self.status.spent, -self.status.committed)

    @property
    def attention(self) -> list[str]:
        return list(attention(self.state.settings, self.status, shown=self.notes))

    @property
    def notes(self) -> list[str]:
        return reading_notes(self.state)

    @property
    def coming(self) -> list[str]:
        return list(
            map(Narrator(self.status.handles, self.status.currency, self.has_fees).change, self.status.coming_changes)
        )

    @cached_property
    def roster(self) -> dict[str, Person]:
        found, booked = {}, {each.influencer for each in self.state.unpaid}
        coming = {each.influencer: each.action for each in self.status.coming_changes}
        for each in self.status.influencers:
            who, rate = (
                each.influencer,
                money.roughly(each.spent / each.new_users) if each.spent and each.new_users else None,
            )
            state = {"pause": "Paused", "resume": "Available"}.get(coming.get(who, ""), _STATES[each.state])
            state = "Booked" if who in booked and state != "Paused" else state
            figures = each.posts, each.new_users, each.spent, rate, each.revenue, each.estimate
            found[who] = Person(who, self.name_of(who), state, self.status.fees.get(who), *figures)
        for who, fee in self.status.fees.items():
            found.setdefault(
                who, Person(who, self.name_of(who), "Paused" if coming.get(who) == "pause" else "Joins next round", fee)
            )
        return found

    @cached_property
    def bench(self) -> dict[str, Person]:
        """Their `posts` and `expected` are of the history."""
        found = {}
        for who, fee in self.status.bench.items():
            sizes = old.sizes() if (old := self._history.get(who)) else np.empty(0)
            found[who] = Person(
                who,
                self.name_of(who),
                "On the bench",
                fee,
                len(sizes),
                expected=float(sizes.mean()) if len(sizes) else None,
            )
        return found

    def knows(self, who: str) -> bool:
        return who in self.roster or who in self.status.bench

    @property
    def members(self) -> list[tuple[str, str]]:
        """For a drop-down."""
        return sorted(
            ((who, self.name_of(who)) for who in (*self.status.fees, *self.status.bench)),
            key=lambda each: each[1].casefold(),
        )

    def profile(self, who: str) -> str | None:
        links = (each.link for each in self.posts.values() if each.influencer == who and each.link)
        return profile_link(who, self.status.handles.get(who), self.state.settings.collect.network, links)

    def overlaps(self, who: str) -> Iterator[tuple[str, list[tuple[str, float]]]]:
        """For the campaign and for the history: the others who have most of this one's audience, with that share."""
        old = {other: each.support() for other, each in self._history.items()} if who in self._history else {}
        for title, audiences in (
            ("In this campaign", self.listed.audiences if self.listed else {}),
            ("In their earlier posts", old),
        ):
            if len(own := audiences.get(who, np.empty(0, np.int64))):
                shares = (
                    (other, _share(own, users))
                    for other, users in audiences.items()
                    if other != who and self.knows(other)
                )
                yield (
                    title,
                    sorted((each for each in shares if each[1] >= 0.005), key=lambda each: -each[1])[:_OVERLAPS],
                )

    @property
    def settings(self) -> dict[str, str]:
        """By the names of the forms' fields."""
        status, own = self.status, self.state.settings
        return {
            "title": self.content.title,
            "budget": self.typed(status.budget),
            "rounds": str(status.rounds or ""),
            "max-plays": str(status.max_plays or ""),
            "cooldown": str(status.cooldown),
            "tag": " ".join(f"#{tag.removeprefix('#')}" for tag in status.filter.hashtags),
            "link": " ".join(status.filter.links),
            "count": ",".join(parse_kinds(own.count)),
            "encoding": own.input.encoding or "",
            "handles": "on" * own.input.handles,
            "skip-ruined-ids": "on" * own.input.skip_ruined_ids,
            "excluded-users": "\n".join(self.state.store.excluded_ids()),
        }

    @cached_property
    def _history(self) -> dict[str, Cascades]:
        return {each.author: each for each in self.state.store.history()}


def _share(own: Ints, others: Ints) -> float:
    return float(among(own, others).mean())
