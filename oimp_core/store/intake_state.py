"""All that the intake remembers between two batches: its event time, its counts, and where each source stands."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import msgspec
import numpy as np
from isal import isal_zlib

from ..campaign.terms import Schedule
from ..config.endpoints import SOURCES
from ..formats.containers import streams
from ..formats.containers.streams import HEAD
from ..formats.times import iso
from ..ids import MISSING, Ints, distinct
from ..logs.summary import Summary

MAX_STEP_ROUNDS = 3
CONFIRMING_RECORDS = 3
SKEW_MS = 300_000  # how far two correct clocks may differ
_MAX_DOUBTED = 256
VERSION = 1
RECENT = np.dtype([("time_us", "<i8"), ("digest", "<i8")])
JETSTREAM = "jetstream:"  # the key of its cursor; all hosts share it, since a time is valid on any host


class Watermark(msgspec.Struct):
    """One record may move the time by a few rounds, and not into the future. A larger move takes three records."""

    time_ms: int
    doubted: list[tuple[int, int]] = []  # (time, record) pairs that are too far ahead to accept yet

    def advance_to(self, time_ms: int, now_ms: int) -> int:
        """Advances to a trusted time, such as a collector's mark, capped at the present. Returns the capped time."""
        time_ms = min(time_ms, now_ms + SKEW_MS)
        self.time_ms = max(self.time_ms, time_ms)
        self.doubted = [each for each in self.doubted if each[0] > self.time_ms]
        return time_ms

    def observe(self, times: Ints, records: Ints, round_ms: int, now_ms: int) -> None:
        """`records` identifies each record, so that duplicates count only once towards a large move."""
        step, present = MAX_STEP_ROUNDS * round_ms, now_ms + SKEW_MS
        plausible = times[times <= min(self.time_ms + step, present)]
        self.time_ms = int(plausible.max(initial=self.time_ms))
        ahead = times > self.time_ms
        if not self.doubted and not ahead.any():
            return
        pairs = np.concatenate((np.array(self.doubted, np.int64).reshape(-1, 2), np.c_[times[ahead], records[ahead]]))
        pairs = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]
        pairs = pairs[np.r_[True, (pairs[1:] != pairs[:-1]).any(axis=1)]]
        for run in np.split(pairs[:, 0], np.flatnonzero(np.diff(pairs[:, 0]) > step) + 1):
            past = run[run <= present]
            follows_on = run[0] - self.time_ms <= step
            if len(past) >= (1 if follows_on else CONFIRMING_RECORDS):
                self.time_ms = max(self.time_ms, int(past[-1]))
            if (
                follows_on and len(run) >= CONFIRMING_RECORDS
            ):  # allows trial data with future dates, if it has no large gap
                self.time_ms = max(self.time_ms, int(run[-CONFIRMING_RECORDS]))
        self.doubted = [(time, record) for time, record in pairs[pairs[:, 0] > self.time_ms][:_MAX_DOUBTED].tolist()]


def time_samples(times: Ints, records: Ints, round_ms: int, now_ms: int) -> tuple[Ints, Ints]:
    """A small sample that moves a clock as far as all the records would: the first and last few of each period."""
    moments = distinct(times)
    stretches = 2 * (moments // round_ms) + (moments > now_ms + SKEW_MS)
    rows = np.flatnonzero(np.isin(times, moments[_near_an_end(stretches)]))
    rows = rows[np.lexsort((records[rows], times[rows]))]
    times, records = times[rows], records[rows]
    is_new = np.r_[True, (times[1:] != times[:-1]) | (records[1:] != records[:-1])][: len(rows)]
    keep = np.flatnonzero(is_new)[_near_an_end(times[is_new])]
    return times[keep], records[keep]


def _near_an_end(groups: Ints) -> Ints:
    """In a sorted array, the places of the first and the last few of each value."""
    places = np.arange(len(groups))
    from_first, to_last = places - groups.searchsorted(groups), groups.searchsorted(groups, "right") - 1 - places
    return np.flatnonzero(np.minimum(from_first, to_last) < CONFIRMING_RECORDS)


class Span(msgspec.Struct, frozen=True, array_like=True):
    """How the times of some records run, in the order in which they were written."""

    first: int
    last: int
    least: int
    most: int
    setback: int  # the most by which a time is earlier than one written before it

    @classmethod
    def of(cls, times: Ints) -> "Span | None":
        if not len(times):
            return None
        latest = np.maximum.accumulate(times)
        return cls(*map(int, (times[0], times[-1], times.min(), latest[-1], (latest - times).max())))

    def complete_to(self, tolerance_ms: int, before: int = MISSING) -> int:
        """How far a stream that has more to come is complete: to its latest time if it runs in order, else not at all.

        It was complete to `before` until these records came.
        """
        start, setback = (self.first, 0) if before == MISSING else (before, before - self.least)
        in_order = self.last >= start and max(self.setback, setback) <= max(tolerance_ms, 60_000)
        return max(self.most, before) if in_order else MISSING


class FileCursor(msgspec.Struct):
    """JSON lines are read on from `offset`. Other files are read again, and what was counted before is passed over."""

    size: int = 0
    modified: float = 0
    checksum: int = 0  # of samples of the first `size` bytes, to tell growth from replacement
    offset: int = 0
    lines: int = 0
    events: int = 0
    records: int = 0
    rejects: int = 0
    cut: bool = False  # it ends in the middle of a record, which waits
    damaged: bool = False
    skipped: str | None = None
    crc: int | None = None  # of all its bytes, to know it again after a copy has given it another date
    open_ended: bool = True  # its last line was taken without a newline, and so may have been unfinished

    def begins(self, file: BinaryIO, size: int) -> bool:
        """Whether the file still starts with what was read."""
        if size < self.size or self.checksum != sampled_checksum(file, self.size):
            return False
        if size > self.size:
            return True
        return self.crc == whole_checksum(file, 0, size) if self.crc is not None else self.cut or size <= 16 * HEAD


def bytes_between(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def sampled_checksum(file: BinaryIO, size: int) -> int:
    """Of all of a file up to 1 MiB, and of 17 stretches of a larger one."""
    spots = range(0, size, max(size // 16, HEAD))
    return zlib.crc32(b"".join(bytes_between(file, at, min(at + HEAD, size)) for at in (*spots, max(size - HEAD, 0))))


def whole_checksum(file: BinaryIO, start: int, stop: int, crc: int = 0) -> int:
    for chunk in streams.stretch(file, start, stop):
        crc = isal_zlib.crc32(chunk, crc)
    return crc


class StreamPosition(msgspec.Struct, frozen=True, kw_only=True):
    floor_us: int  # where a replay by time begins
    time_us: int  # of the last frame, or the campaign's start
    last: int | None = None  # that frame's digest
    server: str = ""  # the server that sent the last frame
    seq: int | None = None  # the last frame's sequence number, valid only on that server
    recent: bytes = b""  # the time and the digest of each frame that a replay may bring again

    @classmethod
    def at_start(cls, start_ms: int) -> "StreamPosition":
        return cls(floor_us=start_ms * 1000, time_us=start_ms * 1000)

    def is_at(self, other: "StreamPosition") -> bool:
        return (self.server, self.time_us, self.last) == (other.server, other.time_us, other.last)

    def has_just_passed(self, other: "StreamPosition") -> bool:
        if self.server != other.server or other.last is None or not self.floor_us <= other.time_us <= self.time_us:
            return False
        return bool((np.frombuffer(self.recent, RECENT)["digest"] == other.last).any())


class Gap(msgspec.Struct, frozen=True):
    host: str
    from_us: int
    to_us: int
    is_at_start: bool = False

    def __str__(self) -> str:
        cause = "The campaign began before the oldest data on the server, so it" if self.is_at_start else "It"
        return (
            f"Jetstream at {self.host} has a gap. {cause} could not replay from {iso(self.from_us // 1000)} to "
            f"{iso(self.to_us // 1000)}. Posts and reposts of that time are not counted."
        )


class JetstreamCursor(msgspec.Struct):
    place: StreamPosition
    gaps: list[Gap] = []


class Learned(msgspec.Struct):
    """Facts from earlier records that are remembered, since later records may not repeat them."""

    authors: dict[int, str] = {}  # key -> the member of the roster whose handle went with it
    posts: set[int] = set()  # the other versions of the posts that the filter lists

    def __or__(self, later: "Learned") -> "Learned":
        return Learned(later.authors | self.authors, self.posts | later.posts)


class IntakeState(msgspec.Struct, kw_only=True):
    version: int = VERSION
    clock: Watermark
    mark_ms: int = MISSING  # the last progress mark
    close_ms: int = MISSING  # the mark that `oimp close` asked for
    batches: int = 0
    changes: int = 0
    reject_files: int = 0
    summary: Summary = msgspec.field(default_factory=Summary)
    kept: int = 0  # events of the roster's posts, duplicates included
    authorless: int = 0
    untimed: int = 0
    retweets: int = 0  # and other activations, of anyone
    default_count: list[str] = []  # the one kind in the first exports, if they had no repost
    counted: set[str] = set()  # the kinds of which an activation has been counted
    has_spelt_users: bool = False  # some were counted under names with capitals
    typed_retweets: int = 0
    handles: dict[str, str] = {}
    problems: list[str] = []  # what keeps the source from being read to its end just now
    cursors: dict[str, Any] = {}  # where each source stands
    learned: Learned = msgspec.field(default_factory=Learned)
    seen: set[str] = set()  # the members for whom a post or retweet has been read
    runaway: str | None = None  # the message for the user, if event time would close too many rounds at once
    excluded: int = 0  # retweets by users who never count
    complete_to_ms: int | None = None  # the time up to which `oimp collect` last reported the data complete
    unfinished: dict[int, int] = {}  # events taken so far from each partly read file, by `FolderSource._mark_of`
    origins: dict[str, list[str | None]] = {}  # of a Kafka cursor: the ids of its cluster and its topic
    late_rows: dict[int, int] = {}  # rows for rounds that had closed, by the round that was open when they came
    orders_round: int = 0  # the round that was open when the last order came
    revenue_currency: str | None = None

    @property
    def faults(self) -> list[str]:
        """All that keeps rounds from closing."""
        return [*self.problems, *filter(None, [self.runaway])]

    def kinds_to_count(self, chosen: Sequence[str]) -> Sequence[str]:
        return chosen or self.default_count or ["repost"]

    @classmethod
    def at_start(cls, schedule: Schedule) -> "IntakeState":
        return cls(clock=Watermark(schedule.start_ms))

    def copy(self, *, cursors: bool) -> "IntakeState":
        kept = self if cursors else msgspec.structs.replace(self, cursors={})
        return msgspec.json.decode(msgspec.json.encode(kept), type=IntakeState)

    def file_cursors(self) -> Iterator[tuple[str, FileCursor]]:
        """Of all folders. The key of any other source's cursor starts with its kind and a colon."""
        for key, cursor in self.cursors.items():
            if not key.startswith(tuple(f"{kind}:" for kind in SOURCES)):
                yield from msgspec.convert(cursor, dict[str, FileCursor]).items()

    def jetstream_cursor(self) -> JetstreamCursor | None:
        return msgspec.convert(self.cursors[JETSTREAM], JetstreamCursor) if JETSTREAM in self.cursors else None
