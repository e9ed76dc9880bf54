"""The only writer of a campaign's journal. It takes the source's records and the user's changes, and stores them."""

import time
from collections.abc import Callable

from ..campaign.held import MAX_ROWS
from ..campaign.messages import Batch
from ..formats.times import iso
from ..limits import MAX_ROUNDS_AT_ONCE
from ..stored import to_json
from .closing import Closing, Stage
from .fixed import brief_of
from .inlet import BUSY, IDLE, NO_LIMIT, SOON, STOP, Inlet
from .intake import Intake
from .journal import Journal
from .position import EndWatch
from .settings import Folder, Settings
from .step_log import StepLog

COMMIT_SECONDS = 2

OpenInlet = Callable[[Intake], Inlet]


class Recorder:
    def __init__(
        self,
        folder: str,
        settings: Settings,
        number: int | None,
        open_inlet: OpenInlet | None,
        *,
        until_idle: bool,
        label: str = "",
    ) -> None:
        """The journal must end just before batch `number`; with None, the recorder starts where the last one stood.

        Without an inlet, only the user's changes are taken.
        """
        self._journal, self._until_idle = Journal(folder), until_idle
        stored = self._journal.load_state() if number is None else self._journal.state_at(number)
        self.intake = Intake(brief_of(folder, settings), stored, label)
        state = self.intake.state
        if number is not None:
            self._catch_up(number)
        state.problems = [] if open_inlet else state.problems
        self._inlet = open_inlet(self.intake) if open_inlet else None
        self._steps = StepLog(folder, settings.source.path if isinstance(settings.source, Folder) else None)
        self._closing, self._closed_at = Closing(self.intake.schedule, state.mark_ms), self.intake.schedule.closed_at
        self._end = EndWatch(folder)
        self._last_round: int | None = None  # after the campaign's end, the last round that may still close
        self._began = self._read_at = self._looked_at = time.monotonic()
        self._saved, self._before = b"", state.without_cursors()
        self._change: int | None = None  # the number of the change in the next batch
        self._has_polled = False  # since the last batch
        self.is_due = not state.batches  # whether the next batch must be sealed before anything more is taken
        self.finished = False
        self.overtaken = False

    def advance(self) -> float:
        """Takes a change, or some records. Returns the seconds after which it is worth calling again."""
        if self.is_due:
            return BUSY
        if not self._has_polled:
            self._look_at_folder()
        if self.intake.has_change and not (self._has_polled and STOP.is_set()):
            if not self._has_polled:  # a change gets a batch to itself
                self.intake.take_change()
                self._change, self._closing.stage = self.intake.state.changes, Stage.DRAINING
            self.is_due = True
            return BUSY
        self._has_polled = True
        pause, is_over = (BUSY, True) if STOP.is_set() or not self._inlet else self._poll(self._inlet)
        closes = self._closed_at(self._closing.mark_ms) > self._closed_at(self.intake.state.mark_ms)
        # Refresh after the poll, so that the data it found is sifted for any member who was added before then.
        if pause == BUSY or is_over or time.monotonic() > self._looked_at + IDLE:
            self.intake.brief.refresh()
            self._looked_at = time.monotonic()
        self.finished = is_over and (STOP.is_set() or not self.intake.has_change)
        self.is_due = is_over or closes or self.intake.rows >= MAX_ROWS
        return BUSY if self.is_due else pause

    def gather(self) -> None:
        """Advances until a batch is due, for a recorder that works alone."""
        while not self.is_due:
            time.sleep(self.advance())

    def seal(self) -> Batch | None:
        """The next batch, if there is news. Nothing is written or acknowledged."""
        self._change, self._has_polled, self.is_due = None, False, False
        return self.intake.seal(self._closing.mark_ms)

    def commit(self) -> Batch | None:
        state, change, read = self.intake.state, self._change, self.intake.pop_files()
        batch = self.seal()
        if change or read or (batch and batch.number):
            self._steps.note(self._before, change, read)
            self._read_at = time.monotonic()
        self._journal.set_aside(self.intake.pop_faults(), state)
        content = to_json(state)
        if batch and not self._journal.append(batch, content):
            self.overtaken = True
            return None
        if content != self._saved:
            if not batch:
                self._journal.save_state(state)
            self._saved, self._before = content, state.without_cursors()
        if self._inlet:
            self._inlet.acknowledge()
        if self._step_is_over():
            self._steps.finish()
        return batch

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()

    def _catch_up(self, number: int) -> None:
        state = self.intake.state
        if state.batches > number:
            raise self._journal.missing(number)
        if state.batches < number:  # an earlier oimp died between a batch and its state; the source will repeat itself
            if not (last := self._journal.get(number - 1)):
                raise self._journal.missing(number - 1)
            state.batches, state.mark_ms = number, last.event_time
            state.clock.time_ms = max(state.clock.time_ms, last.event_time)
            state.changes = last.changes_taken or state.changes

    def _look_at_folder(self) -> None:
        self.intake.brief.refresh()
        self._last_round = self._end.round + 1 if self._end() else None

    def _poll(self, inlet: Inlet) -> tuple[float, bool]:
        """When to come again, and whether the run is over."""
        state, closing, pause = self.intake.state, self._closing, inlet.poll()
        by_clock = closing.mark_ms if self._runs_away() else state.clock.time_ms
        closing.advance(inlet, by_clock, state.close_ms, self._last_round)
        can_do_no_more = closing.has_caught_up or bool(state.problems)
        is_awaited = self._until_idle or (closing.stage == Stage.DRAINING and not state.problems)
        is_over = self._until_idle and inlet.at_rest(self._began) and can_do_no_more
        return min(pause, 2 * SOON) if is_awaited else pause, is_over

    def _runs_away(self) -> bool:
        state = self.intake.state
        last = min(self._closed_at(state.clock.time_ms), self.intake.brief.rounds or NO_LIMIT)
        ahead = last - self._closed_at(self._closing.complete_to)
        if ahead <= MAX_ROUNDS_AT_ONCE or self._last_round:
            state.runaway = None
            return False
        problem = (
            f"records from {iso(state.clock.time_ms)} would close {ahead:,} rounds at once, and the limit is "
            f"{MAX_ROUNDS_AT_ONCE:,}. If they came by mistake, use oimp undo. If start or round_length is wrong, "
            "begin again with oimp init."
        )
        if not state.runaway and not self._until_idle:
            self.intake.warn(problem)
        state.runaway = problem
        return True

    def _step_is_over(self) -> bool:
        """A step is one change, or one `--until-idle` run. In a job that keeps running, it is one export or round."""
        step, state = self._steps.open, self.intake.state
        if not step or self.intake.close_is_pending:
            return False
        if step.change and self.intake.brief.changes[step.change - 1].action != "close":
            return True
        if self._until_idle or not self._inlet:
            return self.finished and not STOP.is_set()
        closed_one = self._closed_at(state.mark_ms) > self._closed_at(step.before.mark_ms)
        is_export = None in step.files.values()  # a new file, and not just more lines from a collector
        if not (self._closing.has_caught_up and (closed_one or is_export)):
            return False
        return not step.files or self._inlet.at_rest(self._read_at)
