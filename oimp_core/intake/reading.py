"""A reader's work: it reads one stretch of a source, parses it once, and filters it for each campaign that wants it.

It keeps nothing and writes nothing of a campaign's, so any number can work at once, and any request can be repeated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

import msgspec
import pyarrow as pa

from .. import files, wire
from ..errors import InputError
from ..formats.events import NeedsOption, Receipt
from ..formats.options import ReadOptions
from ..logs.summary import Fault
from ..store.intake_state import FileCursor
from .filter import EventFilter, Filtered, filter_for_all, options_for

_USUAL_MESSAGE_BYTES = 2000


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
        yield ReadResult(is_last=True, error=kind, cause=str(error))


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
