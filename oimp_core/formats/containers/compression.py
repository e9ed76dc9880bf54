"""gzip, bz2, xz and zstd, with many members too."""

import bz2
import lzma
import re
import sys
from collections.abc import Callable
from typing import Any

from isal import igzip_lib

from ..events import Damage
from .streams import CHUNK, Chunks

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_LONG_WINDOWS: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}  # as `zstd --long=31` packs dumps
_CODECS: list[tuple[str, re.Pattern[bytes], Callable[[], Any]]] = [
    ("gzip", re.compile(rb"\x1f\x8b"), lambda: igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)),
    ("bz2", re.compile(rb"BZh[1-9][1\x17]"), bz2.BZ2Decompressor),
    ("xz", re.compile(rb"\xfd7zXZ\0"), lzma.LZMADecompressor),
    (
        "zstd",
        re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
        lambda: zstd.ZstdDecompressor(options=_LONG_WINDOWS),
    ),
]
_CORRUPT: tuple[Any, ...] = (OSError, EOFError, igzip_lib.IsalError, lzma.LZMAError, zstd.ZstdError)


def decompressed(head: bytes, chunks: Chunks) -> Chunks | None:
    """None if the stream is not compressed. A cut or corrupt one gives what it can, then raises Damage."""
    for name, magic, make in _CODECS:
        if magic.match(head):
            return _inflate(name, make, chunks)
    return None


def _inflate(name: str, make: Callable[[], Any], chunks: Chunks) -> Chunks:
    decoder: Any = None
    size = 0
    for data in chunks:
        while data or (decoder and not decoder.needs_input):
            if decoder is None:
                if not (data := data.lstrip(b"\0")):  # members may be padded
                    break
                decoder = make()
            try:
                output = decoder.decompress(data, CHUNK // 4)
            except _CORRUPT as error:
                raise Damage(f"the {name} data is corrupt after {size:,} unpacked bytes ({error})") from None
            data, size = b"", size + len(output)
            if output:
                yield output
            if decoder.eof:
                data = decoder.unused_data
                decoder = None
    if decoder is not None:
        raise Damage(f"the {name} data is cut short after {size:,} unpacked bytes")
