"""Decisions, outcomes and amendments, as they are written to JSON. Keys may be added, but never removed or renamed.

A key that is added later is UNSET where it says nothing, so that an old journal gives the same files again.
"""

from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

VERSION = 1
# The changes that hold in the open round, and that an `Amendment` answers.
AT_ONCE = ("decline", "book", "package", "price", "set", "posted", "ignore", "settle", "remove")
CLOSING = ("close", "end")
UNBOOKED = 0  # in place of the round of a package's post that is not booked yet

Action = Literal[
    "pause", "resume", "add", "close", "end",
    "decline", "book", "package", "price", "set", "posted", "ignore", "settle", "remove",
]  # fmt: skip
StandingState = Literal["active", "paused", "resting", "done", "removed"]


class Seed(msgspec.Struct, frozen=True):
    """The terms of the index are None for an influencer who is asked because they have not been tried."""

    influencer: str
    plays: int
    estimate: float | None
    bonus: float | None
    index: float | None


class Booking(msgspec.Struct, frozen=True):
    influencer: str
    round: int
    fee: float
    by_user: bool = False
    package: tuple[int, int] | UnsetType = UNSET  # which of its posts this is, and of how many


class Payment(msgspec.Struct, frozen=True):
    influencer: str
    round: int  # of the booking
    fee: float
    posts: list[str]
    posted_round: int
    package: tuple[int, int] | UnsetType = UNSET
    by_user: bool | UnsetType = UNSET  # with `oimp posted`

    @property
    def booking(self) -> Booking:
        return Booking(self.influencer, self.round, self.fee, bool(self.package), self.package)


class PostDetails(msgspec.Struct, frozen=True):
    time: str | None = None
    link: str | None = None


class Basis(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a change needs to know of the past. Its command reads that from the records, since the bandit forgets it."""

    amendments: int  # that the command had seen; if there are more, the change is refused
    booking: Booking | None = None  # that the change is about; it may have lapsed
    payments: list[Payment] = []  # that it takes back, settles, or names the post of
    play: int | None = None  # the round in which its post was published
    is_seen: bool = False  # whether a closed round has had its post
    empties_play: bool = False  # whether the play has no other post
    last_plays: dict[str, int] = {}  # the round of each one's latest play, for those whose cooldown changes
    reads_again: bool = False  # whether its post has activations in the journal that did not count


class Change(msgspec.Struct, frozen=True):
    """What the user changed mid-campaign. `round` is the first round for which it holds, or the one to close."""

    action: Action
    round: int
    influencer: str = ""
    fee: float | None = None
    budget: float | UnsetType = UNSET
    rounds: int | UnsetType = UNSET
    max_plays: int | UnsetType = UNSET
    cooldown: int | UnsetType = UNSET
    currency: str | UnsetType = UNSET
    hashtags: list[str] | UnsetType = UNSET
    links: list[str] | UnsetType = UNSET
    codes: list[str] | UnsetType = UNSET
    posts: int | UnsetType = UNSET  # in a package
    post: str | UnsetType = UNSET
    link: str | UnsetType = UNSET
    time: str | UnsetType = UNSET  # at which the post came out, or the payments were settled
    addition: "Change | UnsetType" = UNSET  # of someone who is booked straight from the bench
    basis: Basis | UnsetType = UNSET

    @property
    def joining(self) -> "Change | None":
        """The "add" that it is, or that it holds."""
        return self if self.action == "add" else self.addition or None


class Decision(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    id: str
    round: int
    seeds: list[Seed]
    changes: list[Change] = []  # those that hold from this round
    bookings: list[Booking] = []  # one for each seed


class Spread(msgspec.Struct, frozen=True):
    influencer: str
    posts: list[str]
    size: int  # users added in this round
    new_users: int
    play: int  # its number among the influencer's plays; 0 for orders that came before any known post
    round: int  # when it was published


class Standing(msgspec.Struct, frozen=True):
    influencer: str
    plays: int
    new_users: int
    hapaxes: int
    estimate: float | None  # the remaining potential: new users expected from one more play
    state: StandingState


def by_new_users(standings: Sequence[Standing]) -> list[Standing]:
    """The order in which reports list influencers."""
    return sorted(standings, key=lambda standing: (-standing.new_users, -(standing.estimate or 0)))


class Sales(msgspec.Struct, frozen=True):
    orders: int  # or clicks
    revenue: float


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    id: str
    round: int
    reach: int
    new_users: int
    spreads: list[Spread]  # the plays that this round opened
    late: list[Spread] = []  # what this round added to earlier plays
    hapaxes: int
    doubletons: int
    spent: float
    standings: list[Standing]
    uncounted: dict[str, int] = {}  # records left out so far, by reason
    ended: str | None = None  # why no decision follows
    payments: list[Payment] = []
    lapsed: list[Booking] = []
    bookings: list[Booking] = []  # those that stay open
    reserved: list[Booking] | UnsetType = UNSET  # the posts of packages that are not booked yet
    post_details: dict[str, PostDetails] | UnsetType = UNSET  # of the posts that were first seen in this round
    sales: dict[str, Sales] | UnsetType = UNSET  # so far, by influencer


class Amendment(msgspec.Struct, frozen=True, kw_only=True):
    """What a change did to the open round. One without a change settles the last round's bookings, after the end."""

    version: int = VERSION
    id: str
    number: int
    change: Change | None = None
    change_number: int | None = None  # of its file
    refused: str | None = None  # why nothing changed
    cancelled: list[Booking] = []
    booked: list[Booking] = []
    payments: list[Payment] = []
    lapsed: list[Booking] = []
    taken_back: list[Payment] | UnsetType = UNSET
    post_details: dict[str, PostDetails] | UnsetType = UNSET
    # The rest says how the campaign stands now.
    round: int
    seeds: list[Seed]
    bookings: list[Booking]
    reserved: list[Booking] | UnsetType = UNSET
    spent: float
    ended: str | None


Record = Decision | Outcome | Amendment


class Step(msgspec.Struct, frozen=True):
    """The outcome of one round and the decision for the next. The first has no outcome, the last no decision.

    In a live campaign, a step may hold an amendment instead.
    """

    outcome: Outcome | None
    decision: Decision | None
    amendment: Amendment | None = None
    campaign: str | None = None  # in a job of several
    failure: str | None = None  # why that campaign decides no more

    @property
    def records(self) -> list[Record]:
        return [record for record in (self.outcome, self.decision, self.amendment) if record]


RecordName = tuple[type[Record], int]


def number_of(record: Record) -> int:
    return record.number if isinstance(record, Amendment) else record.round


def record_name(record: Record) -> RecordName:
    return type(record), number_of(record)


def in_order(records: Iterable[Record]) -> list[Record]:
    return sorted(records, key=order_of)


def order_of(record: Record) -> tuple[int, int, int]:
    """In a round: the decision, the amendments, the outcome. Amendments made after the end come before all three."""
    if isinstance(record, Amendment):
        return record.round, 0 if record.ended else 2, record.number
    return record.round, 1 if isinstance(record, Decision) else 3, 0
