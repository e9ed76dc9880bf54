"""Where a campaign's rounds and money stand, by its records."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .. import money
from ..campaign.books import Posted, settle_by_first_rules
from ..campaign.folder import RecordFolder
from ..campaign.records import AT_ONCE, Amendment, Booking, Change, Decision, Outcome, Payment, Record, Seed
from .changes import read_changes
from .settings import Settings


@dataclass
class Position:
    budget: float | None
    rounds: int | None
    fees: dict[str, float | None]  # of all who are on the roster, or will be
    round: int = 1  # the open one; after the end, the one that would come next
    ended: str | None = None
    seeds: list[Seed] = field(default_factory=list)
    bookings: list[Booking] = field(default_factory=list)  # the open ones
    spent: float = 0
    payments: list[Payment] = field(default_factory=list)
    lapsed: list[Booking] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Settings, changes: Iterable[Change], records: Iterable[Record]) -> "Position":
        added = {change.influencer: change.fee for change in changes if change.action == "add"}
        position = cls(settings.budget, settings.rounds, settings.fees | added)
        for record in in_order(records):
            position.take(record)
        return position

    @classmethod
    def read(cls, folder: str, settings: Settings) -> "Position":
        records = RecordFolder(folder).every()  # before the changes, which a running job turns into records
        return cls.of(settings, (each.change for each in read_changes(folder)), records)

    @property
    def committed(self) -> float:
        return money.add(*(booking.fee for booking in self.bookings))

    @property
    def has_fees(self) -> bool:
        return any(self.fees.values())

    def take(self, record: Record) -> None:
        if isinstance(record, Decision):
            # A decision of the first release lists no bookings.
            booked = record.bookings or [
                Booking(seed.influencer, record.round, self.fees.get(seed.influencer) or 1) for seed in record.seeds
            ]
            self.round, self.ended, self.seeds, self.bookings = record.round, None, record.seeds, self.bookings + booked
            return
        paid, lapsed = record.payments, record.lapsed
        if isinstance(record, Outcome):
            if self.bookings and not (paid or lapsed or record.bookings):  # the first release listed no payments
                plays = [Posted(at, spread.round, spread.posts) for at, spread in enumerate(record.spreads)]
                paid, lapsed, _ = settle_by_first_rules(self.bookings, plays, [s.influencer for s in record.spreads])
            self.round, self.seeds = record.round + 1, []
            self.outcomes.append(record)
        else:
            self.round, self.seeds = record.round, record.seeds
            self.amendments.append(record)
            if (change := record.change) and change.action == "set" and not record.refused:
                self.budget, self.rounds = change.budget or self.budget, change.rounds or self.rounds
                self.fees |= {change.influencer: change.fee} if change.fee else {}
        self.ended, self.bookings, self.spent = record.ended, record.bookings, money.add(record.spent)
        self.payments += paid
        self.lapsed += lapsed


def in_order(records: Iterable[Record]) -> list[Record]:
    return sorted(records, key=_order)


def _order(record: Record) -> tuple[int, int, int]:
    """In a round: the decision, the amendments, the outcome. Amendments made after the end come before all three."""
    if isinstance(record, Amendment):
        return record.round, 0 if record.ended else 2, record.number
    return record.round, 1 if isinstance(record, Decision) else 3, 0


class EndWatch:
    """Tells whether a campaign has ended, and reads each record only once for it."""

    def __init__(self, folder: str) -> None:
        self._folder, self._records = folder, RecordFolder(folder)
        self.round = max(self._records.last_round(Outcome), 1)  # once it has ended, its last
        self._changes = self._amendments = 0
        self._unanswered: set[int] = set()

    def __call__(self) -> bool:
        for each in read_changes(self._folder, self._changes):
            self._changes += 1
            if each.change.action in AT_ONCE:  # it may reopen the campaign
                self._unanswered.add(self._changes)
        while self._unanswered and (amendment := self._records.get(Amendment, self._amendments + 1)):
            self._amendments += 1
            self._unanswered.discard(amendment.change_number or 0)
        while outcome := self._records.get(Outcome, self.round):
            if outcome.ended and not self._records.get(Decision, self.round + 1):
                return not self._unanswered
            self.round += 1
        return False
