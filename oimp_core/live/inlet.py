"""The interface between a campaign and its live source."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

NO_LIMIT = 2**63 - 1
BUSY, SOON, IDLE = 0.0, 0.01, 0.2  # seconds after which it is worth polling again

STOP = threading.Event()  # set by Ctrl-C

T = TypeVar("T")


class Inlet(Protocol):
    """A source for one campaign. It reads its position from `intake.state.cursors`, and updates it there."""

    @property
    def limit_ms(self) -> int:
        """No round may close past this event time, since older records may yet come."""

    def poll(self) -> float:
        """Passes new data to the intake, and returns the seconds until the next poll. Blocking would stall the job."""

    def drained(self, since: float) -> bool:
        """Whether everything that the source held at `since`, a `time.monotonic()` value, has been read."""

    def at_rest(self, since: float) -> bool:
        """Whether an `--until-idle` run that began at `since` may stop now."""

    def acknowledge(self) -> None:
        """Called once everything that was read is safely stored."""

    def close(self) -> None: ...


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
