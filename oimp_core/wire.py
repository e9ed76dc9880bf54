"""The encoding of all messages and binary state: a version byte, then MessagePack with packed arrays."""

from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa
from isal import isal_zlib

from .errors import InputError, as_text

VERSION = 1
_ARRAY, _TABLE, _DEFLATED_ARRAY = 1, 2, 3
_COMPRESS_FROM_ROWS = 4096

T = TypeVar("T")


def encode(value: object) -> bytes:
    return bytes([VERSION]) + _ENCODER.encode(value)


def decode(data: bytes | memoryview, kind: type[T]) -> T:
    check_version(data[0] if data else 0, VERSION, "stored state")
    value: T = _decoder(kind).decode(memoryview(data)[1:])  # type: ignore[arg-type]
    return value


def check_version(found: object, known: int, what: str) -> None:
    if type(found) is int and found > known:
        raise InputError(f"{what} has format version {found}, and this oimp reads version {known}. Upgrade oimp.")
    if type(found) is not int or found != known:
        raise InputError(f"{what} has the version {found!r}, which no oimp writes. It should be the number {known}.")


def _pack(value: object) -> msgspec.msgpack.Ext | str:
    if isinstance(value, np.ndarray):
        layout = value.dtype.descr if value.dtype.names else value.dtype.str
        packed = msgspec.msgpack.encode((layout, value.tobytes()))
        if value.dtype.names and len(value) >= _COMPRESS_FROM_ROWS:  # events compress well; bare keys do not
            return msgspec.msgpack.Ext(_DEFLATED_ARRAY, isal_zlib.compress(packed, 1))
        return msgspec.msgpack.Ext(_ARRAY, packed)
    if isinstance(value, pa.Table):
        codec = pa.Codec("zstd", 1) if len(value) >= _COMPRESS_FROM_ROWS else None
        sink = pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
        with pa.ipc.new_stream(sink, value.schema, options=options) as writer:
            writer.write_table(value)
        return msgspec.msgpack.Ext(_TABLE, sink.getvalue().to_pybytes())
    return as_text(value)


def _unpack(code: int, data: memoryview) -> Any:
    if code == _TABLE:
        return pa.ipc.open_stream(bytes(data)).read_all()
    packed = isal_zlib.decompress(data) if code == _DEFLATED_ARRAY else data
    layout, content = msgspec.msgpack.decode(packed, type=tuple[str | list[tuple[str, str]], bytearray])
    return np.frombuffer(content, np.dtype(layout))


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, ext_hook=_unpack)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack)
