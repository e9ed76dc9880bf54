"""Sifts a source's events for the campaign's, and packs them into numbered batches."""

import logging
import time
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..campaign.messages import EVENT, Batch, no_events
from ..campaign.records import AT_ONCE, Change
from ..formats.events import CONTEXT, Receipt
from ..ids import MISSING, Ints, key_of, scramble
from ..logs import summary
from ..logs.cascades import filled
from ..logs.summary import Fault, Summary
from .changes import read_changes
from .clock import Clock
from .growing import Seen
from .settings import Settings, load_excluded

VERSION = 1

log = logging.getLogger("oimp")


class IntakeState(msgspec.Struct, kw_only=True):
    version: int = VERSION
    clock: Clock
    mark_ms: int = MISSING  # the last progress mark
    close_ms: int = MISSING  # the mark that `oimp close` asked for
    batches: int = 0
    changes: int = 0
    reject_files: int = 0
    summary: Summary = msgspec.field(default_factory=Summary)
    kept: int = 0  # events of the roster's posts, duplicates included
    authorless: int = 0
    untimed: int = 0
    handles: dict[str, str] = {}
    problems: list[str] = []  # what keeps the source from being read to its end just now
    cursors: dict[str, Any] = {}  # where each source stands
    runaway: str | None = None  # why event time closes no round
    excluded: int = 0  # retweets by users who never count
    late_rows: dict[int, int] = {}  # rows for rounds that had closed, by the round that was open when they came

    @property
    def faults(self) -> list[str]:
        """All that keeps rounds from closing."""
        return [*self.problems, *filter(None, [self.runaway])]

    def without_cursors(self) -> "IntakeState":
        return msgspec.json.decode(msgspec.json.encode(msgspec.structs.replace(self, cursors={})), type=IntakeState)


class Sieve:
    """Knows whose posts may belong to the campaign. It reads the changes itself, since `oimp add` widens it."""

    def __init__(self, folder: str, settings: Settings) -> None:
        self._folder, self._rounds = folder, settings.rounds
        self._posts = pa.array([key_of(str(post)) for post in settings.filter.posts], pa.int64())
        self.changes: list[Change] = []
        self.roster = {key_of(influencer): influencer for influencer in settings.terms().roster}
        self.options = settings.read_options()
        self.excluded = load_excluded(folder, settings)
        self._is_supposing = False
        self._widen()
        self.refresh()

    @property
    def rounds(self) -> int | None:
        """The campaign's length, as it was last set."""
        return next((change.rounds for change in reversed(self.changes) if change.rounds), self._rounds)

    def refresh(self) -> None:
        if not self._is_supposing and (new := read_changes(self._folder, len(self.changes))):
            self.changes += [each.change for each in new]
            self.roster |= {key_of(c.influencer): c.influencer for c in self.changes if c.action == "add"}
            self._widen()

    def suppose(self, change: Change | None) -> None:
        """For a rehearsal: this change comes next, and none after it."""
        self.refresh()
        self.changes += [change] if change else []
        self._is_supposing = True

    def sift(self, events: pa.Table) -> pa.Table:
        """Keeps the roster's events, and those whose author only a later record can tell."""
        events = events.filter(pc.or_(pc.is_in(events["author"], self._keys), events["author"].is_null()))
        if not len(self._posts):
            return events
        listed = pc.is_in(events["post"], self._posts)
        if not self.options.labels:
            return events.filter(listed)
        return events.set_column(events.schema.get_field_index("match"), "match", pc.or_(listed, events["match"]))

    def _widen(self) -> None:
        self._keys = pa.array(list(self.roster), pa.int64())
        self.options = replace(self.options, labelled_authors=frozenset(self.roster.values()))


class Intake:
    def __init__(self, folder: str, settings: Settings, state: IntakeState | None, sieve: Sieve | None = None) -> None:
        self.folder, self.name, self.schedule = folder, settings.name, settings.schedule()
        self.state = state or IntakeState(clock=Clock(self.schedule.start_ms))
        self.sieve = sieve or Sieve(folder, settings)
        self.rows = 0  # waiting for the next batch
        self._events: list[np.ndarray] = []
        self._post_ids: dict[int, str] = {}
        self._changes: list[Change] = []
        self._amendments: dict[int, Change] = {}
        self._faults: list[Fault] = []
        self._files: dict[str, Seen | None] = {}

    @property
    def has_change(self) -> bool:
        return self.state.changes < len(self.sieve.changes)

    @property
    def close_is_pending(self) -> bool:
        return self.schedule.closed_at(self.state.close_ms) > self.schedule.closed_at(self.state.mark_ms)

    def take_change(self) -> bool:
        """The next one, if there is one."""
        if not self.has_change:
            return False
        change = self.sieve.changes[self.state.changes]
        self.state.changes += 1
        if change.action == "close":
            self.state.close_ms = max(self.state.close_ms, self.schedule.deadline(change.round))
        elif change.action in AT_ONCE:
            self._amendments[self.state.changes] = change
        else:
            self._changes.append(change)
        return True

    def reads(self, name: str, before: Seen | None) -> None:
        self._files.setdefault(name, before)

    def pop_files(self) -> dict[str, Seen | None]:
        """Those that were read since the last call, each as it was known before."""
        read, self._files = self._files, {}
        return read

    def pop_faults(self) -> list[Fault]:
        faults, self._faults = self._faults, []
        return faults

    def take(self, events: pa.Table) -> Ints:
        """Returns the times of all the records, the campaign's or not: they all move the clock."""
        timed = events.select(["post", "user", "time"]).filter(
            pc.and_(pc.not_equal(events["kind"], CONTEXT), events["time"].is_valid())
        )
        times, records = filled(timed["time"]), scramble(filled(timed["post"])).astype(np.int64) ^ filled(timed["user"])
        self.state.clock.observe(times, records, self.schedule.length_ms, int(time.time() * 1000))
        self._warn_of_handles_as_ids(events)
        if len(kept := self.sieve.sift(events)):
            self._keep(kept)
        return times

    def account(self, receipt: Receipt, faults: list[Fault] | None = None) -> None:
        """`faults` places the receipt's rejects, if their lines do not."""
        part = summary.of_receipt(receipt)
        if faults is None:
            faults = [Fault(receipt.file, reject.line, reject.reason) for reject in receipt.rejects]
        part.rejects = faults[: summary.EXAMPLES]
        for fault in part.rejects[: max(summary.EXAMPLES - self.state.summary.rejected, 0)] + part.damage:
            log.warning("Set aside: %s", fault)
        self._faults += faults + part.damage
        self.state.summary = summary.merge([self.state.summary, part])

    def note(self, file: str, text: str) -> None:
        if all(text != note.reason for note in self.state.summary.notes):
            log.warning("%s: %s", file, text)
            self.account(Receipt(file, notes=[text]))

    def seal(self, mark_ms: int) -> Batch | None:
        """None if the campaign would learn nothing from a batch."""
        state, closed_at = self.state, self.schedule.closed_at
        has_news = self._events or self._changes or self._amendments or closed_at(mark_ms) > closed_at(state.mark_ms)
        if state.batches and not has_news:
            return None
        state.mark_ms = max(state.mark_ms, mark_ms)
        batch = Batch(
            campaign=self.name,
            number=state.batches,
            event_time=state.mark_ms,
            events=np.concatenate([no_events(), *self._events]),
            post_ids=self._post_ids,
            changes=self._changes,
            amendments=self._amendments,
            changes_taken=state.changes,
        )
        state.batches += 1
        self._events, self._post_ids, self._changes, self._amendments, self.rows = [], {}, [], {}, 0
        return batch

    def _keep(self, kept: pa.Table) -> None:
        packed = np.empty(len(kept), EVENT)
        for name in ("post", "author", "user", "time", "published"):
            packed[name] = filled(kept[name])
        packed["match"] = kept["match"].to_numpy()
        if len(self.sieve.excluded):  # such a retweet still shows that its post exists
            excluded = np.isin(packed["user"], self.sieve.excluded)
            packed["user"][excluded] = MISSING
            self.state.excluded += int(excluded.sum())
        self._count_late(packed[kept["kind"].to_numpy() != CONTEXT])
        self._events.append(packed)
        self.rows += len(packed)
        self._post_ids |= _pairs(kept, "post", "post_text")
        self.state.handles |= {
            self.sieve.roster[key]: handle for key, handle in _pairs(kept, "author", "handle").items()
        }
        self.state.kept += len(kept) - kept["author"].null_count
        self.state.authorless += kept["author"].null_count
        self.state.untimed += kept["time"].null_count

    def _count_late(self, events: np.ndarray) -> None:
        open_round, times = self.schedule.closed_at(self.state.mark_ms) + 1, events["time"]
        if late := np.count_nonzero((times >= self.schedule.start_ms) & (times < self.schedule.begin(open_round))):
            self.state.late_rows[open_round] = self.state.late_rows.get(open_round, 0) + int(late)

    def _warn_of_handles_as_ids(self, events: pa.Table) -> None:
        """A roster of @names would match nothing, in silence."""
        names = [text.lstrip("@").lower() for key, text in self.sieve.roster.items() if key < 0]
        if names and events["handle"].null_count < len(events):
            named = events.filter(pc.is_in(pc.utf8_lower(events["handle"]), pa.array(names)))
            for key, handle in _pairs(named, "author", "handle").items():
                if key >= 0 and key not in self.sieve.roster:
                    self.note("roster", f"{handle} is a handle, and posts are matched by id. Use oimp add with {key}.")


def _pairs(table: pa.Table, key: str, text: str) -> dict[int, str]:
    if table[text].null_count == len(table):
        return {}
    found = table.select([key, text]).drop_null().group_by([key, text], use_threads=False).aggregate([])
    return dict(zip(found[key].to_pylist(), found[text].to_pylist(), strict=True))
