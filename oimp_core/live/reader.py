"""A reader's work: it reads one stretch of a source, parses it once, and sifts it for each campaign that wants it.

It keeps nothing and writes nothing of a campaign's, so any number can work at once, and any order can be given again.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

import msgspec
import pyarrow as pa

from .. import files, wire
from ..errors import InputError
from ..formats.events import EVENTS, NeedsOption, Receipt
from ..formats.options import ReadOptions
from ..logs.summary import Fault
from .growing import Seen, Visit
from .sieve import Sieve, Sifted, options_for, sift_for_all

_USUAL_MESSAGE_BYTES = 2000


class FileTask(msgspec.Struct, frozen=True, tag="file"):
    """What is new in a file."""

    name: str
    path: bytes  # since a file's name need not be UTF-8
    size: int
    modified: float
    before: Seen | None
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


class Order(msgspec.Struct):
    id: str
    task: Task
    sieves: list[Sieve]
    spool: str = ""  # where a reader in another process leaves the hauls


class Trouble(Enum):
    GONE = "gone"  # the file has been removed
    NEEDS_OPTION = "needs option"
    REFUSED = "refused"
    READER_LOST = "reader lost"


class Haul(msgspec.Struct, kw_only=True):
    """One block of the results of an order."""

    shares: list[Sifted] = []  # one for each of the order's sieves
    events: int = 0  # before the sifting
    receipts: list[Receipt] = []
    is_last: bool = False
    trouble: Trouble | None = None
    cause: str = ""
    # Of a file:
    is_continued: bool = False
    seen: Seen | None = None
    # Of messages:
    faults: list[Fault] = []
    reached: dict[int, int] = {}


Blocks = Iterator[tuple[pa.Table, Haul]]


def file_blocks(task: FileTask, options: ReadOptions) -> Blocks:
    entry = files.Entry(os.fsdecode(task.path), task.size, task.modified)
    visit, to_skip = Visit(task.name, entry, task.before, settled=task.is_settled), task.events_taken
    try:
        for events in visit.new_events(options):
            yield events.slice(min(to_skip, len(events))), Haul(is_continued=visit.is_continued)
            to_skip = max(to_skip - len(events), 0)
    except FileNotFoundError:
        yield EVENTS.empty_table(), Haul(is_last=True, trouble=Trouble.GONE)
    except OSError as error:
        raise InputError(f"{task.name} cannot be read: {error.strerror}.") from None
    else:
        last = Haul(is_last=True, receipts=visit.receipts, is_continued=visit.is_continued, seen=visit.seen)
        yield EVENTS.empty_table(), last


def hauls_of(order: Order, read: Callable[[ReadOptions], Blocks]) -> Iterator[Haul]:
    sieves = order.sieves
    try:
        for events, haul in read(options_for(sieves)):
            if len(events):
                haul.events, haul.shares = len(events), sift_for_all(events, sieves)
                sieves = [sieve.knowing(share.learned) for sieve, share in zip(sieves, haul.shares, strict=True)]
            yield haul
    except InputError as error:
        trouble = Trouble.NEEDS_OPTION if isinstance(error, NeedsOption) else Trouble.REFUSED
        yield Haul(is_last=True, trouble=trouble, cause=str(error))


@dataclass(frozen=True)
class Spool:
    """A scratch folder through which hauls come back. They hold the campaigns' events, and no text."""

    folder: str

    def put(self, order: Order, hauls: Iterator[Haul]) -> None:
        for number, haul in enumerate(hauls):
            files.write(f"{self.folder}/{order.id}.{number}", wire.encode(haul))

    def pop(self, order: Order, number: int) -> Haul | None:
        if not files.exists(path := f"{self.folder}/{order.id}.{number}"):
            return None
        haul = wire.decode(files.read(path), Haul)
        files.remove(path)
        return haul
