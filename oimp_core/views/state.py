"""Where a campaign's rounds and money stand. Whatever follows a campaign's records does it through this."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import msgspec

from .. import files, money
from ..campaign import legacy
from ..campaign.records import (
    AT_ONCE,
    Amendment,
    Booking,
    Decision,
    Outcome,
    Payment,
    Record,
    RecordName,
    Seed,
    in_order,
    order_of,
    record_name,
)
from ..store.campaign import CampaignStore
from ..store.intake_state import IntakeState
from ..store.journal import ChangeFile
from ..store.records import KINDS, R
from ..stored import to_csv

_HEADER = ("influencer", "handle", "fee", "currency", "post", "round", "posted_round")


class CampaignState:
    """The records and the changes that have been read so far, and what follows from them."""

    def __init__(self, store: CampaignStore, records: Iterable[Record], changes: Sequence[ChangeFile]) -> None:
        self.store, self.settings, self.changes = store, store.settings, list(changes)
        self.revision = ""  # of the store, when the campaign was opened
        self._unbroken: dict[type[Record], int] = dict.fromkeys(KINDS, 0)  # all up to this number have been read
        self._start_over(records)

    @classmethod
    def read(cls, store: CampaignStore) -> "CampaignState":
        """Without the checks of `open_campaign`. Records come first, since a job turns changes into records."""
        return cls(store, store.records.every(), store.changes.read())

    def refresh(self) -> "CampaignState":
        """Reads only what is new."""
        new, unbroken = list[Record](), dict(self._unbroken)
        for kind in KINDS:
            while record := self.get(kind, unbroken[kind] + 1) or self.store.records.get(kind, unbroken[kind] + 1):
                new += [record] * (record_name(record) not in self._records)
                unbroken[kind] += 1
        self._add(new, self.store.changes.read(len(self.changes)))
        self._unbroken = unbroken
        vars(self).pop("stored_intake", None)
        return self

    def copy(self, records: Iterable[Record] = (), changes: Sequence[ChangeFile] = ()) -> "CampaignState":
        """As it would be with these, too."""
        more = {record_name(record): record for record in records}
        state = CampaignState(self.store, (more | self._records).values(), [*self.changes, *changes])
        state.revision, state.stored_intake = self.revision, self.stored_intake
        return state

    @cached_property
    def stored_intake(self) -> IntakeState | None:
        """None before the first run."""
        return self.store.journal.load_state()

    @property
    def intake(self) -> IntakeState:
        return self.stored_intake or IntakeState.at_start(self.settings.schedule())

    @property
    def records(self) -> list[Record]:
        """In the order in which they were issued. Only the last outcome keeps its standings, to save memory."""
        return list(self._records.values())

    def get(self, kind: type[R], number: int) -> R | None:
        return record if isinstance(record := self._records.get((kind, number)), kind) else None

    @property
    def handles(self) -> dict[str, str]:
        """The user's own spelling wins over what the posts say."""
        added = {each.change.influencer: each.handle for each in self.changes if each.handle}
        return self.intake.handles | added | {str(m.id): m.handle for m in self.settings.members if m.handle}

    @property
    def has_fees(self) -> bool:
        return any(self.fees.values())

    @property
    def has_unanswered_change(self) -> bool:
        answered = {amendment.change_number for amendment in self.amendments}
        return any(each.change.action in AT_ONCE and n not in answered for n, each in enumerate(self.changes, 1))

    @property
    def is_over(self) -> bool:
        """Whether it has ended, and no change waits that may reopen it."""
        return bool(self.ended) and not self.has_unanswered_change

    @property
    def takes_late_rows(self) -> bool:
        """Whether it is over but still reads data, to report late rows or to settle the last bookings."""
        return self.is_over and bool(self.store.inbox or self.bookings)

    def _start_over(self, records: Iterable[Record]) -> None:
        self.budget, self.rounds = self.settings.budget, self.settings.rounds
        self.fees = self.settings.fees | _added(self.changes)  # of all who are on the roster, or will be
        self.round = 1  # the open one; after the end, the one that would come next
        self.ended: str | None = None
        self.spent = 0.0
        self.seeds: list[Seed] = []
        self.bookings: list[Booking] = []  # the open ones
        self.payments: list[Payment] = []
        self.lapsed: list[Booking] = []
        self.outcomes: list[Outcome] = []
        self.amendments: list[Amendment] = []
        self._records: dict[RecordName, Record] = {}
        for record in in_order(records):
            self._apply(record)

    def _add(self, records: list[Record], changes: list[ChangeFile]) -> None:
        self.changes += changes
        self.fees |= _added(changes)
        last = next(reversed(self._records.values()), None)
        if last and any(order_of(record) < order_of(last) for record in records):  # a job has filled a gap
            return self._start_over([*self.records, *records])
        for record in in_order(records):
            self._apply(record)

    def _apply(self, record: Record) -> None:
        self._records[record_name(record)] = record
        if isinstance(record, Decision):
            self.round, self.ended, self.seeds = record.round, None, record.seeds
            self.bookings = self.bookings + legacy.bookings_of(record, self.fees)
            return
        paid, lapsed, _ = legacy.settlement_of(record, self.bookings)
        if isinstance(record, Outcome):
            for last in self.outcomes[-1:]:
                self.outcomes[-1] = self._records[record_name(last)] = msgspec.structs.replace(last, standings=[])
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


def _added(changes: Iterable[ChangeFile]) -> dict[str, float | None]:
    return {each.change.influencer: each.change.fee for each in changes if each.change.action == "add"}


def write_tables(state: CampaignState) -> None:
    if state.stored_intake:  # rounds.csv is also the sign that a campaign has been run
        files.write(state.store.payments_path, payments_csv(state))
        state.store.records.write_table(state.records)


def payments_csv(state: CampaignState) -> bytes:
    handles, currency = state.handles, state.settings.currency
    rows = (
        (who, handles.get(who), money.plain(fee), currency, " ".join(posts), round, posted_round)
        for who, round, fee, posts, posted_round in map(msgspec.structs.astuple, state.payments)
    )
    return to_csv(_HEADER, rows)
