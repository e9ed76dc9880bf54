"""Which snapshot a restart or a replay in memory can start from, when the next is worth taking, and which can go."""

import re
import time
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .. import files
from ..campaign.in_memory import InMemory
from ..campaign.messages import Batch, Signal
from ..campaign.records import Record, RecordName
from ..errors import log
from .campaign import CampaignStore
from .parts import Snapshot, Unusable

PAUSE_SECONDS = 60  # at least, between two snapshots of a running job
# The time to replay an event, a batch and a round, measured in bytes of snapshot written in the same time.
_EVENT_COST, _BATCH_COST, _ROUND_COST = 200, 100_000, 1_000_000
_UNUSABLE = "%s, so the journal is played back instead. Nothing is lost."


class _Stored(NamedTuple):
    batches: int
    snapshot: Snapshot
    parts: dict[str, int]  # and their sizes


class Snapshots:
    def __init__(self, store: CampaignStore, spacing: float = 1) -> None:
        """`spacing` multiplies the pause between two snapshots."""
        self._store, self._shards, self._schedule = store, store.settings.shards, store.settings.schedule()
        self._size = self._tail_cost = self._closed = 0
        self._taken_at, self._pause = time.monotonic(), spacing * PAUSE_SECONDS

    def replay(self, batches: int) -> tuple[InMemory, set[RecordName], list[Record]]:
        """The graph after the first `batches`, the names of the records that a snapshot covers, and the later ones."""
        saved, covered, start = None, set[RecordName](), 0
        for each in (each for each in self._matching() if each.batches <= batches):
            try:
                whole = each.snapshot.whole(self._shards)
            except Unusable as error:
                log.warning(_UNUSABLE, error)
                continue
            if (names := each.snapshot.records(whole.counters)).issubset(self._store.records.names()):
                saved, covered, start = whole, names, each.batches
                break
        graph = InMemory(self._store.terms, self._schedule, self._store.history(), saved)
        return graph, covered, list(graph.records(self._store.journal.first(batches, start)))

    def resume(self) -> Signal:
        """Picks the snapshot that a starting job loads, and deletes newer ones, which no job could use."""
        found = next(filter(self._is_usable, self._matching()), None)
        self.forget_after(found.batches if found else 0)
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
        if not at_once and time.monotonic() < self._taken_at + self._pause:
            return None
        kept = next(iter(self._complete()), None)  # the new one may never be finished
        for each in self._stored():
            if kept and each.batches < kept.batches:
                files.remove(each.snapshot.folder)
        self._size = (sum(kept.parts.values()) if kept else 0) + self._tail_cost * 8 // _EVENT_COST
        self._tail_cost, self._taken_at = 0, time.monotonic()
        return Signal("save", self._named(batches).folder, batches)

    def forget_after(self, batches: int) -> None:
        for each in self._stored():
            if each.batches > batches:
                files.remove(each.snapshot.folder)

    def _stored(self) -> list[_Stored]:
        """Newest first."""
        found: dict[str, _Stored] = {}
        for file in files.walk(self._store.snapshots_folder):
            if name := re.fullmatch(r"(.*[/\\](\d{9,})-[0-9a-f]{8})[/\\][^/\\]+", file.path):
                found.setdefault(name[1], _Stored(int(name[2]), Snapshot(name[1]), {})).parts[file.path] = file.size
        return sorted(found.values(), key=lambda each: -each.batches)

    def _complete(self) -> list[_Stored]:
        return [each for each in self._stored() if each.parts.keys() >= set(each.snapshot.paths(self._shards))]

    def _matching(self) -> Iterator[_Stored]:
        return (each for each in self._complete() if each.snapshot == self._named(each.batches))

    def _is_usable(self, stored: _Stored) -> bool:
        """Its records must all be in the folder, or else the replay has to write them again."""
        try:
            stored.snapshot.check(self._shards)
            return stored.snapshot.records().issubset(self._store.records.names())
        except Unusable as error:
            log.warning(_UNUSABLE, error)
            return False

    def _named(self, batches: int) -> Snapshot:
        """The name is a digest of the batches covered and the editable settings, so it matches only this journal."""
        terms, journal = self._store.terms, self._store.journal
        sizes, last = {file.path: file.size for file in files.walk(journal.folder)}, journal.path(batches - 1)
        facts = terms.rounds, terms.first_rules_until, [sizes.get(journal.path(n)) for n in range(batches)]
        digest = zlib.crc32(files.read(last) if last in sizes else b"", zlib.crc32(repr(facts).encode()))
        return Snapshot(f"{self._store.snapshots_folder}/{batches:09}-{digest:08x}")
