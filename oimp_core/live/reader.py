"""Drives a source: takes in what it has, decides when a round is complete, and makes each batch durable."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..campaign.held import MAX_ROWS
from ..campaign.messages import Batch
from ..formats.times import iso
from ..limits import MAX_ROUNDS_AT_ONCE
from ..stored import to_json
from .fixed import sieve_of
from .intake import Intake, log
from .journal import Journal
from .position import EndWatch
from .settings import Folder, Settings
from .step_log import StepLog

NO_LIMIT = 2**63 - 1
POLL_SECONDS = 0.2
COMMIT_SECONDS = 2
_ROUNDS_IN_BATCH = 100  # that one batch may close, so that a job can stop between two

STOP = threading.Event()  # set by Ctrl-C


class Inlet(Protocol):
    """A source of records. It finds its place in `intake.state.cursors`, and keeps it up to date there."""

    @property
    def limit_ms(self) -> int:
        """No round may close past this event time, since older records may yet come."""

    def poll(self, seconds: float) -> None:
        """Give the intake what there is, waiting at most this long for it."""

    def drained(self, since: float) -> bool:
        """Whether all has been taken that the source held at this moment of `time.monotonic()`."""

    def at_rest(self, since: float) -> bool:
        """Whether a run that began at that moment, and is to stop when idle, may stop."""

    def acknowledge(self) -> None:
        """All that was taken is durable now."""

    def close(self) -> None: ...


class _Proposal(NamedTuple):
    """Marks that would close a round. They are sent once the source has been drained of all that came before."""

    by_clock: int
    by_user: int
    since: float


class Reader:
    def __init__(
        self,
        folder: str,
        settings: Settings,
        number: int | None,
        open_inlet: Callable[[Intake], Inlet] | None,
        until_idle: bool,
    ) -> None:
        """The journal must end just before batch `number`; with None, the reader starts where the last one stood.

        Without an inlet, only the user's changes are taken.
        """
        self._journal, self._until_idle = Journal(folder), until_idle
        self.intake = Intake(folder, settings, self._journal.load_state(), sieve_of(folder, settings))
        self._resume_at(self.intake.state.batches if number is None else number)
        state = self.intake.state
        state.problems = [] if open_inlet else state.problems
        self._inlet = open_inlet(self.intake) if open_inlet else None
        self._steps = StepLog(folder, settings.source.path if isinstance(settings.source, Folder) else None)
        self._end = EndWatch(folder)
        self._began = self._read_at = time.monotonic()
        self._saved, self._before = b"", state.without_cursors()
        self._mark, self._closed_at = state.mark_ms, self.intake.schedule.closed_at
        self._complete_to = self._mark  # the mark follows it, a batch at a time
        self._proposal: _Proposal | None = None
        self._last_round: int | None = None  # that may close, once the campaign has ended
        self._caught_up = False
        self.finished = False
        self.overtaken = False

    def next_batch(self) -> Batch | None:
        change = self._gather()
        state, read = self.intake.state, self.intake.pop_files()
        batch = self.intake.seal(self._mark)
        if change or read or (batch and batch.number):
            self._steps.note(self._before, change, read)
            self._read_at = time.monotonic()
        self._journal.set_aside(self.intake.pop_faults(), state)
        if batch and not self._journal.append(batch):
            self.overtaken = True
            return None
        if (content := to_json(state)) != self._saved:
            self._journal.save_state(state)
            self._saved, self._before = content, state.without_cursors()
        if self._inlet:
            self._inlet.acknowledge()
        if self._step_is_over():
            self._steps.finish()
        return batch

    def rehearse(self) -> Batch | None:
        """As `next_batch`, but nothing is written or acknowledged."""
        self._gather()
        return self.intake.seal(self._mark)

    def close(self) -> None:
        if self._inlet:
            self._inlet.close()

    def _resume_at(self, number: int) -> None:
        state = self.intake.state
        if state.batches > number:
            raise self._journal.missing(number)
        if state.batches < number:  # the last run died between a batch and its state
            if not (last := self._journal.get(number - 1)):
                raise self._journal.missing(number - 1)
            state.batches, state.mark_ms = number, last.event_time
            state.clock.time_ms = max(state.clock.time_ms, last.event_time)
            state.changes = last.changes_taken or state.changes

    def _gather(self) -> int | None:
        """Reads for a few seconds at most, and less if a round closes. A change gets a batch to itself: its number."""
        intake, state, end = self.intake, self.intake.state, time.monotonic() + COMMIT_SECONDS
        if not state.batches:
            return None
        intake.sieve.refresh()
        if intake.take_change():
            self._caught_up = False
            return state.changes
        self._last_round = self._end.round + 1 if self._end() else None
        while not self.finished and time.monotonic() < end and intake.rows < MAX_ROWS:
            self.finished = STOP.is_set() or not self._inlet or self._step(self._inlet)
            intake.sieve.refresh()
            if intake.has_change and not STOP.is_set():
                self.finished = False
                break
            if self._closed_at(self._mark) > self._closed_at(state.mark_ms):
                break
        return None

    def _step(self, inlet: Inlet) -> bool:
        """Whether the run is over."""
        state, schedule = self.intake.state, self.intake.schedule
        inlet.poll(0.02 if self._proposal or self._until_idle else POLL_SECONDS)
        by_clock = self._mark if self._runs_away() else state.clock.time_ms
        wanted = self._closed_at(max(by_clock, state.close_ms))
        settled = wanted <= self._closed_at(self._complete_to)
        if not settled and not self._proposal:
            self._proposal = _Proposal(by_clock, state.close_ms, time.monotonic())
        if (proposal := self._proposal) and inlet.drained(proposal.since):
            self._complete_to = max(self._complete_to, min(proposal.by_clock, inlet.limit_ms), proposal.by_user)
            self._proposal = None
            settled = wanted == self._closed_at(max(proposal.by_clock, proposal.by_user))
        furthest = self._last_round or self._closed_at(self._mark) + _ROUNDS_IN_BATCH
        self._mark = max(self._mark, min(self._complete_to, schedule.deadline(furthest)))
        self._caught_up = settled and (self._mark >= self._complete_to or bool(self._last_round))
        return self._until_idle and inlet.at_rest(self._began) and (self._caught_up or bool(state.problems))

    def _runs_away(self) -> bool:
        state = self.intake.state
        last = min(self._closed_at(state.clock.time_ms), self.intake.sieve.rounds or NO_LIMIT)
        ahead = last - self._closed_at(self._complete_to)
        if ahead <= MAX_ROUNDS_AT_ONCE or self._last_round:
            state.runaway = None
            return False
        problem = (
            f"records from {iso(state.clock.time_ms)} would close {ahead:,} rounds at once, and the limit is "
            f"{MAX_ROUNDS_AT_ONCE:,}. If they came by mistake, use oimp undo. If start or round_length is wrong, "
            "begin again with oimp init."
        )
        if not state.runaway and not self._until_idle:
            log.warning("%s", problem)
        state.runaway = problem
        return True

    def _step_is_over(self) -> bool:
        """A change is a step. So is a run that stops when idle; in a job that runs on, an export or a round is."""
        step, state = self._steps.open, self.intake.state
        if not step or self.intake.close_is_pending:
            return False
        if step.change and self.intake.sieve.changes[step.change - 1].action != "close":
            return True
        if self._until_idle or not self._inlet:
            return self.finished and not STOP.is_set()
        closed_one = self._closed_at(state.mark_ms) > self._closed_at(step.before.mark_ms)
        is_export = None in step.files.values()  # a new file, and not just more lines from a collector
        return self._caught_up and (closed_one or is_export) and (not step.files or self._inlet.at_rest(self._read_at))
