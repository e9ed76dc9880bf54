"""Streams of bytes: looking ahead, decompressing, turning any encoding into UTF-8, and cutting into lines."""

import bz2
import codecs
import io
import lzma
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO, TypeVar

import numpy as np
from isal import igzip_lib

from ..events import Damage

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK = 1 << 20
HEAD = 1 << 16  # bytes that are looked at to detect the format
MAX_LINE = 64 << 20
TOO_LONG = b"\0too long\n"  # stands for a line that was skipped; compared by identity
TOO_LONG_REASON = f"longer than the limit of {MAX_LINE >> 20} MiB"
T = TypeVar("T")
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
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


Chunks = Iterator[bytes]


def chunks_of(file: BinaryIO | io.BufferedIOBase) -> Chunks:
    return iter(lambda: file.read(CHUNK), b"")


def stretch(file: BinaryIO, start: int, stop: int) -> Chunks:
    for position in range(start, stop, CHUNK):
        file.seek(position)
        yield file.read(min(CHUNK, stop - position))


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """At least `size` bytes, if there are that many, and the stream from its start."""
    head = b""
    try:
        while len(head) < size and (chunk := next(chunks, None)) is not None:
            head += chunk
    except Damage as damage:
        if not head:
            raise
        return head, ending_in([head], damage)
    return head, chain([head], chunks)


def ending_in(items: list[T], damage: Damage) -> Iterator[T]:
    yield from items
    raise damage


class ChunkFile(io.RawIOBase):
    """A stream of chunks as a file, for libraries that want one."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest and (chunk := next(self._chunks, None)) is not None:
            self._rest = memoryview(chunk)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def line_blocks(chunks: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Lines with their ends, a block at a time. Memory stays bounded however long a line is."""
    begun: list[bytes] = []
    size = 0

    def finish(end: bytes) -> bytes:
        return TOO_LONG if size + len(end) > MAX_LINE else b"".join([*begun, end])

    for chunk in chunks:  # on Damage, the unfinished line is dropped, so a cut id is never read as a whole one
        lines = io.BytesIO(chunk).readlines()
        rest = lines.pop() if lines and not chunk.endswith(b"\n") else b""
        if lines:
            if size:
                lines[0] = finish(lines[0])
                begun, size = [], 0
            yield lines
        size += len(rest)
        begun = [*begun, rest] if size <= MAX_LINE else []
    if size:
        yield [finish(b"")]


def line_range(file: BinaryIO, start: int, stop: int) -> Chunks:
    """The lines whose first byte lies in [start, stop)."""
    position = max(start - 1, 0)
    file.seek(position)
    skipping = start > 0
    while start < stop and (chunk := file.read(CHUNK)):
        first = 0
        if skipping:
            first = chunk.find(b"\n") + 1
            skipping = not first
        last = chunk.find(b"\n", max(stop - 1 - position, 0)) + 1
        if not skipping:
            yield chunk[first : last or None]
        position += len(chunk)
        if last or (skipping and position >= stop):
            return


def counted(chunks: Chunks, progress: Callable[[int], None]) -> Chunks:
    for chunk in chunks:
        progress(len(chunk))
        yield chunk


def count_lines(text: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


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


def as_utf8(head: bytes, chunks: Chunks, given: str | None) -> tuple[bytes, Chunks]:
    """UTF-8 whose lines end in a line feed, and its first bytes. `given` is the user's encoding, for unmarked text."""
    marked = head.startswith(b"\xef\xbb\xbf")
    if encoding := wide_encoding(head) or (None if marked else given):
        head, chunks = peek(_recoded(chunks, encoding), HEAD)
    if head.count(b"\r") > 2 * head.count(b"\n") + 1 or (b"\r" in head and b"\n" not in head):  # old Macs, and Excel
        head, chunks = head.replace(b"\r", b"\n"), (chunk.replace(b"\r", b"\n") for chunk in chunks)
    return head, chunks


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the byte-order mark or by the zeros between ASCII letters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for pattern, encoding in ((rb"([\t-~]\0){4}", "utf-16-le"), (rb"(\0[\t-~]){4}", "utf-16-be")):
        if re.match(pattern, head):
            return encoding
    return None


def _recoded(chunks: Chunks, encoding: str) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chunks:
        yield decoder.decode(chunk).encode("utf-8", "replace")
    yield decoder.decode(b"", final=True).encode()
