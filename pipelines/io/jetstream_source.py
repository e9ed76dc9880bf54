"""Jetstream as a source. Campaigns that stand at the same place share a connection and a parse."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from oimp_core.config.endpoints import Address
from oimp_core.formats.events import Receipt, Reject
from oimp_core.formats.times import iso
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.filter import EventFilter, Filtered, filter_for_all, options_for
from oimp_core.intake.source import BUSY, IDLE, NO_LIMIT, SourceReader
from oimp_core.logs.summary import Fault
from oimp_core.sources.jetstream import Frame
from oimp_core.sources.messages import faults_of, parse_messages
from oimp_core.store.intake_state import JETSTREAM, Gap, JetstreamCursor, StreamPosition

from .jetstream_subscriber import BLOCKS_AHEAD, Block, Subscriber

_DISORDER_US = 1_000_000  # by which a frame may lie behind an earlier one


class _Share(NamedTuple):
    filter: EventFilter
    filtered: Filtered
    receipt: Receipt
    faults: list[Fault]


def _shares(host: str, frames: Sequence[Frame], after_us: int, filters: Sequence[EventFilter]) -> list[_Share]:
    def place(at: int) -> str:
        if (frame := frames[at]).seq is not None:
            return f"{host}, seq {frame.seq}"
        if frame.time_us is not None:
            return f"{host}, time_us {frame.time_us}"
        before = next((time_us for back in range(at, -1, -1) if (time_us := frames[back].time_us)), after_us)
        return f"{host}, the frame after {iso(before // 1000)}"

    parsed = parse_messages([frame.content for frame in frames], host, options_for(filters))
    faults, filtered = faults_of(parsed, place), filter_for_all(parsed.events, filters)
    return [
        _Share(event_filter, each, parsed.receipt, faults) for event_filter, each in zip(filters, filtered, strict=True)
    ]


class SharedConnection:
    """The campaigns on one connection."""

    def __init__(self, subscriber: Subscriber, place: StreamPosition) -> None:
        self.subscriber = subscriber
        self.place = place  # after the last block that was handed out
        self.members: list[JetstreamSource] = []


class ConnectionPool:
    """A job's connections to one address."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._connections: dict[JetstreamSource, SharedConnection] = {}
        self._has_answered = threading.Event()

    def join(self, source: "JetstreamSource") -> None:
        alike = (each for each in self._connections.values() if each.place.is_at(source.place))
        connection = next((each for each in alike if not each.subscriber.has_given_up), None)
        self._attach(
            source,
            connection or SharedConnection(Subscriber(self.address, source.place, self._has_answered), source.place),
        )

    def leave(self, source: "JetstreamSource") -> None:
        source.waiting.clear()
        source.is_ahead = False
        if connection := self._connections.pop(source, None):
            connection.members.remove(source)
            if not connection.members:
                connection.subscriber.close()

    def fetch(self, source: "JetstreamSource") -> None:
        """Hands the next block, if there is one, to all of that source's connection."""
        if source not in self._connections:
            self.join(source)
        self._merge(self._connections[source])
        connection = self._connections[source]
        if not (block := connection.subscriber.take()):
            return
        connection.place = block.place
        for lagging in [each for each in connection.members if len(each.waiting) >= BLOCKS_AHEAD]:
            self.leave(lagging)  # it will go on from its own place
        shares: dict[JetstreamSource, _Share] = {}
        readers = [each for each in connection.members if block.frames and not each.is_ahead]
        for each in readers:
            each.builder.config.refresh()
        while readers:
            alike = [each for each in readers if each.builder.filter.options == readers[0].builder.filter.options]
            readers = [each for each in readers if each not in alike]
            filters = [each.builder.filter for each in alike]
            shares |= zip(alike, _shares(self.address.host, block.frames, block.after_us, filters), strict=True)
        for each in connection.members:
            each.waiting.append((block, shares.get(each)))

    def _merge(self, connection: SharedConnection) -> None:
        """Moves a connection's members onto one that is just behind it. They then skip the frames they have had."""
        if any(each.waiting or each.is_ahead for each in connection.members):
            return
        for other in dict.fromkeys(self._connections.values()):
            if (
                other is not connection
                and connection.place.has_just_passed(other.place)
                and not other.subscriber.has_given_up
            ):
                for each in list(connection.members):
                    self.leave(each)
                    self._attach(each, other)
                    each.is_ahead = not connection.place.is_at(other.place)
                return

    def _attach(self, source: "JetstreamSource", connection: SharedConnection) -> None:
        self._connections[source] = connection
        connection.members.append(source)


class JetstreamSource(SourceReader):
    def __init__(self, pool: ConnectionPool, builder: BatchBuilder) -> None:
        self._pool, self.builder = pool, builder
        self._cursor = builder.state.jetstream_cursor() or JetstreamCursor(
            StreamPosition.at_start(builder.schedule.start_ms)
        )
        builder.state.cursors[JETSTREAM] = self._cursor
        self.waiting: deque[tuple[Block, _Share | None]] = deque()
        self.is_ahead = False  # of its connection
        self._complete_us = self._skew_us = 0
        self._quiet_at = -float("inf")
        self.limit_ms = 0
        pool.join(self)

    @property
    def place(self) -> StreamPosition:
        return self._cursor.place

    def poll(self) -> float:
        if not self.waiting:
            self._pool.fetch(self)
        if not self.waiting:
            return IDLE / 2
        block, share = self.waiting.popleft()
        frames = self._own_frames(block) if self.is_ahead else block.frames
        if frames is not None:
            self._take(block, frames, share)
        return BUSY

    def drained(self, since: float) -> bool:
        """The stream runs in order of time, so only a round that the user closes need wait for the present."""
        return not self.builder.close_is_pending or self.at_rest(since)

    def at_rest(self, since: float) -> bool:
        since_us = (time.time() - (time.monotonic() - since)) * 1e6 + self._skew_us
        return self._quiet_at >= since or self._complete_us >= since_us

    def close(self) -> None:
        self._pool.leave(self)

    def _own_frames(self, block: Block) -> list[Frame] | None:
        """The block's frames after this campaign's last one, or None while its connection has not reached it."""
        digests = [frame.digest for frame in block.frames]
        if self.place.last in digests and not block.gap:
            self.is_ahead = False
            return block.frames[digests.index(self.place.last) + 1 :]
        if block.gap or block.quiet_at or block.place.floor_us > self.place.time_us:
            self._pool.leave(self)  # that frame is not coming
        return None

    def _take(self, block: Block, frames: list[Frame], share: _Share | None) -> None:
        builder, host = self.builder, self._pool.address.host
        if frames:
            if not share or share.filter is not builder.filter:
                share = _shares(host, frames, self.place.time_us, [builder.filter])[0]
            builder.take(share.filtered)
            builder.account(share.receipt, share.faults)
        if block.fault:
            builder.account(Receipt(host, rejects=[Reject(0, block.fault.reason)]), [block.fault])
        if block.gap:
            self._note(block.gap)
        self._cursor.place, self._skew_us = block.place, block.skew_us
        self._complete_us = max(self._complete_us, block.read_to_us - _DISORDER_US)
        self._quiet_at = block.quiet_at or self._quiet_at
        self.limit_ms = NO_LIMIT if block.quiet_at else self._complete_us // 1000

    def _note(self, gap: Gap) -> None:
        """A gap's end may be learned later than its start."""
        others = [each for each in self._cursor.gaps if each.from_us != gap.from_us]
        if len(others) == len(self._cursor.gaps):
            self.builder.warn(str(gap))
        self._cursor.gaps = [*others, gap]
