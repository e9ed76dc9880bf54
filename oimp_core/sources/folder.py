"""A watched folder. Its files may be whole, still being copied, or growing for weeks.

A scan has three stages: it takes a listing, has what is new read, and then sets how far rounds may close.
"""

import json
import os
import time
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import msgspec

from .. import files
from ..errors import InputError
from ..formats.kinds import by_default, listed
from ..ids import MISSING
from ..intake.readers import Delivery, FileTask, ReadError, ReadQueue, ReadResult
from ..intake.source import BUSY, IDLE, NO_LIMIT, SOON, SourceReader
from ..logs.store import MANIFEST
from ..store.inbox import SETTLE_SECONDS, folder_cursor, is_ignored, name_in
from ..store.intake_state import Span

QUIET_SECONDS = 5
RETRY_SECONDS = 30
_WHERE_OPTIONS_GO = "In a campaign, give the option to oimp take, or set it under [input] in campaign.toml."


class FolderListing(NamedTuple):
    entries: dict[str, files.FileInfo]
    began: float  # by time.monotonic()
    wall_time: float


class FolderWatch:
    """Lists a folder now and then, for all the campaigns that read it."""

    def __init__(self, path: str, supposed: Mapping[str, files.FileInfo]) -> None:
        """`supposed` files lie elsewhere, and are listed as if they were in the folder. That is for a dry run."""
        self.path, self._supposed = path, supposed
        self._last = FolderListing({}, -float("inf"), 0)
        self._next = 0.0

    def after(self, moment: float) -> FolderListing | None:
        """A listing that began after `moment`, or None if there is none yet. Lists the folder again when due."""
        if (began := time.monotonic()) >= self._next:
            wall_time, cpu = time.time(), time.thread_time()
            entries = self._entries()
            rest = max(IDLE, 100 * (time.thread_time() - cpu)) if entries == self._last.entries else 0.05
            self._last, self._next = FolderListing(entries, began, wall_time), time.monotonic() + rest
        return self._last if self._last.began > moment else None

    def _entries(self) -> dict[str, files.FileInfo]:
        found = {name_in(self.path, entry): entry for entry in files.walk(self.path)} | dict(self._supposed)
        ingests = [name.removesuffix(MANIFEST) for name in found if os.path.basename(name) == MANIFEST]
        not_events = tuple(folder + part for folder in ingests for part in (MANIFEST, "rejected/"))
        # Only the log of a Delta table is read, and refused, so that none of its deleted rows counts.
        logs = [name for name in found if "_delta_log/" in name]
        not_events += tuple({name.partition("_delta_log/")[0] for name in logs})
        return {name: found[name] for name in logs[:1]} | {
            name: entry for name, entry in found.items() if not (is_ignored(name) or name.startswith(not_events))
        }


class _Age(Enum):
    CHANGING = auto()  # rounds wait for the file
    QUIET = auto()  # rounds wait only if the file ends in the middle of a record
    SETTLED = auto()  # it is read to its end, as it is


@dataclass
class _File:
    entry: files.FileInfo
    changed: float  # by time.time()
    began: float  # when the current run of changes began
    age: _Age
    complete_to: int = MISSING
    is_in_order: bool = True  # so far in this reading
    fault: str | None = None
    retry_at: float = float("inf")  # by time.time()

    def note_times(self, span: Span, tolerance_ms: int) -> None:
        self.complete_to = span.complete_to(tolerance_ms, self.complete_to) if self.is_in_order else MISSING
        self.is_in_order = self.complete_to != MISSING


class FolderSource(SourceReader):
    def __init__(self, source: str, watch: FolderWatch, queue: ReadQueue, *, is_own: bool) -> None:
        """The campaign's own inbox (`is_own`) may be missing: the user may have deleted it to empty it."""
        if not (is_own or files.is_url(watch.path) or os.path.isdir(watch.path)):
            raise InputError(f"the source folder {watch.path} does not exist. Create it, or mend [source].")
        self._watch, self._queue, self._builder = watch, queue, queue.builder
        stored = folder_cursor(self._builder.state, source)
        self._seen = {name: seen for name, seen in stored.items() if not seen.skipped}  # [input] may have changed
        self._builder.state.cursors[source] = self._seen
        self._files: dict[str, _File] = {}
        self._waiting: dict[str, dict[str, int]] = {}  # files with no repost, and their kinds, until the scan has ended
        self._kept_before = self._counters()
        self._scan: FolderListing | None = None  # the one whose files are being read
        self._opened, self._last_scan = time.monotonic(), 0.0
        self._changing_since: float | None = None  # while some file is changing
        self.limit_ms = MISSING

    def poll(self) -> float:
        if not self._scan:
            if not (listing := self._watch.after(max(self._opened, self._last_scan))):
                return IDLE
            self._begin_scan(listing)
            pause = BUSY if self._queue else IDLE
        elif delivery := self._queue.take():
            self._take(delivery)
            pause = BUSY
        else:
            return SOON
        if not self._queue and self._waiting:
            self._settle_count()
        if not self._queue:
            self._end_scan()
        return pause

    def drained(self, since: float) -> bool:
        scanned = self.at_rest(since) if self._builder.close_is_pending else self._last_scan >= since
        return scanned and not any(file.fault for file in self._files.values())

    def at_rest(self, since: float) -> bool:
        """Waits only a few seconds for a file that keeps growing."""
        patience = 0 if self._changing_since is None else QUIET_SECONDS + 1
        return not self._scan and self._last_scan >= since + patience

    def close(self) -> None:
        self._queue.clear()

    def _begin_scan(self, listing: FolderListing) -> None:
        self._scan, known, self._kept_before = listing, self._files, self._counters()
        skipped = {name for name, seen in self._seen.items() if seen.skipped}
        unread = skipped | {name for name, file in known.items() if file.fault}
        is_new = listing.entries != {name: file.entry for name, file in known.items()}
        if (is_new or unread) and self._builder.config.refresh_tables():
            known = {name: file for name, file in known.items() if name not in unread}
            for name in skipped:
                del self._seen[name]
        self._files = {name: self._aged(known.get(name), each, listing) for name, each in listing.entries.items()}
        for name in self._seen.keys() - self._files.keys():
            del self._seen[name]
        for name, file in self._files.items():
            old, seen, entry = known.get(name), self._seen.get(name), file.entry
            is_read = seen and (seen.size, seen.modified) == (entry.size, entry.modified) and not seen.cut
            was_tried = old and (old.entry, old.age) == (entry, file.age) and listing.wall_time < file.retry_at
            if not (is_read or was_tried):
                self._ask_for(name)

    def _aged(self, old: _File | None, entry: files.FileInfo, listing: FolderListing) -> _File:
        now = listing.wall_time
        changed = old.changed if old and old.entry == entry else min(entry.modified, now)
        if old and old.entry.modified == entry.modified and old.entry != entry:  # a copier that keeps the date
            changed = now
        if now - changed < QUIET_SECONDS:
            age = _Age.CHANGING
        else:
            age = _Age.SETTLED if now - changed >= SETTLE_SECONDS or self._builder.close_is_pending else _Age.QUIET
        if not old:
            return _File(entry, changed, changed, age)
        began = old.began if old.entry == entry or old.age == _Age.CHANGING else changed
        return _File(entry, changed, began, age, old.complete_to, fault=old.fault, retry_at=old.retry_at)

    def _ask_for(self, name: str) -> None:
        file = self._files[name]
        path, size, modified = file.entry
        task = FileTask(name, os.fsencode(path), size, modified, self._seen.get(name), file.age == _Age.SETTLED)
        file.fault, file.retry_at, unfinished = None, float("inf"), self._builder.state.unfinished
        taken = unfinished.get(self._mark_of(task), 0) if unfinished else 0
        self._queue.ask(msgspec.structs.replace(task, events_taken=taken))

    def _mark_of(self, task: FileTask) -> int:
        """A checksum that two readings share only if they give the same events."""
        same = task.name, task.size, task.modified, task.before, self._builder.filter.options
        return zlib.crc32(msgspec.json.encode(same, order="sorted"))

    def _take(self, delivery: Delivery) -> None:
        task, result, share = delivery
        assert isinstance(task, FileTask)
        file, state, mark = self._files[task.name], self._builder.state, self._mark_of(task)
        if result.events or any(each.rejects or each.damage or each.complete_to for each in result.receipts):
            self._builder.reads(task.name, task.before if result.is_continued else None)
        if share and share.events is not None:
            self._builder.saw(task.name, share.events)
        if share and share.span:
            file.note_times(share.span, self._builder.schedule.grace_ms)
        if not result.is_last:
            state.unfinished[mark] = state.unfinished.get(mark, 0) + result.events
        elif result.error == ReadError.READER_LOST:
            self._ask_for(task.name)
        elif result.error == ReadError.NEEDS_OPTION:
            file.fault = f"{result.cause} {_WHERE_OPTIONS_GO} No round closes until then."
        elif result.error == ReadError.REFUSED:  # an outage may pass, and a permission may be given
            file.fault, file.retry_at = f"{result.cause} No round closes until then.", time.time() + RETRY_SECONDS
        elif result.error != ReadError.GONE:
            self._finish(task, result)
        self._kept_before = self._counters() if result.is_last else self._kept_before

    def _counters(self) -> tuple[int, int, int]:
        state = self._builder.state
        return state.kept, state.authorless, state.untimed

    def _settle_count(self) -> None:
        """Without a choice by the user, reposts count if the scan has found any, or else its one kind."""
        waiting, self._waiting, state = self._waiting, {}, self._builder.state
        found = sum(map(Counter, waiting.values()), Counter(state.summary.kinds))
        state.default_count = list(by_default(found))
        for name in waiting:
            if state.default_count:
                self._ask_for(name)
            else:
                self._files[name].fault = (
                    f"{name}: the data has no reposts, but {listed(found)}. Say what counts in campaign.toml, as in "
                    f"count = {json.dumps(list(found))}. No round closes until then."
                )

    def _finish(self, task: FileTask, result: ReadResult) -> None:
        assert result.seen
        file, before = self._files[task.name], task.before
        kinds = sum((Counter(each.kinds) for each in result.receipts), Counter[str]())
        if kinds and "repost" not in kinds and not self._builder.is_count_settled:  # it is read again
            self._waiting[task.name], state = kinds, self._builder.state
            state.kept, state.authorless, state.untimed = self._kept_before
            state.unfinished.pop(self._mark_of(task), None)
            return
        self._builder.account_for_file(result.receipts, is_whole=not result.is_continued)
        if before and before.cut and result.is_continued and result.seen.cut:  # a collector that buffers its lines
            file.began = min(file.began, before.modified)
        if any(receipt.complete_to for receipt in result.receipts):  # a collector's mark ends its file
            file.age, file.changed = _Age.SETTLED, file.changed - SETTLE_SECONDS
        self._seen[task.name] = result.seen
        self._builder.state.unfinished.pop(self._mark_of(task), None)
        if result.seen.skipped and file.age != _Age.CHANGING:
            self._builder.warn(f"Skipped {task.name}: {result.seen.skipped}")

    def _end_scan(self) -> None:
        assert self._scan
        self._last_scan, self._scan, state = self._scan.began, None, self._builder.state
        changing = [file.changed for file in self._files.values() if file.age == _Age.CHANGING]
        self._changing_since = (self._changing_since or min(changing)) if changing else None
        self.limit_ms = min((self._limit_by(*each) for each in self._files.items()), default=NO_LIMIT)
        faults = [file.fault for file in self._files.values() if file.fault]
        for fault in set(faults) - set(state.problems):
            self._builder.warn(fault)
        state.problems, state.unfinished = faults, {}

    def _limit_by(self, name: str, file: _File) -> int:
        """How far this file lets rounds close. An unfinished one blocks them, unless it has long been growing."""
        if name in self._seen and self._seen[name].cut:
            began = file.began
        elif file.age == _Age.CHANGING:
            began = min(file.began, self._changing_since or file.began)
        else:
            return NO_LIMIT
        return file.complete_to if file.changed - began >= QUIET_SECONDS else MISSING
