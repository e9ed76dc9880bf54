"""Drives a source: takes in what it has, decides when a round is complete, and makes each batch durable."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..campaign.folder import to_json
from ..campaign.held import MAX_ROWS
from ..campaign.messages import Batch
from .intake import Intake
from .journal import Journal
from .settings import Settings

NO_LIMIT = 2**63 - 1
POLL_SECONDS = 0.2
COMMIT_SECONDS = 2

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
        self, folder: str, settings: Settings, number: int, open_inlet: Callable[[Intake], Inlet], until_idle: bool
    ) -> None:
        """The journal must end just before batch `number`."""
        self._journal, self._until_idle = Journal(folder), until_idle
        self.intake = Intake(folder, settings, self._journal.load_state())
        state = self.intake.state
        if state.batches > number:
            raise self._journal.missing(number)
        if state.batches < number:  # the last run died between a batch and its state
            if not (last := self._journal.get(number - 1)):
                raise self._journal.missing(number - 1)
            state.batches, state.mark_ms = number, last.event_time
            state.clock.time_ms = max(state.clock.time_ms, last.event_time)
        state.problems = []
        self._inlet = open_inlet(self.intake)
        self._began, self._saved = time.monotonic(), b""
        self._mark, self._closed_at = state.mark_ms, self.intake.schedule.closed_at
        self._proposal: _Proposal | None = None
        self.finished = False
        self.overtaken = False

    def next_batch(self) -> Batch | None:
        """Reads for a few seconds at most, and less if a round closes."""
        state, end = self.intake.state, time.monotonic() + COMMIT_SECONDS
        while state.batches and not self.finished and time.monotonic() < end and self.intake.rows < MAX_ROWS:
            self.finished = STOP.is_set() or self._step()
            if self._closed_at(self._mark) > self._closed_at(state.mark_ms):
                break
        batch = self.intake.seal(self._mark)
        if batch and not self._journal.append(batch):
            self.overtaken = True
            return None
        if (content := to_json(state)) != self._saved:
            self._journal.save_state(state)
            self._saved = content
        self._inlet.acknowledge()
        return batch

    def close(self) -> None:
        self._inlet.close()

    def _step(self) -> bool:
        """Whether the run is over."""
        state, inlet = self.intake.state, self._inlet
        self.intake.sieve.refresh()
        self.intake.take_changes()
        inlet.poll(0.02 if self._proposal or self._until_idle else POLL_SECONDS)
        wanted = self._closed_at(max(state.clock.time_ms, state.close_ms))
        settled = wanted <= self._closed_at(self._mark)
        if not settled and not self._proposal:
            self._proposal = _Proposal(state.clock.time_ms, state.close_ms, time.monotonic())
        if (proposal := self._proposal) and inlet.drained(proposal.since):
            self._mark = max(self._mark, min(proposal.by_clock, inlet.limit_ms), proposal.by_user)
            self._proposal = None
            settled = wanted == self._closed_at(max(proposal.by_clock, proposal.by_user))
        return self._until_idle and inlet.at_rest(self._began) and (settled or bool(state.problems))
