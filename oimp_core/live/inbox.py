"""A watched folder. Its files may be whole, still being copied, or growing for weeks."""

import os
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from enum import IntEnum

import msgspec
import numpy as np

from .. import files
from ..errors import InputError, printable
from ..ids import MISSING
from ..logs import store
from .clock import complete_to
from .growing import Seen, Visit
from .intake import Intake, IntakeState, log
from .reader import NO_LIMIT, POLL_SECONDS
from .settings import resolved

QUIET_SECONDS = 5
SETTLE_SECONDS = 60
_NOT_READY = (".part", ".partial", ".tmp", ".crdownload", ".download", ".filepart", ".swp", "~")


class _Age(IntEnum):
    CHANGING = 0  # it holds the rounds
    QUIET = 1  # it holds them only if it ends in the middle of a record
    SETTLED = 2  # it is read to its end, as it is


@dataclass
class _Watch:
    entry: files.Entry
    changed: float  # by time.time()
    began: float  # when it began to change without settling since
    age: _Age
    complete_to: int = MISSING
    fault: str | None = None


def cursor_of(state: IntakeState, source: str) -> dict[str, Seen]:
    """Kept under the source's path as campaign.toml has it, so that the folder can move."""
    full_paths = [key for key in state.cursors if key.endswith(f"/{os.path.normpath(source).lstrip('./')}")]
    key = source if source in state.cursors or not full_paths else full_paths[-1]  # as the first release kept it
    cursor = state.cursors[source] = msgspec.convert(state.cursors.pop(key, {}), dict[str, Seen])
    return cursor


class Inbox:
    def __init__(self, source: str, intake: Intake) -> None:
        self._path, self._intake = resolved(source, intake.folder), intake
        is_ours = self._path.startswith(f"{intake.folder}/")  # it may have been emptied by deleting it
        if not (is_ours or files.is_url(self._path) or os.path.isdir(self._path)):
            raise InputError(f"the source folder {self._path} does not exist. Create it, or mend [source].")
        stored = cursor_of(intake.state, source)
        self._seen = {name: seen for name, seen in stored.items() if not seen.skipped}  # [input] may have changed
        intake.state.cursors[source] = self._seen
        self._watched: dict[str, _Watch] = {}
        self._scan: Iterator[None] | None = None
        self._last_scan = self._next_scan = 0.0
        self._changing_since: float | None = None  # while some file is changing
        self.limit_ms = MISSING

    def poll(self, seconds: float) -> None:
        if self._scan is None:
            time.sleep(min(max(self._next_scan - time.monotonic(), 0), seconds))
            if time.monotonic() < self._next_scan:
                return
            self._scan = self._scan_once()
        if next(self._scan, "done"):
            self._scan = None

    def drained(self, since: float) -> bool:
        scanned = self.at_rest(since) if self._intake.close_is_pending else self._last_scan >= since
        return scanned and not any(watch.fault for watch in self._watched.values())

    def at_rest(self, since: float) -> bool:
        """A file that keeps growing is not waited for to the end."""
        patience = 0 if self._changing_since is None else QUIET_SECONDS + 1
        return self._scan is None and self._last_scan >= since + patience

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _scan_once(self) -> Iterator[None]:
        """Yields after each block of records, so that a large file is made durable as it is read."""
        began, now, cpu = time.monotonic(), time.time(), time.thread_time()
        entries = self._listing()
        listing_cost, busy = time.thread_time() - cpu, False
        self._watched = {name: watch for name, watch in self._watched.items() if name in entries}
        for name in self._seen.keys() - entries.keys():
            del self._seen[name]
        for name, entry in entries.items():
            old, seen = self._watched.get(name), self._seen.get(name)
            watch = self._watched[name] = self._aged(old, entry, now)
            is_read = seen and (seen.size, seen.modified) == (entry.size, entry.modified) and not seen.cut
            if not is_read and not (old and (old.entry, old.age) == (entry, watch.age)):
                busy = True
                yield from self._read(name, watch)
        self._set_limit()
        self._last_scan = began
        self._next_scan = time.monotonic() + max(0.05 if busy else POLL_SECONDS, 100 * listing_cost * (not busy))
        self._report_problems()

    def _aged(self, old: _Watch | None, entry: files.Entry, now: float) -> _Watch:
        changed = old.changed if old and old.entry == entry else min(entry.modified, now)
        if old and old.entry.modified == entry.modified and old.entry != entry:  # a copier that keeps the date
            changed = now
        age = _Age.CHANGING if now - changed < QUIET_SECONDS else _Age.QUIET
        if now - changed >= SETTLE_SECONDS or (age == _Age.QUIET and self._intake.close_is_pending):
            age = _Age.SETTLED
        if not old:
            return _Watch(entry, changed, changed, age)
        began = old.began if old.entry == entry or old.age == _Age.CHANGING else changed
        return _Watch(entry, changed, began, age, old.complete_to, old.fault)

    def _set_limit(self) -> None:
        """Only a collector's files, which have been changing for long, let rounds close before they are finished."""
        changing = [watch.changed for watch in self._watched.values() if watch.age == _Age.CHANGING]
        self._changing_since = (self._changing_since or min(changing)) if changing else None
        self.limit_ms = NO_LIMIT
        for name, watch in self._watched.items():
            if name in self._seen and self._seen[name].cut:
                began = watch.began
            elif watch.age == _Age.CHANGING:
                began = min(watch.began, self._changing_since or watch.began)
            else:
                continue
            self.limit_ms = min(self.limit_ms, watch.complete_to if watch.changed - began >= QUIET_SECONDS else MISSING)

    def _listing(self) -> dict[str, files.Entry]:
        found = {name_in(self._path, entry): entry for entry in files.walk(self._path)}
        ingests = [name.removesuffix(store.MANIFEST) for name in found if os.path.basename(name) == store.MANIFEST]
        not_events = tuple(folder + part for folder in ingests for part in (store.MANIFEST, "rejected/"))
        return {
            name: entry
            for name, entry in found.items()
            if not (name.endswith(_NOT_READY) or name.startswith((".", "~$", *not_events)) or "/." in name)
        }

    def _read(self, name: str, watch: _Watch) -> Generator[None, None, None]:
        intake, before = self._intake, self._seen.get(name)
        visit, in_order = Visit(name, watch.entry, before, settled=watch.age == _Age.SETTLED), True
        watch.fault = None
        try:
            for events in visit.new_events(intake.sieve.options):
                if len(events):
                    intake.reads(name, before if visit.is_continued else None)
                if len(times := intake.take(events)):
                    so_far = times if watch.complete_to == MISSING else np.r_[watch.complete_to, times]
                    watch.complete_to = complete_to(so_far, intake.schedule.grace_ms) if in_order else MISSING
                    in_order = watch.complete_to != MISSING
                yield
        except FileNotFoundError:
            return
        except (InputError, OSError) as error:
            cause = str(error) if isinstance(error, InputError) else f"{name} cannot be read: {error.strerror}."
            hint = " In a campaign, such options are keys under [input] in campaign.toml." if " --" in cause else ""
            watch.fault = f"{cause}{hint} No round closes until then."
            return
        if any(receipt.rejects or receipt.damage for receipt in visit.receipts):
            intake.reads(name, before if visit.is_continued else None)
        intake.account_for_file(visit.receipts, is_whole=not visit.is_continued)
        if before and before.cut and visit.is_continued and visit.seen.cut:  # a collector that buffers its lines
            watch.began = min(watch.began, before.modified)
        self._seen[name] = visit.seen
        if visit.seen.skipped and watch.age != _Age.CHANGING:
            log.warning("Skipped %s: %s", name, visit.seen.skipped)

    def _report_problems(self) -> None:
        faults = [watch.fault for watch in self._watched.values() if watch.fault]
        for fault in set(faults) - set(self._intake.state.problems):
            log.warning("%s", fault)
        self._intake.state.problems = faults


def name_in(inbox: str, entry: files.Entry) -> str:
    return printable(entry.path.removeprefix(f"{inbox}/"))
