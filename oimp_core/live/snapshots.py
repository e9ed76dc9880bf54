"""A campaign's snapshots: which one a restart can use, when the next is worth taking, and which can go."""

import re
import time
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .. import files
from ..campaign.folder import RecordFolder, RecordName
from ..campaign.messages import Batch, Signal
from ..campaign.records import Amendment, Decision, Outcome, Record
from ..campaign.snapshot import Snapshot, Unusable
from .fixed import terms_of
from .intake import log
from .journal import Journal
from .settings import Settings

PAUSE_SECONDS = 60  # at least, between two snapshots of a running job
# The time to replay an event, a batch and a round, measured in bytes of snapshot written in the same time.
_EVENT_COST, _BATCH_COST, _ROUND_COST = 200, 100_000, 1_000_000


class Stored(NamedTuple):
    batches: int
    snapshot: Snapshot
    parts: dict[str, int]  # and their sizes


def stored_in(folder: str) -> list[Stored]:
    """Newest first."""
    found: dict[str, Stored] = {}
    for entry in files.walk(f"{folder}/state/snapshots"):
        if name := re.fullmatch(r"(.*[/\\](\d{9,})-[0-9a-f]{8})[/\\][^/\\]+", entry.path):
            found.setdefault(name[1], Stored(int(name[2]), Snapshot(name[1]), {})).parts[entry.path] = entry.size
    return sorted(found.values(), key=lambda each: -each.batches)


def forget_after(folder: str, batches: int) -> None:
    for each in stored_in(folder):
        if each.batches > batches:
            files.remove(each.snapshot.folder)


def records_in(snapshot: Snapshot) -> set[RecordName]:
    """The names of the records that the snapshot's batches have produced."""
    state = snapshot.counters()
    last: dict[type[Record], int] = {
        Amendment: state.amendments,
        Decision: state.round - bool(state.ended),
        Outcome: state.round - 1,
    }
    return {(kind, number) for kind, count in last.items() for number in range(1, count + 1)}


class Snapshots:
    def __init__(self, folder: str, settings: Settings) -> None:
        self._folder, self._settings, self._journal = folder, settings, Journal(folder)
        self._schedule = settings.schedule()
        self._size = self._tail_cost = self._closed = 0
        self._taken_at = time.monotonic()

    def usable(self, at_most: int | None = None) -> Iterator[Stored]:
        """The snapshots that match this journal and whose records are all in the folder, newest first."""
        records = RecordFolder(self._folder)
        for each in self._complete():
            if (at_most is not None and each.batches > at_most) or each.snapshot != self._named(each.batches):
                continue
            try:
                each.snapshot.check(self._settings.shards)
                given = records_in(each.snapshot)
            except Unusable as error:
                log.warning("%s, so the journal is played back instead. Nothing is lost.", error)
                continue
            if given <= records.names():
                yield each

    def resume(self) -> Signal:
        """Picks the snapshot that a starting job loads, and deletes newer ones, which no job could use."""
        found = next(self.usable(), None)
        forget_after(self._folder, found.batches if found else 0)
        if not found:
            return Signal("resume", None)
        progress = found.snapshot.assembly().progress
        self._size, self._closed = sum(found.parts.values()), progress.closed
        return Signal("resume", found.snapshot.folder, found.batches, progress.turns)

    def count(self, batch: Batch) -> None:
        """Adds a batch to the cost of a replay. Call it for each batch sent to the graph after `resume`."""
        closed = self._schedule.closed_at(batch.event_time)
        self._tail_cost += _BATCH_COST + _EVENT_COST * len(batch.events) + _ROUND_COST * max(closed - self._closed, 0)
        self._closed = max(closed, self._closed)

    def save(self, batches: int, *, at_once: bool) -> Signal | None:
        """A signal to save, if a snapshot costs less than replaying the batches since the last one."""
        if self._tail_cost <= max(self._size, _BATCH_COST):
            return None
        if not at_once and time.monotonic() < self._taken_at + PAUSE_SECONDS:
            return None
        kept = next(iter(self._complete()), None)  # the new one may never be finished
        for each in stored_in(self._folder):
            if kept and each.batches < kept.batches:
                files.remove(each.snapshot.folder)
        self._size = (sum(kept.parts.values()) if kept else 0) + self._tail_cost * 8 // _EVENT_COST
        self._tail_cost, self._taken_at = 0, time.monotonic()
        return Signal("save", self._named(batches).folder, batches)

    def _complete(self) -> list[Stored]:
        shards = self._settings.shards
        return [each for each in stored_in(self._folder) if each.parts.keys() >= set(each.snapshot.paths(shards))]

    def _named(self, batches: int) -> Snapshot:
        """The name is a digest of the batches covered and the editable settings, so it matches only this journal."""
        terms, last = terms_of(self._folder, self._settings), self._journal.path(batches - 1)
        sizes = {entry.path: entry.size for entry in files.walk(f"{self._folder}/state/journal")}
        facts = terms.rounds, terms.first_rules_until, [sizes.get(self._journal.path(n)) for n in range(batches)]
        digest = zlib.crc32(files.read(last) if last in sizes else b"", zlib.crc32(repr(facts).encode()))
        return Snapshot(f"{self._folder}/state/snapshots/{batches:09}-{digest:08x}")
