"""Decisions, outcomes and amendments, as they are written to JSON. Keys may be added, but never removed or renamed."""

from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec

VERSION = 1
AT_ONCE = ("decline", "book", "set")  # the changes that hold in the open round, and that an `Amendment` answers

StandingState = Literal["active", "paused", "resting", "done"]


class Seed(msgspec.Struct, frozen=True):
    """The terms of the index are None for an influencer who is asked because they have not been tried."""

    influencer: str
    plays: int
    estimate: float | None
    bonus: float | None
    index: float | None


class Change(msgspec.Struct, frozen=True):
    """What the user changed mid-campaign. `round` is the first round for which it holds, or the one to close."""

    action: Literal["pause", "resume", "add", "close", "decline", "book", "set"]
    round: int
    influencer: str = ""
    fee: float | None = None
    budget: float | msgspec.UnsetType = msgspec.UNSET
    rounds: int | msgspec.UnsetType = msgspec.UNSET


class Booking(msgspec.Struct, frozen=True):
    influencer: str
    round: int
    fee: float
    by_user: bool = False


class Payment(msgspec.Struct, frozen=True):
    influencer: str
    round: int  # of the booking
    fee: float
    posts: list[str]
    posted_round: int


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
    play: int  # its number among the influencer's plays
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
    bookings: list[Booking] = []  # those that stay open for one more round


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
    # The rest says how the campaign stands now.
    round: int
    seeds: list[Seed]
    bookings: list[Booking]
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
