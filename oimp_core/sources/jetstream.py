"""Jetstream's frames: where each stands in the stream, and which a campaign has had. The layouts read their events."""

import time
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from ..store.intake_state import RECENT, SKEW_MS, StreamPosition

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


class Frame(NamedTuple):
    content: bytes
    digest: int  # of a commit, the same on every server and in both versions
    time_us: int | None  # none if it cannot be read
    seq: int | None


class Notice(NamedTuple):
    """A message from the server about the stream itself, such as an error."""

    name: str
    is_error: bool


class _Commit(msgspec.Struct, gc=False):
    collection: str | None = None
    rkey: str | None = None
    operation: str | None = None
    rev: str | None = None


class _Payload(_Commit, gc=False):
    type: str = msgspec.field(default="", name="$type")
    name: str = ""
    did: str | None = None
    seq: _Count | None = None
    time: Annotated[datetime, msgspec.Meta(tz=True)] | None = None


class _Head(msgspec.Struct, gc=False):
    type: str = msgspec.field(default="", name="$type")
    error: str = ""
    payload: _Payload | None = None
    did: str | None = None
    time_us: _Count | None = None
    commit: _Commit | None = None


_decode = msgspec.json.Decoder(_Head).decode


def frame_of(content: bytes, previous: int) -> Frame | Notice:
    """The digest of a frame without a time includes the `previous` digest, so that identical frames stay distinct."""
    try:
        head = _decode(content)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        head = _Head()
    did, commit, time_us, seq = head.did, head.commit, head.time_us, None
    if payload := head.payload:
        if payload.type.endswith("#info"):
            return Notice(payload.name, is_error=False)
        did, commit, seq = payload.did, payload, payload.seq
        time_us = (payload.time - _EPOCH) // _MICROSECOND if payload.time else None
    elif head.type == "error":
        return Notice(head.error, is_error=True)
    if time_us is None:
        identity = b"%d %b" % (previous, content)
    elif commit and commit.rkey:
        identity = f"{did} {commit.collection} {commit.rkey} {commit.operation} {commit.rev}".encode()
    else:
        identity = content
    return Frame(content, int.from_bytes(blake2b(identity, digest_size=8).digest(), signed=True), time_us, seq)


REWIND_US = 5_000_000  # by which two servers' times for one event may differ
_MAX_RECENT = 40_000


class Tracker:
    """Moves a place along the frames, and tells the new ones from the repeats."""

    def __init__(self, place: StreamPosition) -> None:
        self._recent = np.frombuffer(place.recent, RECENT)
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

    def place(self) -> StreamPosition:
        recent, self._fresh = np.concatenate([self._recent, np.array(self._fresh, RECENT)]), []
        oldest = self.floor_us - REWIND_US
        if len(recent) > _MAX_RECENT:
            oldest = max(oldest, int(np.partition(recent["time_us"], -_MAX_RECENT)[-_MAX_RECENT]))
            self.floor_us = max(self.floor_us, oldest)
        self._recent = recent[recent["time_us"] >= oldest]
        if len(self._times) > 2 * len(self._recent):
            self._times = self._indexed()
        return StreamPosition(
            floor_us=self.floor_us,
            time_us=self.time_us,
            last=self.last,
            server=self.server,
            seq=self.seq,
            recent=self._recent.tobytes(),
        )

    def _indexed(self) -> dict[int, int]:
        return dict(zip(self._recent["digest"].tolist(), self._recent["time_us"].tolist(), strict=True))
