"""Where a campaign's rounds and money stand. Whatever follows a campaign's records does it through this."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, reduce

import msgspec

from .. import files, money
from ..campaign import legacy
from ..campaign.in_memory import InMemory
from ..campaign.messages import Batch
from ..campaign.records import (
    AT_ONCE,
    Amendment,
    Booking,
    Change,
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
from ..config.changes import codes_after, labels_after
from ..config.settings import Filter, RosterMember
from ..errors import log, may_be_open
from ..formats.names import link_to
from ..formats.options import LabelFilter, ReadOptions
from ..formats.times import iso
from ..selection.roster_file import owners_of
from ..store.campaign import CampaignStore
from ..store.intake_state import IntakeState
from ..store.journal import ChangeFile
from ..store.records import KINDS, R
from ..store.snapshots import Snapshots
from ..stored import to_csv
from .deliveries import Deliveries

_HEADER: tuple[str, ...] = ("influencer", "handle", "fee", "currency", "post", "round", "posted_round")
_HEADER += ("link", "booked_for", "posted_on", "settled_on")
_FORMATS_OF_X = re.compile(
    "twitter|twarc|x-|gnip|snscrape|rtweet|academictwitter|minet|hydrator|information-operations"
)


class CampaignState:
    """The records and the changes that have been read so far, and what follows from them."""

    def __init__(self, store: CampaignStore, records: Iterable[Record], changes: Sequence[ChangeFile]) -> None:
        self.store, self.settings, self.changes = store, store.settings, list(changes)
        self.revision = ""  # of the store, when the campaign was opened
        self.supposed_batches: list[Batch] = []  # of a dry run: they follow the journal's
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
        state.supposed_batches = self.supposed_batches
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
        of_bench = {str(m.id): m.handle for m in self.settings.bench if m.handle}
        return self.intake.handles | of_bench | added | {str(m.id): m.handle for m in self.settings.members if m.handle}

    @cached_property
    def fees(self) -> dict[str, float | None]:
        """Of all who are on the roster, or will be."""
        fees = self.settings.fees
        for change in self._holding():
            if joining := change.joining:
                fees[change.influencer] = joining.fee
            elif change.action == "set" and change.fee:
                fees[change.influencer] = change.fee
            elif change.action == "remove":
                fees.pop(change.influencer, None)
        return fees

    @property
    def bench(self) -> dict[str, RosterMember]:
        return {str(each.id): each for each in self.settings.bench if str(each.id) not in self.fees}

    @property
    def codes(self) -> dict[str, list[str]]:
        first = {str(each.id): each.codes for each in self.settings.members}
        return reduce(codes_after, (each.change for each in self.changes), first)

    @property
    def filter(self) -> Filter:
        """For the data that is read from now on."""
        first = self.settings.filter
        labels = LabelFilter(tuple(first.hashtags), tuple(first.links))
        labels = reduce(labels_after, (each.change for each in self.changes), labels)
        return Filter(list(labels.hashtags), list(labels.links), first.posts)

    @property
    def currency(self) -> str | None:
        """The first that was given."""
        given = (each.change.currency for each in self.changes if each.change.currency)
        return self.settings.currency or next(given, None)

    @property
    def payments(self) -> list[Payment]:
        return self.deliveries.payments

    @property
    def unpaid(self) -> list[Booking]:
        """All that holds money: the open bookings, and the rest of the packages."""
        return self.bookings + self.reserved

    def read_options(self) -> ReadOptions:
        return replace(self.store.read_options(), codes=owners_of(self.codes))

    def link_of(self, post: str) -> str | None:
        """Only where the data says where the post is."""
        formats, details = self.intake.summary.formats.keys() - {"orders", "clicks"}, self.deliveries.details.get(post)
        is_on_x = self.settings.collect.network == "x" or (bool(formats) and all(map(_FORMATS_OF_X.match, formats)))
        return (details and details.link) or link_to(post, is_on_x=is_on_x)

    def batches(self) -> Iterator[Batch]:
        yield from self.store.journal.first(self.intake.batches - len(self.supposed_batches))
        yield from self.supposed_batches

    def replayed(self) -> InMemory:
        """The graph after all the batches, for what the records do not say."""
        graph = Snapshots(self.store).replay(self.intake.batches - len(self.supposed_batches))[0]
        list(graph.records(self.supposed_batches))
        return graph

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

    def _holding(self) -> Iterator[Change]:
        """The changes, without those whose amendment is yet to come or refuses them."""
        accepted = {each.change_number for each in self.amendments if not each.refused}
        changes = enumerate((each.change for each in self.changes), 1)
        return (each for n, each in changes if each.action not in AT_ONCE or each.addition or n in accepted)

    def _start_over(self, records: Iterable[Record]) -> None:
        self.budget, self.rounds = self.settings.budget, self.settings.rounds
        self.max_plays, self.cooldown = self.settings.max_plays, self.settings.cooldown
        self.round = 1  # the open one; after the end, the one that would come next
        self.ended: str | None = None
        self.spent = 0.0
        self.seeds: list[Seed] = []
        self.bookings: list[Booking] = []  # the open ones
        self.reserved: list[Booking] = []  # the posts of packages that are not booked yet
        self.deliveries = Deliveries()
        self.outcomes: list[Outcome] = []
        self.amendments: list[Amendment] = []
        self._records: dict[RecordName, Record] = {}
        for record in in_order(records):
            self._apply(record)

    def _add(self, records: list[Record], changes: list[ChangeFile]) -> None:
        self.changes += changes
        vars(self).pop("fees", None)
        last = next(reversed(self._records.values()), None)
        if last and any(order_of(record) < order_of(last) for record in records):  # a job has filled a gap
            return self._start_over([*self.records, *records])
        for record in in_order(records):
            self._apply(record)

    def _apply(self, record: Record) -> None:
        self._records[record_name(record)] = record
        if isinstance(record, Decision):
            self.round, self.ended, self.seeds = record.round, None, record.seeds
            self.bookings = self.bookings + (record.bookings or legacy.bookings_of(record, self.fees))
            return
        self.deliveries.take(record, legacy.settlement_of(record, self.bookings))
        if isinstance(record, Outcome):
            for last in self.outcomes[-1:]:
                self.outcomes[-1] = self._records[record_name(last)] = msgspec.structs.replace(last, standings=[])
            self.round, self.seeds = record.round + 1, []
            self.outcomes.append(record)
        else:
            self.round, self.seeds = record.round, record.seeds
            self.amendments.append(record)
            vars(self).pop("fees", None)
            if (change := record.change) and change.action == "set" and not record.refused:
                self.budget, self.rounds = change.budget or self.budget, change.rounds or self.rounds
                self.max_plays = change.max_plays or self.max_plays
                self.cooldown = self.cooldown if change.cooldown is msgspec.UNSET else change.cooldown
        self.ended, self.bookings, self.spent = record.ended, record.bookings, money.add(record.spent)
        self.reserved = record.reserved or []


def write_tables(state: CampaignState) -> None:
    if state.stored_intake:  # rounds.csv is also the sign that a campaign has been run
        with _unless_open():
            files.write(state.store.payments_path, payments_csv(state))
        with _unless_open():
            state.store.records.write_table(state.records)


@contextmanager
def _unless_open() -> Iterator[None]:
    """The tables are only copies, so a spreadsheet that has one open must not stop the campaign."""
    try:
        yield
    except PermissionError as error:
        if not may_be_open(error):
            raise
        text = "%s is out of date, since another program has it open. Close it there, and oimp report renews it."
        log.warning(text, error.filename)


def payments_csv(state: CampaignState) -> bytes:
    handles, currency, schedule, rows = state.handles, state.currency, state.settings.schedule(), []
    for payment, posts, settled in state.deliveries.rows():
        who, details = payment.influencer, state.deliveries.details.get(next(iter(posts), ""))
        what = who, handles.get(who), money.plain(payment.fee), currency, " ".join(posts)
        links = " ".join(filter(None, map(state.link_of, posts)))
        days = (time and time[:10] for time in (iso(schedule.begin(payment.round)), details and details.time, settled))
        rows.append((*what, payment.round, payment.posted_round, links, *days))
    return to_csv(_HEADER, rows)
