"""Follows Jetstream from a place, through any number of connections, and gives each frame once."""

import asyncio
import queue
import random
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field
from enum import Enum, auto

from oimp_core.config.endpoints import Address, Endpoint, Version
from oimp_core.errors import InputError, excerpt, log
from oimp_core.formats.times import iso
from oimp_core.intake.source import SOON, in_background
from oimp_core.logs.summary import Fault
from oimp_core.sources.jetstream import Frame, Notice, Tracker, frame_of
from oimp_core.store.intake_state import Gap, StreamPosition

from .jetstream_socket import ANSWER_SECONDS, MAX_FRAME, CursorTooOld, Outage, Oversized, Refused, Socket

QUIET_SECONDS = 2.0  # without a frame, on a connection that answers pings, for the stream to count as read
QUIET_IN_REPLAY_SECONDS = 5.0  # if its last frame is old, since a server may pause to seek
STALL_SECONDS = 60.0  # reconnect after this long without a frame, even if pings are answered
BACK_OFF_SECONDS = (0.25, 30.0)
BLOCKS_AHEAD = 4
_TRIES_AT_START = 3
_LEAST_TIME_US = 10**15  # the server would read a smaller cursor as a seq
_MINUTE_US = 60_000_000
_FUTURE_US = 24 * 60 * _MINUTE_US  # a time further ahead is taken as wrong, and does not count as progress


@dataclass
class Block:
    place: StreamPosition  # after it
    read_to_us: int  # a time that two frames in a row have reached, repeats included
    skew_us: int  # how far the server's clock is ahead of ours
    frames: list[Frame] = field(default_factory=list)
    after_us: int = 0  # the time of the frame before them
    quiet_at: float | None = None  # a moment of `time.monotonic()` at which the server had nothing more
    gap: Gap | None = None
    fault: Fault | None = None


class _Start(Enum):
    """What we still have to learn from a new connection's first frames."""

    SAME_SEQ = auto()  # that the seq which we asked for is the frame that we had
    FIRST_TIME = auto()  # from when it replays
    GAP_END = auto()  # the same, after it has said that it cannot go back far enough
    FLOOR = auto()  # a frame that is not older than we asked for
    NOTHING = auto()


class _AskAgain(Exception):
    """Reconnect at once; the server has not failed."""


@dataclass
class _OversizedFrame:
    """A frame that is too large to receive."""

    after_us: int
    tries: int = 0
    passed_us: int | None = None  # a time that lies beyond it


class Subscriber:
    """Reads the stream in its own thread, and pauses while its queue of blocks is full."""

    def __init__(self, address: Address, place: StreamPosition, has_answered: threading.Event) -> None:
        """An outage is an error until `has_answered` is set, which the first successful connection does."""
        self._address, self._tracker, self._has_answered = address, Tracker(place), has_answered
        self._blocks: queue.Queue[Block] = queue.Queue(BLOCKS_AHEAD)
        self._is_closed = False
        self._failures = 0  # in a row
        self._oversized: _OversizedFrame | None = None
        self._read_to_us = self._heard_us = self._skew_us = self._opened_us = self._previous = 0
        self._start = _Start.NOTHING
        self._work = in_background(lambda: asyncio.run(self._run()))

    def take(self) -> Block | None:
        with suppress(queue.Empty):
            return self._blocks.get_nowait()
        if self._work.done():
            self._work.result()
        return None

    @property
    def has_given_up(self) -> bool:
        return self._work.done()

    def close(self) -> None:
        self._is_closed = True

    async def _run(self) -> None:
        following = asyncio.create_task(self._follow())
        while not (self._is_closed or following.done()):
            await asyncio.wait([following], timeout=0.2)
        if following.done():
            following.result()

    async def _follow(self) -> None:
        while True:
            try:
                socket, endpoint = await self._connect()
                with closing(socket):
                    await self._read(socket, endpoint)
            except _AskAgain:
                pass
            except Oversized:
                await self._get_around()
            except Outage as outage:
                await self._back_off(outage)

    async def _back_off(self, outage: Outage) -> None:
        self._failures += 1
        if self._has_answered.is_set():
            if self._failures == 1:
                log.warning("Jetstream at %s does not answer (%s). Trying again.", self._address.host, outage)
        elif self._failures >= _TRIES_AT_START:
            raise InputError(
                f"Jetstream at {self._address.host} cannot be reached: {outage}. Check the network, and the address "
                "under [source] in campaign.toml."
            )
        least, most = BACK_OFF_SECONDS
        pause = min(least * 2 ** min(self._failures - 1, 20), most) * random.uniform(0.5, 1)
        await asyncio.sleep(max(pause, outage.wait_seconds))

    async def _connect(self) -> tuple[Socket, Endpoint]:
        refusals = []
        for endpoint in self._address.endpoints:
            try:
                socket = await self._open(endpoint)
            except Refused as refusal:
                refusals.append(f"{refusal} for {endpoint.version.value}")
                continue
            self._has_answered.set()
            self._skew_us, self._heard_us, self._previous = int(socket.skew_seconds * 1e6), 0, 0
            self._opened_us = self._now_us()
            return socket, endpoint
        raise Outage("; ".join(refusals))

    async def _open(self, endpoint: Endpoint) -> Socket:
        tracker, max_bytes = self._tracker, MAX_FRAME if self._oversized else None
        self._start = _Start.FIRST_TIME
        if tracker.seq is not None and tracker.server == endpoint.url and endpoint.version == Version.V2:
            try:
                socket = await Socket.open(self._address, endpoint.asking(tracker.seq, max_bytes))
                self._start = _Start.SAME_SEQ
                return socket
            except CursorTooOld:
                self._start = _Start.GAP_END
        tracker.seq = None
        return await Socket.open(self._address, endpoint.asking(max(tracker.floor_us, _LEAST_TIME_US), max_bytes))

    async def _read(self, socket: Socket, endpoint: Endpoint) -> None:
        heard_at, pinged_at = time.monotonic(), 0.0
        while True:
            asked_at = time.monotonic()
            if contents := await socket.read():
                await self._pass_on(contents, endpoint)
                heard_at, pinged_at = time.monotonic(), 0.0
                continue
            if pinged_at:  # only now is it sure that no frame came before the pong
                await self._note_quiet(pinged_at)
                pinged_at = 0.0
                continue
            is_live = self._heard_us > self._now_us() - _MINUTE_US
            if asked_at - heard_at > STALL_SECONDS:
                raise _AskAgain
            if asked_at - heard_at > (QUIET_SECONDS if is_live else QUIET_IN_REPLAY_SECONDS):
                pinged_at = time.monotonic()
                await socket.ping()

    async def _note_quiet(self, moment: float) -> None:
        if self._start == _Start.SAME_SEQ:  # given a seq that it has not reached, the server reports no error
            raise self._by_time()
        block, self._failures = self._block(), 0
        block.quiet_at = moment
        if self._start == _Start.GAP_END:
            block.gap = self._gap_to(self._opened_us)
        await self._put(block)

    async def _pass_on(self, contents: list[bytes], endpoint: Endpoint) -> None:
        tracker, frames, gap = self._tracker, list[Frame](), None
        after_us, latest_us = tracker.time_us, self._now_us() + _FUTURE_US
        try:
            for content in contents:
                if isinstance(frame := frame_of(content, self._previous), Notice):
                    self._heed(frame)
                    continue
                self._previous = frame.digest
                if frame.time_us is not None and self._start != _Start.NOTHING:
                    gap = await self._begin_with(frame, frame.time_us, endpoint) or gap
                if not (self._is_in_rewind() or tracker.has_had(frame)):
                    if frame.seq is not None and tracker.seq is not None and frame.seq <= tracker.seq:
                        raise self._by_time()
                    tracker.take(frame, endpoint.url)
                    frames.append(frame)
                if frame.time_us is not None:
                    if (reached_us := min(self._heard_us, frame.time_us)) <= latest_us:
                        self._read_to_us = max(self._read_to_us, reached_us)
                    self._heard_us = frame.time_us
        finally:  # the tracker has moved over these frames, whatever came after them
            block = self._block()
            block.frames, block.after_us, block.gap = frames, after_us, gap
            await self._put(block)
        if frames:
            self._failures = 0
            self._drop_size_limit()

    def _is_in_rewind(self) -> bool:
        """Whether a replay is still repeating old frames. Frames without a time are then skipped too."""
        return self._start == _Start.FLOOR or (self._start == _Start.FIRST_TIME and self._tracker.last is not None)

    def _heed(self, notice: Notice) -> None:
        if notice.is_error:
            if self._start == _Start.SAME_SEQ:
                self._tracker.seq = None
            raise Outage(f"it ended the stream with {excerpt(notice.name)}")
        if notice.name == "OutdatedCursor" and self._start in (_Start.FIRST_TIME, _Start.SAME_SEQ):
            self._start, self._tracker.seq = _Start.GAP_END, None

    async def _begin_with(self, frame: Frame, time_us: int, endpoint: Endpoint) -> Gap | None:
        tracker, start = self._tracker, self._start
        if start == _Start.SAME_SEQ:
            if (frame.seq, frame.digest) != (tracker.seq, tracker.last):
                raise self._by_time()
            self._start = _Start.NOTHING
            return None
        self._start = _Start.FLOOR if time_us < tracker.floor_us else _Start.NOTHING
        if start == _Start.FIRST_TIME and endpoint.version == Version.V1:
            return self._gap_to(time_us) if await self._has_forgotten(endpoint, time_us) else None
        return self._gap_to(min(time_us, self._opened_us)) if start == _Start.GAP_END else None

    async def _has_forgotten(self, endpoint: Endpoint, first_us: int) -> bool:
        """Whether the server has dropped frames that we need. If it has an older one, the stream was just quiet."""
        tracker = self._tracker
        slack_us = _MINUTE_US if tracker.last is None else 0  # or else the last frame should have come again
        if first_us <= tracker.time_us + slack_us or self._opened_us <= tracker.time_us:
            return False
        url, end = endpoint.asking(_LEAST_TIME_US, MAX_FRAME), time.monotonic() + ANSWER_SECONDS
        with suppress(Outage), closing(await Socket.open(self._address, url)) as socket:
            while time.monotonic() < end:
                for content in await socket.read():
                    if isinstance(oldest := frame_of(content, 0), Frame) and oldest.time_us is not None:
                        return oldest.time_us > tracker.time_us
        return True

    def _gap_to(self, time_us: int) -> Gap | None:
        tracker = self._tracker
        gap = Gap(self._address.host, tracker.time_us, time_us, is_at_start=tracker.last is None)
        return gap if time_us > tracker.time_us else None

    def _by_time(self) -> _AskAgain:
        self._tracker.seq = None
        return _AskAgain()

    async def _get_around(self) -> None:
        """Gets past an oversized frame: asks the server to omit it, or else skips ever longer stretches of time."""
        tracker, gap, fault = self._tracker, None, None
        if not self._oversized or self._oversized.after_us != tracker.time_us:
            self._oversized = _OversizedFrame(tracker.time_us)
            place = f"{self._address.host}, the frame after {iso(tracker.time_us // 1000)}"
            fault = Fault(place, 0, f"larger than {MAX_FRAME >> 20} MB")
        else:
            tracker.floor_us, tracker.seq = tracker.time_us + 1000 * 2 ** min(self._oversized.tries, 40), None
            self._oversized.tries += 1
            gap = self._gap_to(tracker.floor_us)
        block = self._block()
        block.gap, block.fault = gap, fault
        await self._put(block)

    def _drop_size_limit(self) -> None:
        """Drops the size limit once the large frame is passed, since the server omits such frames silently."""
        if oversized := self._oversized:
            oversized.passed_us = oversized.passed_us or self._tracker.time_us
            if self._tracker.floor_us > oversized.passed_us:
                self._oversized = None
                raise _AskAgain

    def _now_us(self) -> int:
        """By the server's clock."""
        return time.time_ns() // 1000 + self._skew_us

    def _block(self) -> Block:
        return Block(self._tracker.place(), self._read_to_us, self._skew_us)

    async def _put(self, block: Block) -> None:
        while self._blocks.full():
            if self._is_closed:
                return
            await asyncio.sleep(SOON)
        self._blocks.put(block)
