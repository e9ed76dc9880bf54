"""Where a campaign stands in Jetstream, and which frames it has had."""

import time
from typing import Any

import msgspec
import numpy as np

from ..formats.times import iso
from .clock import SKEW_MS
from .jetstream_frames import Frame

KEY = "jetstream:"  # the key in the intake's cursors; all hosts share it, since a time is valid on any host
REWIND_US = 5_000_000  # by which two servers' times for one event may differ
_MAX_RECENT = 40_000
_RECENT = np.dtype([("time_us", "<i8"), ("digest", "<i8")])


class Place(msgspec.Struct, frozen=True, kw_only=True):
    floor_us: int  # where a replay by time begins
    time_us: int  # of the last frame, or the campaign's start
    last: int | None = None  # that frame's digest
    server: str = ""  # the server that sent the last frame
    seq: int | None = None  # the last frame's sequence number, valid only on that server
    recent: bytes = b""  # the time and the digest of each frame that a replay may bring again

    @classmethod
    def at_start(cls, start_ms: int) -> "Place":
        return cls(floor_us=start_ms * 1000, time_us=start_ms * 1000)

    def is_at(self, other: "Place") -> bool:
        return (self.server, self.time_us, self.last) == (other.server, other.time_us, other.last)

    def has_just_passed(self, other: "Place") -> bool:
        if self.server != other.server or other.last is None or not self.floor_us <= other.time_us <= self.time_us:
            return False
        return bool((np.frombuffer(self.recent, _RECENT)["digest"] == other.last).any())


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


class Cursor(msgspec.Struct):
    place: Place
    gaps: list[Gap] = []


def cursor_in(cursors: dict[str, Any]) -> Cursor | None:
    stored = cursors.get(KEY)
    return stored if stored is None or isinstance(stored, Cursor) else msgspec.convert(stored, Cursor)


class Tracker:
    """Moves a place along the frames, and tells the new ones from the repeats."""

    def __init__(self, place: Place) -> None:
        self._recent = np.frombuffer(place.recent, _RECENT)
        self._fresh: list[tuple[int, int]] = []
        self._times = self._indexed()
        self.floor_us, self.time_us, self.last = place.floor_us, place.time_us, place.last
        self.server, self.seq = place.server, place.seq

    def has_had(self, frame: Frame) -> bool:
        if (time_us := self._times.get(frame.digest)) is None:
            return False
        return frame.time_us is None or abs(frame.time_us - time_us) <= REWIND_US

    def take(self, frame: Frame, server: str) -> None:
        time_us = self.time_us if frame.time_us is None else frame.time_us
        self._times[frame.digest] = time_us
        self._fresh.append((time_us, frame.digest))
        if frame.time_us is not None:
            # A wrong time must not make a replay skip frames: use the earlier of two times, and never a future one.
            if (reached_us := min(self.time_us, time_us)) <= time.time_ns() // 1000 + 1000 * SKEW_MS:
                self.floor_us = max(self.floor_us, reached_us - REWIND_US)
            self.time_us, self.last, self.server, self.seq = time_us, frame.digest, server, frame.seq

    def place(self) -> Place:
        recent, self._fresh = np.concatenate([self._recent, np.array(self._fresh, _RECENT)]), []
        oldest = self.floor_us - REWIND_US
        if len(recent) > _MAX_RECENT:
            oldest = max(oldest, int(np.partition(recent["time_us"], -_MAX_RECENT)[-_MAX_RECENT]))
            self.floor_us = max(self.floor_us, oldest)
        self._recent = recent[recent["time_us"] >= oldest]
        if len(self._times) > 2 * len(self._recent):
            self._times = self._indexed()
        return Place(
            floor_us=self.floor_us,
            time_us=self.time_us,
            last=self.last,
            server=self.server,
            seq=self.seq,
            recent=self._recent.tobytes(),
        )

    def _indexed(self) -> dict[int, int]:
        return dict(zip(self._recent["digest"].tolist(), self._recent["time_us"].tolist(), strict=True))
