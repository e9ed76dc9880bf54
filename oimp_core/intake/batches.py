"""Packs a campaign's share of the events, and its user's changes, into numbered batches."""

import time
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..campaign.messages import EVENT, Batch, no_events
from ..campaign.records import AT_ONCE, Change
from ..errors import log
from ..formats.events import CONTEXT, Parsed, Receipt
from ..formats.events import VERSION as VERSION_ROW
from ..formats.kinds import only_counted, tally
from ..formats.layouts.columns import as_handles
from ..ids import MISSING
from ..logs import summary
from ..logs.cascades import filled
from ..logs.summary import Fault, Summary
from ..store.intake_state import FileCursor, IntakeState
from .filter import EventFilter, Filtered, IntakeConfig, filter_for_all, pairs_in


class BatchBuilder:
    def __init__(self, config: IntakeConfig, state: IntakeState | None, label: str = "") -> None:
        """`label` starts each warning, to show which campaign it is about."""
        self.config, self.schedule, self._label = config, config.schedule, label
        self.state = state or IntakeState.at_start(self.schedule)
        self._configured, self._filter = config.filter, config.filter.knowing(self.state.learned)
        self._excluded_handles = pa.array(list(config.excluded.handles), pa.string())
        self._excluded = np.array(config.excluded.keys, np.int64)
        self.rows = 0  # waiting for the next batch
        self._events: list[np.ndarray] = []
        self._versions: dict[int, int] = {}
        self._post_ids: dict[int, str] = {}
        self._changes: list[Change] = []
        self._amendments: dict[int, Change] = {}
        self._faults: list[Fault] = []
        self._files: dict[str, FileCursor | None] = {}

    @property
    def filter(self) -> EventFilter:
        """The same object for as long as it lets the same events through."""
        if self._configured is not self.config.filter:
            self._configured, self._filter = self.config.filter, self.config.filter.knowing(self.state.learned)
        return self._filter

    @property
    def is_count_settled(self) -> bool:
        return bool(self.filter.options.count or self.state.default_count or "repost" in self.state.summary.kinds)

    @property
    def has_change(self) -> bool:
        return self.state.changes < len(self.config.changes)

    @property
    def close_is_pending(self) -> bool:
        return self.schedule.closed_at(self.state.close_ms) > self.schedule.closed_at(self.state.mark_ms)

    def take_change(self) -> bool:
        """Takes the user's next change. Returns False if there is none."""
        if not self.has_change:
            return False
        change = self.config.changes[self.state.changes]
        self.state.changes += 1
        if change.action == "close":
            self.state.close_ms = max(self.state.close_ms, self.schedule.deadline(change.round))
        elif change.action in AT_ONCE:
            self._amendments[self.state.changes] = change
        else:
            self._changes.append(change)
        return True

    def reads(self, name: str, before: FileCursor | None) -> None:
        self._files.setdefault(name, before)

    def pop_files(self) -> dict[str, FileCursor | None]:
        """The files read since the last call, each with its state before that reading."""
        read, self._files = self._files, {}
        return read

    def pop_faults(self) -> list[Fault]:
        faults, self._faults = self._faults, []
        return faults

    def take(self, filtered: Filtered) -> None:
        self.state.clock.observe(*filtered.time_samples, self.schedule.length_ms, int(time.time() * 1000))
        if filtered.learned:
            self._filter = self.filter.knowing(filtered.learned)
            self.state.learned = self._filter.learned
        if filtered.events is not None:
            self._keep(filtered.events)

    def take_parsed(self, parsed: Parsed, faults: list[Fault] | None = None) -> None:
        """For a source that this campaign has to itself. Parse with `options_for([builder.filter])`."""
        self.take(filter_for_all(parsed.events, [self.filter])[0])
        self.account(parsed.receipt, faults)

    def account(self, receipt: Receipt, faults: list[Fault] | None = None) -> None:
        """Adds a receipt to the summary. `faults` locates its rejects where line numbers cannot, as in Kafka."""
        part = summary.of_receipt(receipt)
        part.questions = [each.without_values() for each in part.questions]
        self.state.has_spelt_users |= "user" in receipt.spelt and "user" not in self.state.summary.handles
        if mark_ms := receipt.complete_to.get(self.config.name):
            self.state.complete_to_ms = self.state.clock.advance_to(mark_ms, int(time.time() * 1000))
        self.state.typed_retweets += receipt.typed_retweets
        self.state.retweets += receipt.activations
        if faults is None:
            faults = [Fault(receipt.file, reject.line, reject.reason) for reject in receipt.rejects]
        part.rejects = faults[: summary.EXAMPLES]
        for fault in part.rejects[: max(summary.EXAMPLES - self.state.summary.rejected, 0)] + part.damage:
            self.warn(f"Set aside: {fault}")
        self._faults += faults + part.damage
        self.state.summary = summary.merge([self.state.summary, part])

    def account_for_file(self, receipts: Sequence[Receipt], *, is_whole: bool) -> None:
        for receipt in receipts:
            self.account(receipt)
        for name in {receipt.file for receipt in receipts} if is_whole else ():
            alarms = summary.alarms_of([receipt for receipt in receipts if receipt.file == name])
            self.state.summary = summary.merge([self.state.summary, Summary(alarms=alarms)])

    def warn(self, text: str) -> None:
        log.warning("%s%s", self._label, text)

    def note(self, file: str, text: str) -> None:
        if all(text != note.reason for note in self.state.summary.notes):
            self.warn(f"{file}: {text}")
            self.account(Receipt(file, notes=[text]))

    def seal(self, mark_ms: int) -> Batch | None:
        """None if the campaign would learn nothing from a batch."""
        state, closed_at = self.state, self.schedule.closed_at
        has_news = self._events or self._changes or self._amendments or closed_at(mark_ms) > closed_at(state.mark_ms)
        if state.batches and not has_news:
            return None
        state.mark_ms = max(state.mark_ms, mark_ms)
        batch = Batch(
            campaign=self.config.name,
            number=state.batches,
            event_time=state.mark_ms,
            events=np.concatenate([no_events(), *self._events]),
            post_ids=self._post_ids,
            versions=self._versions,
            changes=self._changes,
            amendments=self._amendments,
            changes_taken=state.changes,
        )
        state.batches += 1
        self._events, self._post_ids, self._changes, self._amendments, self.rows = [], {}, [], {}, 0
        self._versions = {}
        return batch

    def _keep(self, kept: pa.Table) -> None:
        if (is_version := kept["kind"].to_numpy() == VERSION_ROW).any():
            self._versions |= pairs_in(kept.filter(is_version), "post", "user")
            kept = kept.filter(~is_version)
        kinds = self.state.kinds_to_count(self.filter.options.count)
        self.state.counted |= tally(kept["kind"].to_numpy()).keys() & kinds
        kept = only_counted(kept, kinds)
        if "user" in self.state.summary.handles and self.filter.options.rules >= 3:
            kept = as_handles(kept, "user")
        self.state.seen |= {self.filter.roster[key] for key in pc.unique(kept["author"]).drop_null().to_pylist()}
        packed = np.empty(len(kept), EVENT)
        for name in ("post", "author", "user", "time", "published"):
            packed[name] = filled(kept[name])
        packed["match"] = kept["match"].to_numpy()
        if len(self._excluded):  # such a retweet still shows that its post exists
            excluded = np.isin(packed["user"], self._excluded)
            if "user_handle" in kept.schema.names:
                is_named = pc.is_in(kept["user_handle"], self._excluded_handles).to_numpy()
                excluded |= is_named & (packed["user"] != MISSING)
            packed["user"][excluded] = MISSING
            self.state.excluded += int(excluded.sum())
        self._count_late(packed[kept["kind"].to_numpy() != CONTEXT])
        self._events.append(packed)
        self.rows += len(packed)
        self._post_ids |= pairs_in(kept, "post", "post_text")
        self.state.handles |= {
            self.filter.roster[key]: handle for key, handle in pairs_in(kept, "author", "handle").items()
        }
        self.state.kept += len(kept) - kept["author"].null_count
        self.state.authorless += kept["author"].null_count
        self.state.untimed += kept["time"].null_count

    def _count_late(self, events: np.ndarray) -> None:
        open_round, times = self.schedule.closed_at(self.state.mark_ms) + 1, events["time"]
        if late := np.count_nonzero((times >= self.schedule.start_ms) & (times < self.schedule.begin(open_round))):
            self.state.late_rows[open_round] = self.state.late_rows.get(open_round, 0) + int(late)
