"""Packs a campaign's share of the events, and its user's changes, into numbered batches."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..campaign.messages import EVENT, Batch, no_events
from ..campaign.records import AT_ONCE, CLOSING, Change
from ..errors import log
from ..formats import amounts
from ..formats.events import CONTEXT, POST, UNKNOWN, VOID, Parsed, Receipt
from ..formats.events import VERSION as VERSION_ROW
from ..formats.kinds import only_counted, tally
from ..formats.layouts.keys import as_handles
from ..formats.times import parse_moment
from ..ids import MISSING, key_of
from ..logs import orders, summary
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
        self._links: dict[int, str] = {}
        self._orders: list[np.ndarray] = []
        self.by_file: dict[str, set[int]] | None = None  # if set, it collects the posts that each file shows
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

    def take_change(self, journal: Iterable[Batch] = ()) -> bool:
        """Takes the user's next change, if there is one. `journal` is read only if the change needs it."""
        if not self.has_change:
            return False
        change = self.config.changes[self.state.changes]
        self.state.changes += 1
        if change.action in CLOSING:
            # An end that comes late holds from the round that is open now.
            round = max(change.round, (self.schedule.closed_at(self.state.mark_ms) + 1) * (change.action == "end"))
            self.state.close_ms = max(self.state.close_ms, self.schedule.deadline(round))
        if change.action in AT_ONCE:
            self._amendments[self.state.changes] = change
        elif change.action != "close":
            self._changes.append(change)
        if change.action == "posted":
            self._declare(change, journal if change.basis and change.basis.reads_again else ())
        return True

    def _declare(self, change: Change, journal: Iterable[Batch]) -> None:
        """The user's word is a record of the post, and it matches the filter. So do the post's earlier records now."""
        assert change.post
        post, time = key_of(change.post), parse_moment(change.time, "the time") if change.time else MISSING
        own = np.array([(post, key_of(change.influencer), MISSING, time, time, True)], EVENT)
        events = np.concatenate([own, *(batch.events[batch.events["post"] == post] for batch in journal)])
        events["match"] = True
        self._events.append(events)
        self._post_ids |= {post: change.post} if post < 0 else {}
        self._links |= {post: change.link} if change.link else {}

    def saw(self, file: str, events: pa.Table) -> None:
        """An order with a roster's code is noted as the post MISSING."""
        if self.by_file is not None:
            with_codes, others = orders.split_orders(events)
            has_code = with_codes["author"].null_count < len(with_codes)
            self.by_file.setdefault(file, set()).update(pc.unique(others["post"]).to_pylist(), [MISSING] * has_code)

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
        has_news = self._events or self._orders or self._changes or self._amendments
        if state.batches and not has_news and closed_at(mark_ms) <= closed_at(state.mark_ms):
            return None
        state.mark_ms = max(state.mark_ms, mark_ms)
        batch = Batch(
            campaign=self.config.name,
            number=state.batches,
            event_time=state.mark_ms,
            events=np.concatenate([no_events(), *self._events]),
            post_ids=self._post_ids,
            links=self._links,
            orders=orders.merged(np.concatenate(self._orders)) if self._orders else None,
            versions=self._versions,
            changes=self._changes,
            amendments=self._amendments,
            changes_taken=state.changes,
        )
        state.batches += 1
        self._events, self._post_ids, self._changes, self._amendments, self.rows = [], {}, [], {}, 0
        self._versions, self._links, self._orders = {}, {}, []
        return batch

    def _keep(self, kept: pa.Table) -> None:
        if (is_version := kept["kind"].to_numpy() == VERSION_ROW).any():
            self._versions |= pairs_in(kept.filter(is_version), "post", "user")
            kept = kept.filter(~is_version)
        kinds = self.state.kinds_to_count(self.filter.options.count)
        self.state.counted |= tally(kept["kind"].to_numpy()).keys() & kinds
        with_codes, kept = orders.split_orders(only_counted(kept, kinds))
        self._keep_orders(with_codes.filter(pc.greater(with_codes["kind"], POST)))
        if not len(kept):
            return
        if "user" in self.state.summary.handles and self.filter.options.rules >= 3:
            kept = as_handles(kept, "user")
        self._note_authors(kept)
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
        self._links |= pairs_in(kept.filter(kept["author"].is_valid()), "post", "link") if _has_links(kept) else {}
        self.state.authorless += kept["author"].null_count

    def _note_authors(self, kept: pa.Table, *, with_handles: bool = True) -> None:
        """Someone may have been removed from the roster since these were read."""
        state, roster = self.state, self.filter.roster
        state.seen |= {roster[key] for key in pc.unique(kept["author"]).to_pylist() if key in roster}
        handles = pairs_in(kept, "author", "handle") if with_handles else {}
        state.handles |= {roster[key]: handle for key, handle in handles.items() if key in roster}
        state.kept += len(kept) - kept["author"].null_count
        state.untimed += kept["time"].null_count

    def _keep_orders(self, kept: pa.Table) -> None:
        if not len(kept):
            return
        rows, state = orders.packed(kept), self.state
        self._note_authors(kept, with_handles=False)
        is_foreign = self._in_another_currency(kept) & (rows["parent"] == MISSING)
        rows["refunded"][is_foreign] = np.where(orders.are_void(rows[is_foreign]), VOID, 0)
        rows["total"][is_foreign] = UNKNOWN
        is_excluded = np.isin(rows["user"], self._excluded)
        state.excluded += int(is_excluded.sum())
        rows["user"][rows["author"] == MISSING] = MISSING  # the shop's other customers are none of our business
        self._orders.append(rows[~is_excluded])
        self.rows, state.orders_round = self.rows + len(rows), self.schedule.closed_at(state.mark_ms) + 1

    def _in_another_currency(self, kept: pa.Table) -> np.ndarray:
        """Revenue is in one currency: the campaign's if any of the first orders is in it, or else their usual one."""
        state, signs = self.state, Counter(kept.filter(kept["author"].is_valid())["currency"].drop_null().to_pylist())
        if signs and not state.revenue_currency:
            own = [sign for sign in signs if self.config.currency and amounts.are_one(sign, self.config.currency)]
            state.revenue_currency = self.config.currency if own else signs.most_common(1)[0][0]
        others = sorted(sign for sign in signs if not amounts.are_one(sign, state.revenue_currency))
        for sign in others:
            self.note(
                "orders",
                f"Those in {sign} count as customers, but not in the revenue, which is in {state.revenue_currency}.",
            )
        return np.array(pc.is_in(kept["currency"], pa.array(others, pa.string())))

    def _count_late(self, events: np.ndarray) -> None:
        open_round, times = self.schedule.closed_at(self.state.mark_ms) + 1, events["time"]
        if late := np.count_nonzero((times >= self.schedule.start_ms) & (times < self.schedule.begin(open_round))):
            self.state.late_rows[open_round] = self.state.late_rows.get(open_round, 0) + int(late)


def _has_links(events: pa.Table) -> bool:
    return "link" in events.schema.names and bool(events["link"].null_count < len(events))
