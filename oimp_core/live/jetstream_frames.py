"""Reads a Jetstream frame's position in the stream. `formats/layouts/bluesky.py` reads its event."""

from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from typing import Annotated, NamedTuple

import msgspec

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
