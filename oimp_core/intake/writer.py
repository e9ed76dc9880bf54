"""Turns a source's records and the user's changes into the journal, and closes rounds; or does so as a dry run."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from enum import Enum, auto
from typing import NamedTuple

from ..campaign.held import MAX_ROWS
from ..campaign.messages import Batch
from ..campaign.records import CLOSING
from ..campaign.terms import Schedule
from ..config.endpoints import Folder
from ..formats.times import iso
from ..limits import MAX_ROUNDS_AT_ONCE
from ..store.campaign import CampaignStore
from ..store.intake_state import FileCursor, IntakeState
from ..store.journal import ChangeFile, LoggedStep
from ..store.snapshots import Snapshots
from ..stored import to_json
from ..views.state import CampaignState
from .batches import BatchBuilder
from .filter import IntakeConfig
from .source import BUSY, IDLE, NO_LIMIT, SOON, SourceReader

_ROUNDS_IN_BATCH = 100  # the most that one batch may close, so that a job can stop between batches
COMMIT_SECONDS = 2


class Stage(Enum):
    OPEN = auto()  # no round is due
    DRAINING = auto()  # one is due, and the source may still hold records for it
    HELD = auto()  # the source is drained, but a writer has not finished
    CLOSING = auto()  # the rounds are complete, and more batches are needed to close them all


class _Due(NamedTuple):
    """The event times up to which the watermark and the user want rounds closed."""

    by_clock: int
    by_user: int
    since: float


class RoundCloser:
    """Event time or the user makes a round due. It closes once all that the source held by then has been read."""

    def __init__(self, schedule: Schedule, mark_ms: int) -> None:
        self._schedule = schedule
        self.mark_ms = mark_ms  # for the next batch
        self.complete_to = mark_ms  # the data is complete up to here; `mark_ms` catches up in steps
        self.stage = Stage.DRAINING
        self._due: _Due | None = None

    @property
    def has_caught_up(self) -> bool:
        """Whether every round that can close now has closed."""
        return self.stage in (Stage.OPEN, Stage.HELD)

    def advance(self, source: SourceReader, by_clock: int, by_user: int, last_round: int | None) -> None:
        """`last_round` is the last that may close, once the campaign has ended."""
        self.stage = self._drain(source, by_clock, by_user)
        furthest = last_round or self._schedule.closed_at(self.mark_ms) + _ROUNDS_IN_BATCH
        self.mark_ms = max(self.mark_ms, min(self.complete_to, self._schedule.deadline(furthest)))
        if self.has_caught_up and self.mark_ms < self.complete_to and not last_round:
            self.stage = Stage.CLOSING

    def _drain(self, source: SourceReader, by_clock: int, by_user: int) -> Stage:
        closed_at = self._schedule.closed_at
        wanted = closed_at(max(by_clock, by_user))
        if not self._due and wanted <= closed_at(self.complete_to):
            return Stage.OPEN
        due = self._due = self._due or _Due(by_clock, by_user, time.monotonic())
        if not source.drained(due.since):
            return Stage.DRAINING
        self.complete_to, self._due = max(self.complete_to, min(due.by_clock, source.limit_ms), due.by_user), None
        if wanted > closed_at(max(due.by_clock, due.by_user)):  # further rounds fell due meanwhile
            return Stage.DRAINING
        return Stage.HELD if wanted > closed_at(self.complete_to) else Stage.OPEN


OpenSource = Callable[[CampaignStore, BatchBuilder], SourceReader]


class JournalWriter:
    def __init__(
        self,
        campaign: CampaignState,
        start: IntakeState,
        open_source: OpenSource | None,
        stop: threading.Event,
        *,
        until_idle: bool,
        label: str = "",
    ) -> None:
        """Without a source, only the user's changes are taken."""
        self._campaign, self._store, self._stop, self._until_idle = campaign, campaign.store, stop, until_idle
        self.builder = BatchBuilder(IntakeConfig.of(campaign.store, campaign.changes), start, label)
        start.problems = [] if open_source else start.problems
        self._source = open_source(campaign.store, self.builder) if open_source else None
        self._closer = RoundCloser(self.builder.schedule, start.mark_ms)
        self._closed_at, self._step = self.builder.schedule.closed_at, campaign.store.steps.last()
        self._last_round: int | None = None  # after the campaign's end, the last round that may still close
        self._began = self._read_at = self._looked_at = time.monotonic()
        self._saved, self._before = b"", start.copy(cursors=False)
        self._change: int | None = None  # the number of the change in the next batch
        self._has_polled = False  # since the last batch
        self.is_due = not start.batches  # whether the next batch must be sealed before anything more is taken
        self.finished = self.overtaken = False

    def advance(self) -> float:
        """Takes a change, or some records. Returns the seconds after which it is worth calling again."""
        if self.is_due:
            return BUSY
        if not self._has_polled:
            self._look_at_folder()
        if self.builder.has_change and not (self._has_polled and self._stop.is_set()):
            if not self._has_polled:  # a change gets a batch to itself
                self.builder.take_change(self._store.journal.every())
                self._change, self._closer.stage = self.builder.state.changes, Stage.DRAINING
            self.is_due = True
            return BUSY
        self._has_polled = True
        pause, is_over = (BUSY, True) if self._stop.is_set() or not self._source else self._poll(self._source)
        closes = self._closed_at(self._closer.mark_ms) > self._closed_at(self.builder.state.mark_ms)
        # Refresh after the poll, so that the data it found is filtered for any member who was added before then.
        if pause == BUSY or is_over or time.monotonic() > self._looked_at + IDLE:
            self.builder.config.refresh()
            self._looked_at = time.monotonic()
        self.finished = is_over and (self._stop.is_set() or not self.builder.has_change)
        self.is_due = is_over or closes or self.builder.rows >= MAX_ROWS
        return BUSY if self.is_due else pause

    def gather(self) -> None:
        """Advances until a batch is due, for a writer that works alone."""
        while not self.is_due:
            time.sleep(self.advance())

    def seal(self) -> Batch | None:
        """The next batch, if there is news. Nothing is written or acknowledged."""
        self._change, self._has_polled, self.is_due = None, False, False
        return self.builder.seal(self._closer.mark_ms)

    def commit(self) -> Batch | None:
        state, change, read = self.builder.state, self._change, self.builder.pop_files()
        batch = self.seal()
        if change or read or (batch and batch.number):
            self._log_step(change, read)
            self._read_at = time.monotonic()
        self._store.journal.set_aside(self.builder.pop_faults(), state)
        content = to_json(state)
        if batch and not self._store.journal.append(batch, content):
            self.overtaken = True
            return None
        if content != self._saved:
            if not batch:
                self._store.journal.save_state(state)
            self._saved, self._before = content, state.copy(cursors=False)
        if self._source:
            self._source.acknowledge()
        if (step := self._step) and not step.done and self._is_over(step):
            step.done = True
            self._store.steps.write(step)
        return batch

    def close(self) -> None:
        if self._source:
            self._source.close()

    def _log_step(self, change: int | None, read: dict[str, FileCursor | None]) -> None:
        """Each change begins a step. All else joins the open one."""
        step, source = self._step, self._store.settings.source
        if not step or step.done or change not in (None, step.change):
            inbox = source.path if isinstance(source, Folder) else None
            step = LoggedStep(number=step.number + 1 if step else 1, before=self._before, inbox=inbox, change=change)
        elif read.keys() <= step.files.keys():
            return
        step.files = read | step.files
        self._store.steps.write(step)
        self._step = step

    def _look_at_folder(self) -> None:
        self.builder.config.refresh()
        self._last_round = self._campaign.round if self._campaign.refresh().is_over else None

    def _poll(self, source: SourceReader) -> tuple[float, bool]:
        """When to come again, and whether the run is over."""
        state, closer, pause = self.builder.state, self._closer, source.poll()
        by_clock = closer.mark_ms if self._runs_away() else state.clock.time_ms
        closer.advance(source, by_clock, state.close_ms, self._last_round)
        can_do_no_more = closer.has_caught_up or bool(state.problems)
        is_awaited = self._until_idle or (closer.stage == Stage.DRAINING and not state.problems)
        is_over = self._until_idle and source.at_rest(self._began) and can_do_no_more
        return min(pause, 2 * SOON) if is_awaited else pause, is_over

    def _runs_away(self) -> bool:
        state = self.builder.state
        last = min(self._closed_at(state.clock.time_ms), self.builder.config.rounds or NO_LIMIT)
        ahead = last - self._closed_at(self._closer.complete_to)
        if ahead <= MAX_ROUNDS_AT_ONCE or self._last_round:
            state.runaway = None
            return False
        problem = (
            f"records from {iso(state.clock.time_ms)} would close {ahead:,} rounds at once, and the limit is "
            f"{MAX_ROUNDS_AT_ONCE:,}. If they came by mistake, use oimp undo. If start or round_length is wrong, "
            "begin again with oimp init."
        )
        if not state.runaway and not self._until_idle:
            self.builder.warn(problem)
        state.runaway = problem
        return True

    def _is_over(self, step: LoggedStep) -> bool:
        """A step is one change, or one `--until-idle` run. In a job that keeps running, it is one export or round."""
        state = self.builder.state
        if self.builder.close_is_pending:
            return False
        if step.change and self.builder.config.changes[step.change - 1].action not in CLOSING:
            return True
        if self._until_idle or not self._source:
            return self.finished and not self._stop.is_set()
        closed_one = self._closed_at(state.mark_ms) > self._closed_at(step.before.mark_ms)
        is_export = None in step.files.values()  # a new file, and not just more lines from a collector
        if not (self._closer.has_caught_up and (closed_one or is_export)):
            return False
        return not step.files or self._source.at_rest(self._read_at)


class DryRun(NamedTuple):
    after: CampaignState
    files: dict[str, set[int]]  # that would be read, each with the keys of the posts that it shows
    has_campaign_post: bool  # whether any new record passes the filter


def run_dry(campaign: CampaignState, changes: Sequence[ChangeFile], open_source: OpenSource | None) -> DryRun:
    """What a run would do, after these further changes. The real code runs in memory, and writes nothing."""
    start, batches, posts = campaign.intake.copy(cursors=True), [], dict[str, set[int]]()
    graph, _, records = Snapshots(campaign.store).replay(start.batches)
    with closing(JournalWriter(campaign.copy(), start, open_source, threading.Event(), until_idle=True)) as writer:
        writer.builder.config.change_log, writer.builder.by_file = None, posts
        writer.builder.config.take(changes)
        while not writer.finished:
            writer.gather()
            if batch := writer.seal():
                records += graph.records([batch])
                batches.append(batch)
    after = campaign.copy(records, changes)
    after.stored_intake, after.supposed_batches = start, batches
    has_match = any(batch.orders is not None or batch.events["match"].any() for batch in batches)
    return DryRun(after, {name: posts.get(name, set()) for name in writer.builder.pop_files()}, has_match)
