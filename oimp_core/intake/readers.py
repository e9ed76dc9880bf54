"""Shares the reading of a source among readers, and each reading among the campaigns that want it.

A reader parses one stretch of a source, and filters it for each campaign. It keeps nothing and writes nothing of a
campaign's, so any number can work at once, and any request can be repeated.

A campaign takes the results in the order in which it asked for them. So it sees the same records in the same order
whoever has read them, and whichever other campaigns run beside it.
"""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice
from typing import NamedTuple, Protocol

import msgspec
import pyarrow as pa

from .. import files, wire
from ..errors import InputError, log
from ..formats.events import NeedsOption, Receipt
from ..formats.options import ReadOptions
from ..logs.summary import Fault
from ..store.intake_state import FileCursor
from .batches import BatchBuilder
from .filter import EventFilter, Filtered, filter_for_all, options_for

_USUAL_MESSAGE_BYTES = 2000
BACKLOG_BYTES = 32 << 20  # a smaller backlog is faster to read in this process than to hand to a reader
_AHEAD_REQUESTS, _AHEAD_SMALL_REQUESTS, _AHEAD_BYTES = 3, 32, 64 << 20  # for each reader, so that none runs dry
_DISTRUST_SECONDS = 600


class FileTask(msgspec.Struct, frozen=True, tag="file"):
    """What is new in a file."""

    name: str
    path: bytes  # since a file's name need not be UTF-8
    size: int
    modified: float
    before: FileCursor | None
    is_settled: bool
    events_taken: int = 0  # by a run that stopped in the middle of this task

    @property
    def weight(self) -> int:
        return max(self.size - (self.before.offset if self.before else 0), 0)


class KafkaTask(msgspec.Struct, frozen=True, tag="kafka"):
    brokers: str
    topic: str
    ranges: dict[int, tuple[int, int]]  # partition -> from this offset, up to but without that one

    @property
    def weight(self) -> int:
        return _USUAL_MESSAGE_BYTES * sum(stop - start for start, stop in self.ranges.values())


Task = FileTask | KafkaTask


class ReadRequest(msgspec.Struct):
    id: str
    task: Task
    filters: list[EventFilter] = msgspec.field(name="sieves")  # the key of a request that an upgrade finds in flight
    spool: str = ""  # where a reader in another process leaves the results


class ReadError(Enum):
    GONE = "gone"  # the file has been removed
    NEEDS_OPTION = "needs option"
    REFUSED = "refused"
    READER_LOST = "reader lost"


class ReadResult(msgspec.Struct, kw_only=True):
    """One block of the results of a request."""

    shares: list[Filtered] = []  # one for each of the request's filters
    events: int = 0  # before the filters
    receipts: list[Receipt] = []
    is_last: bool = False
    error: ReadError | None = None
    cause: str = ""
    # Of a file:
    is_continued: bool = False
    seen: FileCursor | None = None
    # Of messages:
    faults: list[Fault] = []
    reached: dict[int, int] = {}


Blocks = Iterator[tuple[pa.Table, ReadResult]]


def results_of(request: ReadRequest, read: Callable[[ReadOptions], Blocks]) -> Iterator[ReadResult]:
    filters = request.filters
    try:
        for events, result in read(options_for(filters)):
            if len(events):
                result.events, result.shares = len(events), filter_for_all(events, filters)
                filters = [
                    event_filter.knowing(share.learned)
                    for event_filter, share in zip(filters, result.shares, strict=True)
                ]
            yield result
    except InputError as error:
        kind = ReadError.NEEDS_OPTION if isinstance(error, NeedsOption) else ReadError.REFUSED
        question = error.question if isinstance(error, NeedsOption) else None  # the cause is stored, so without values
        cause = NeedsOption.asking(question.without_values()) if question and question.header else error
        yield ReadResult(is_last=True, error=kind, cause=str(cause))


@dataclass(frozen=True)
class Spool:
    """A scratch folder through which results come back. They hold the campaigns' events, and no text."""

    folder: str

    def put(self, request: ReadRequest, results: Iterator[ReadResult]) -> None:
        for number, result in enumerate(results):
            files.write(f"{self.folder}/{request.id}.{number}", wire.encode(result))

    def pop(self, request: ReadRequest, number: int) -> ReadResult | None:
        if not files.exists(path := f"{self.folder}/{request.id}.{number}"):
            return None
        result = wire.decode(files.read(path), ReadResult)
        files.remove(path)
        return result


class ReaderPool(Protocol):
    """Readers in other processes."""

    size: int
    takes_all: bool  # if False, the readers get work only when there is a backlog
    spool: Spool

    def send(self, request: ReadRequest) -> None: ...
    def has_lost(self, request: ReadRequest, waited_seconds: float) -> bool: ...
    def close(self) -> None: ...


class Delivery(NamedTuple):
    task: Task
    result: ReadResult
    share: Filtered | None


@dataclass(eq=False)
class _QueuedTask:
    """One campaign's wish for a task. Equal ones are joined into one `ReadRequest`."""

    queue: "ReadQueue"
    task: Task
    key: bytes  # the same for tasks that one parse can answer
    reading: "_Reading | None" = None
    filter: EventFilter | None = None  # that the reading uses
    deliveries: deque[Delivery] = field(default_factory=deque)
    has_begun: bool = False

    def leave_reading(self) -> None:
        reading, self.reading = self.reading, None
        self.deliveries.clear()
        if reading and not any(each.reading is reading for each in reading.tasks):
            reading.end()


@dataclass
class _Reading:
    request: ReadRequest
    tasks: list[_QueuedTask]
    here: Iterator[ReadResult] | None  # set if this process does the reading; None if the pool does
    results: int = 0
    awaited_since: float | None = None

    def end(self) -> None:
        """Frees the file or the connection now, and not when the garbage collector comes."""
        self.here, self.tasks = iter(()), []


class Dispatcher:
    def __init__(self, read: Callable[[ReadRequest], Iterator[ReadResult]], pool: ReaderPool | None = None) -> None:
        self._read, self._pool = read, pool
        self._waiting: dict[bytes, list[_QueuedTask]] = {}
        self._distrusted_until = 0.0

    def enqueue(self, queued: _QueuedTask) -> None:
        queued.leave_reading()
        self._waiting.setdefault(queued.key, []).append(queued)

    def withdraw(self, queued: _QueuedTask) -> None:
        if not queued.reading:
            self._waiting[queued.key].remove(queued)
            if not self._waiting[queued.key]:
                del self._waiting[queued.key]
        queued.leave_reading()

    def work_on(self, tasks: deque[_QueuedTask], backlog_bytes: int) -> None:
        """Keeps the readers busy with a queue's next tasks, and fetches what has come for its first."""
        pool, first = self._pool, tasks[0]
        if pool and (pool.takes_all or backlog_bytes >= BACKLOG_BYTES) and time.monotonic() > self._distrusted_until:
            ahead = 0
            for place, queued in enumerate(islice(tasks, pool.size * _AHEAD_SMALL_REQUESTS)):
                if place >= pool.size * _AHEAD_REQUESTS and ahead >= pool.size * _AHEAD_BYTES:
                    break
                ahead += queued.task.weight
                if not queued.reading:
                    pool.send(self._begin(queued, pool).request)
        reading = first.reading or self._begin(first, None)
        if not first.deliveries and (result := self._next_result(reading)):
            for place, queued in enumerate(reading.tasks):
                if queued.reading is reading:
                    queued.deliveries.append(
                        Delivery(queued.task, result, result.shares[place] if result.shares else None)
                    )
            result.shares = []  # so that a campaign that lags keeps only its own
            if result.is_last:
                reading.end()

    def _begin(self, queued: _QueuedTask, pool: ReaderPool | None) -> _Reading:
        tasks = self._waiting.pop(queued.key)
        filters = [each.queue.builder.filter for each in tasks]
        request = ReadRequest(uuid.uuid4().hex, queued.task, filters, pool.spool.folder if pool else "")
        reading = _Reading(request, tasks, None if pool else self._read(request))
        for each, event_filter in zip(tasks, filters, strict=True):
            each.reading, each.filter = reading, event_filter
        return reading

    def _next_result(self, reading: _Reading) -> ReadResult | None:
        if reading.here:
            return next(reading.here, ReadResult(is_last=True, error=ReadError.READER_LOST))
        assert self._pool
        now = time.monotonic()
        if result := self._pool.spool.pop(reading.request, reading.results):
            reading.results, reading.awaited_since = reading.results + 1, None
            return result
        reading.awaited_since = reading.awaited_since or now
        if not (now < self._distrusted_until or self._pool.has_lost(reading.request, now - reading.awaited_since)):
            return None
        if now > self._distrusted_until:
            log.warning("A reader does not answer. The job does the reading itself for a while. Nothing is lost.")
            self._distrusted_until = now + _DISTRUST_SECONDS
        reading.here = iter(()) if reading.results else self._read(reading.request)
        return None


class ReadQueue:
    """One campaign's tasks, in the order in which it takes their results."""

    def __init__(self, dispatcher: Dispatcher, builder: BatchBuilder) -> None:
        self.builder, self._dispatcher = builder, dispatcher
        self._tasks: deque[_QueuedTask] = deque()
        self._backlog_bytes = 0

    def __len__(self) -> int:
        return len(self._tasks)

    def ask(self, task: Task) -> None:
        key = msgspec.json.encode((task, self.builder.filter.options))
        self._tasks.append(_QueuedTask(self, task, key))
        self._dispatcher.enqueue(self._tasks[-1])
        self._backlog_bytes += task.weight

    def take(self) -> Delivery | None:
        """Gives the intake the next block of the first task, if it has come."""
        if not self._tasks:
            return None
        first = self._tasks[0]
        if first.reading and not first.has_begun and first.filter is not self.builder.filter:
            self._read_again()
        self._dispatcher.work_on(self._tasks, self._backlog_bytes)
        if not first.deliveries:
            return None
        delivery, first.has_begun = first.deliveries.popleft(), True
        if delivery.share:
            self.builder.take(delivery.share)
        if delivery.result.is_last:
            self._backlog_bytes -= self._tasks.popleft().task.weight
        return delivery

    def clear(self) -> None:
        while self._tasks:
            self._dispatcher.withdraw(self._tasks.pop())
        self._backlog_bytes = 0

    def _read_again(self) -> None:
        """Reads again what was read ahead with an older filter, which may have dropped events that are now wanted."""
        for queued in self._tasks:
            if queued.reading and queued.filter is not self.builder.filter:
                self._dispatcher.enqueue(queued)
