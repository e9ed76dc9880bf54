"""Streams of bytes: looking ahead, and cutting into lines."""

import io
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO, TypeVar

import numpy as np

from ..events import Damage

CHUNK = 1 << 20
HEAD = 1 << 16  # bytes that are looked at to detect the format
MAX_LINE = 64 << 20
TOO_LONG = b"\0too long\n"  # stands for a line that was skipped; compared by identity
TOO_LONG_REASON = f"longer than the limit of {MAX_LINE >> 20} MiB"

Chunks = Iterator[bytes]
T = TypeVar("T")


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
