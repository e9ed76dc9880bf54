"""The interface between a campaign and its live source."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

NO_LIMIT = 2**63 - 1
BUSY, SOON, IDLE = 0.0, 0.01, 0.2  # seconds after which it is worth polling again
_CAMPAIGNS_AT_FULL_PACE = 50

T = TypeVar("T")


class SourceReader(ABC):
    """A source for one campaign. It keeps its position in `builder.state.cursors`, under a key like "kind:name"."""

    limit_ms = NO_LIMIT  # no round may close past this event time, since older records may yet come

    @abstractmethod
    def poll(self) -> float:
        """Passes new data to the builder, and returns the seconds until the next poll. Blocking would stall the job."""

    @abstractmethod
    def drained(self, since: float) -> bool:
        """Whether everything that the source held at `since`, a `time.monotonic()` value, has been read."""

    def at_rest(self, since: float) -> bool:
        """Whether an `--until-idle` run that began at `since` may stop now."""
        return self.drained(since)

    def acknowledge(self) -> None:  # noqa: B027
        """Called once everything that was read is safely stored."""

    @abstractmethod
    def close(self) -> None: ...


def spacing(campaigns: int) -> float:
    """The factor by which a job of many campaigns polls and commits less often, and reads more at a time.

    Each of these has a fixed cost for every campaign. Spaced out, their sum for a second or a message stays flat.
    """
    return max(campaigns / _CAMPAIGNS_AT_FULL_PACE, 1)


def in_background(work: Callable[[], T]) -> Future[T]:
    """For a call to a service that may be down. Unlike an executor's thread, it never holds up the exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
