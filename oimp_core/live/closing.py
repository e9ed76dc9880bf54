"""When a round closes: event time or the user makes it due, and then all that the source held by then must be read."""

import time
from enum import Enum, auto
from typing import NamedTuple

from ..campaign.terms import Schedule
from .inlet import Inlet

_ROUNDS_IN_BATCH = 100  # the most that one batch may close, so that a job can stop between batches


class Stage(Enum):
    OPEN = auto()  # no round is due
    DRAINING = auto()  # one is due, and the source may still hold records for it
    HELD = auto()  # the source is drained, but a writer has not finished
    CLOSING = auto()  # the rounds are complete, and more batches are needed to close them all


class _Due(NamedTuple):
    """The event times up to which the clock and the user want rounds closed."""

    by_clock: int
    by_user: int
    since: float


class Closing:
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

    def advance(self, inlet: Inlet, by_clock: int, by_user: int, last_round: int | None) -> None:
        """`last_round` is the last that may close, once the campaign has ended."""
        self.stage = self._drain(inlet, by_clock, by_user)
        furthest = last_round or self._schedule.closed_at(self.mark_ms) + _ROUNDS_IN_BATCH
        self.mark_ms = max(self.mark_ms, min(self.complete_to, self._schedule.deadline(furthest)))
        if self.has_caught_up and self.mark_ms < self.complete_to and not last_round:
            self.stage = Stage.CLOSING

    def _drain(self, inlet: Inlet, by_clock: int, by_user: int) -> Stage:
        closed_at = self._schedule.closed_at
        wanted = closed_at(max(by_clock, by_user))
        if not self._due and wanted <= closed_at(self.complete_to):
            return Stage.OPEN
        due = self._due = self._due or _Due(by_clock, by_user, time.monotonic())
        if not inlet.drained(due.since):
            return Stage.DRAINING
        self.complete_to, self._due = max(self.complete_to, min(due.by_clock, inlet.limit_ms), due.by_user), None
        if wanted > closed_at(max(due.by_clock, due.by_user)):  # further rounds fell due meanwhile
            return Stage.DRAINING
        return Stage.HELD if wanted > closed_at(self.complete_to) else Stage.OPEN
