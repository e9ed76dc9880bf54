"""A watched folder. Its files may be whole, still being copied, or growing for weeks."""

import os
import time
from collections.abc import Generator, Iterator
from typing import NamedTuple

import msgspec

from .. import files
from ..errors import InputError, printable
from ..ids import MISSING
from ..logs import store
from .clock import complete_to
from .growing import Seen, Visit
from .intake import Intake, log
from .reader import NO_LIMIT, POLL_SECONDS

SETTLE_SECONDS = 0.5  # without a change, after which a file counts as written
ABANDON_SECONDS = 60  # the same, for a file that ends in the middle of a record
_PATIENCE_SECONDS = 3  # of a run that is to stop when idle, for a file that keeps growing
_NOT_READY = (".part", ".partial", ".tmp", ".crdownload", ".download", ".filepart", ".swp", "~")


class _Watch(NamedTuple):
    entry: files.Entry
    changed: float  # by time.time()
    stage: int  # at which it was last read: 0 fresh, 1 settled, 2 abandoned
    complete_to: int
    fault: str | None = None


class Inbox:
    def __init__(self, path: str, intake: Intake) -> None:
        if not files.is_url(path) and not os.path.isdir(path):
            if not path.startswith(f"{intake.folder}/"):
                raise InputError(f"the source folder {path} does not exist. Create it, or mend [source].")
            os.makedirs(path)  # emptied by deleting it
        self._path, self._intake = path, intake
        stored = msgspec.convert(intake.state.cursors.get(path, {}), dict[str, Seen])
        self._seen = {name: seen for name, seen in stored.items() if not seen.skipped}  # [input] may have changed
        intake.state.cursors[path] = self._seen
        self._watched: dict[str, _Watch] = {}
        self._scan: Iterator[None] | None = None
        self._last_scan = self._next_scan = 0.0
        self._unsettled = False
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
        return self._last_scan >= since and not any(watch.fault for watch in self._watched.values())

    def at_rest(self, since: float) -> bool:
        return self._scan is None and self._last_scan >= since + (_PATIENCE_SECONDS if self._unsettled else 0)

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _scan_once(self) -> Iterator[None]:
        """Yields after each block of records, so that a large file is made durable as it is read."""
        began, cpu = time.monotonic(), time.thread_time()
        entries = self._listing()
        listing_cost, busy = time.thread_time() - cpu, False
        self._watched = {name: watch for name, watch in self._watched.items() if name in entries}
        for name in self._seen.keys() - entries.keys():
            del self._seen[name]
        limit, unsettled = NO_LIMIT, False
        for name, entry in entries.items():
            old, seen = self._watched.get(name), self._seen.get(name)
            same = bool(old and old.entry == entry)
            changed = old.changed if old and same else min(entry.modified, time.time())
            stage = sum(time.time() - changed >= wait for wait in (SETTLE_SECONDS, ABANDON_SECONDS))
            done = bool(seen and (seen.size, seen.modified) == (entry.size, entry.modified) and not seen.cut)
            if not done and not (old and same and old.stage == stage):
                busy = True
                self._watched[name] = yield from self._read(name, entry, changed, stage)
            unsettled |= stage == 0
            if stage == 0 or (name in self._seen and self._seen[name].cut):
                limit = min(limit, self._watched[name].complete_to if name in self._watched else MISSING)
        self.limit_ms, self._unsettled, self._last_scan = limit, unsettled, began
        self._next_scan = time.monotonic() + max(
            0.05 if busy or unsettled else POLL_SECONDS, 100 * listing_cost * (not busy)
        )
        self._report_problems()

    def _listing(self) -> dict[str, files.Entry]:
        found = {printable(entry.path.removeprefix(f"{self._path}/")): entry for entry in files.walk(self._path)}
        ingests = [name.removesuffix(store.MANIFEST) for name in found if os.path.basename(name) == store.MANIFEST]
        not_events = tuple(folder + part for folder in ingests for part in (store.MANIFEST, "rejected/"))
        return {
            name: entry
            for name, entry in found.items()
            if not (name.endswith(_NOT_READY) or name.startswith((".", "~$", *not_events)) or "/." in name)
        }

    def _read(self, name: str, entry: files.Entry, changed: float, stage: int) -> Generator[None, None, _Watch]:
        intake = self._intake
        before = self._watched[name].complete_to if name in self._watched else MISSING
        reached = MISSING
        try:
            visit = Visit(name, entry, self._seen.get(name), settled=stage > 0, abandoned=stage > 1)
            in_order = True
            for events in visit.new_events(intake.sieve.options):
                if len(times := intake.take(events)):
                    in_order &= (to := complete_to(times, intake.schedule.grace_ms)) >= reached and to != MISSING
                    reached = before = to if in_order else MISSING
                yield
        except FileNotFoundError:
            return _Watch(entry, changed, stage, MISSING)
        except (InputError, OSError) as error:
            cause = str(error) if isinstance(error, InputError) else f"{name} cannot be read: {error.strerror}."
            hint = " In a campaign, such options are keys under [input] in campaign.toml." if " --" in cause else ""
            return _Watch(entry, changed, stage, MISSING, f"{cause}{hint} No round closes until then.")
        for receipt in visit.receipts:
            intake.account(receipt)
        self._seen[name] = visit.seen
        if visit.seen.skipped and stage:
            log.warning("Skipped %s: %s", name, visit.seen.skipped)
        return _Watch(entry, changed, stage, before)

    def _report_problems(self) -> None:
        faults = [watch.fault for watch in self._watched.values() if watch.fault]
        for fault in set(faults) - set(self._intake.state.problems):
            log.warning("%s", fault)
        self._intake.state.problems = faults
