"""Shares the reading among readers, and each reading among the campaigns that want it.

A campaign takes the results in the order in which it asked for them. So it sees the same records in the same order
whoever has read them, and whichever other campaigns run beside it.
"""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Protocol

import msgspec

from .intake import Intake, log
from .reader import Haul, Order, Spool, Task, Trouble
from .sieve import Sieve, Sifted

BACKLOG_BYTES = 32 << 20  # a smaller backlog is faster to read in this process than to hand to a reader
_AHEAD_ORDERS, _AHEAD_SMALL_ORDERS, _AHEAD_BYTES = 3, 32, 64 << 20  # for each reader, so that none runs dry
_DISTRUST_SECONDS = 600


class Crew(Protocol):
    """Readers in other processes."""

    size: int
    takes_all: bool  # if False, the readers get work only when there is a backlog
    spool: Spool

    def send(self, order: Order) -> None: ...
    def has_lost(self, order: Order, waited_seconds: float) -> bool: ...
    def close(self) -> None: ...


class Delivery(NamedTuple):
    task: Task
    haul: Haul
    share: Sifted | None


@dataclass(eq=False)
class _Request:
    line: "Line"
    task: Task
    key: bytes  # the same for requests that one parse can answer
    reading: "_Reading | None" = None
    sieve: Sieve | None = None  # that the reading uses
    deliveries: deque[Delivery] = field(default_factory=deque)
    has_begun: bool = False

    def leave_reading(self) -> None:
        reading, self.reading = self.reading, None
        self.deliveries.clear()
        if reading and not any(each.reading is reading for each in reading.requests):
            reading.end()


@dataclass
class _Reading:
    order: Order
    requests: list[_Request]
    here: Iterator[Haul] | None  # set if this process does the reading; None if the crew does
    hauls: int = 0
    awaited_since: float | None = None

    def end(self) -> None:
        """Frees the file or the connection now, and not when the garbage collector comes."""
        self.here, self.requests = iter(()), []


class Dispatcher:
    def __init__(self, read: Callable[[Order], Iterator[Haul]], crew: Crew | None = None) -> None:
        self._read, self._crew = read, crew
        self._waiting: dict[bytes, list[_Request]] = {}
        self._distrusted_until = 0.0

    def enqueue(self, request: _Request) -> None:
        request.leave_reading()
        self._waiting.setdefault(request.key, []).append(request)

    def withdraw(self, request: _Request) -> None:
        if not request.reading:
            self._waiting[request.key].remove(request)
            if not self._waiting[request.key]:
                del self._waiting[request.key]
        request.leave_reading()

    def work_on(self, requests: deque[_Request], backlog_bytes: int) -> None:
        """Keeps the readers busy with a line's next requests, and fetches what has come for its first."""
        crew, first = self._crew, requests[0]
        if crew and (crew.takes_all or backlog_bytes >= BACKLOG_BYTES) and time.monotonic() > self._distrusted_until:
            ahead = 0
            for place, request in enumerate(islice(requests, crew.size * _AHEAD_SMALL_ORDERS)):
                if place >= crew.size * _AHEAD_ORDERS and ahead >= crew.size * _AHEAD_BYTES:
                    break
                ahead += request.task.weight
                if not request.reading:
                    crew.send(self._begin(request, crew).order)
        reading = first.reading or self._begin(first, None)
        if not first.deliveries and (haul := self._next_haul(reading)):
            for place, request in enumerate(reading.requests):
                if request.reading is reading:
                    request.deliveries.append(Delivery(request.task, haul, haul.shares[place] if haul.shares else None))
            haul.shares = []  # so that a campaign that lags keeps only its own
            if haul.is_last:
                reading.end()

    def _begin(self, request: _Request, crew: Crew | None) -> _Reading:
        requests = self._waiting.pop(request.key)
        sieves = [each.line.intake.sieve for each in requests]
        order = Order(uuid.uuid4().hex, request.task, sieves, crew.spool.folder if crew else "")
        reading = _Reading(order, requests, None if crew else self._read(order))
        for each, sieve in zip(requests, sieves, strict=True):
            each.reading, each.sieve = reading, sieve
        return reading

    def _next_haul(self, reading: _Reading) -> Haul | None:
        if reading.here:
            return next(reading.here, Haul(is_last=True, trouble=Trouble.READER_LOST))
        assert self._crew
        now = time.monotonic()
        if haul := self._crew.spool.pop(reading.order, reading.hauls):
            reading.hauls, reading.awaited_since = reading.hauls + 1, None
            return haul
        reading.awaited_since = reading.awaited_since or now
        if not (now < self._distrusted_until or self._crew.has_lost(reading.order, now - reading.awaited_since)):
            return None
        if now > self._distrusted_until:
            log.warning("A reader does not answer. The job does the reading itself for a while. Nothing is lost.")
            self._distrusted_until = now + _DISTRUST_SECONDS
        reading.here = iter(()) if reading.hauls else self._read(reading.order)
        return None


class Line:
    """One campaign's tasks, in the order in which it takes their results."""

    def __init__(self, dispatcher: Dispatcher, intake: Intake) -> None:
        self.intake, self._dispatcher = intake, dispatcher
        self._requests: deque[_Request] = deque()
        self._backlog_bytes = 0

    def __len__(self) -> int:
        return len(self._requests)

    def ask(self, task: Task) -> None:
        key = msgspec.json.encode((task, self.intake.sieve.options))
        self._requests.append(_Request(self, task, key))
        self._dispatcher.enqueue(self._requests[-1])
        self._backlog_bytes += task.weight

    def take(self) -> Delivery | None:
        """Gives the intake the next block of the first task, if it has come."""
        if not self._requests:
            return None
        first = self._requests[0]
        if first.reading and not first.has_begun and first.sieve is not self.intake.sieve:
            self._sift_again()
        self._dispatcher.work_on(self._requests, self._backlog_bytes)
        if not first.deliveries:
            return None
        delivery, first.has_begun = first.deliveries.popleft(), True
        if delivery.share:
            self.intake.take(delivery.share)
        if delivery.haul.is_last:
            self._backlog_bytes -= self._requests.popleft().task.weight
        return delivery

    def clear(self) -> None:
        while self._requests:
            self._dispatcher.withdraw(self._requests.pop())
        self._backlog_bytes = 0

    def _sift_again(self) -> None:
        """Reads again what was read ahead with an older sieve, which may have dropped events that are now wanted."""
        for request in self._requests:
            if request.reading and request.sieve is not self.intake.sieve:
                self._dispatcher.enqueue(request)
