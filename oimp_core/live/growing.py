"""Reads what is new in a file that may have grown, or been replaced, since it was last read."""

import re
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import msgspec
import orjson
import pyarrow as pa

from .. import files
from ..formats import json_records, streams
from ..formats.events import Parsed, Receipt
from ..formats.options import ReadOptions
from ..formats.reader import HEAD, read_stream
from ..formats.rows import Rows


class Seen(msgspec.Struct):
    """JSON lines are read on from `offset`. Other files are read again, and what was counted before is passed over."""

    size: int = 0
    modified: float = 0
    checksum: int = 0  # of samples of the first `size` bytes, to tell growth from replacement
    offset: int = 0
    lines: int = 0
    events: int = 0
    records: int = 0
    rejects: int = 0
    cut: bool = False  # it ends in the middle of a record, and may still be finished
    damaged: bool = False
    skipped: str | None = None


class Visit:
    """After `new_events` is spent, `seen` and `receipts` hold the result."""

    def __init__(self, name: str, entry: files.Entry, seen: Seen | None, *, settled: bool, abandoned: bool) -> None:
        self._name, self._entry, self._settled, self._abandoned = name, entry, settled, abandoned
        self._before = seen or Seen()
        self.seen = Seen(entry.size, entry.modified)
        self.receipts: list[Receipt] = []

    def new_events(self, options: ReadOptions) -> Iterator[pa.Table]:
        with files.open_file(self._entry.path) as file:
            size, before = self._entry.size, self._before
            appended = 0 < before.size < size or (before.cut and before.size == size)
            if not appended or before.checksum != _checksum(file, before.size):
                self._before = before = Seen()
            self.seen.checksum = _checksum(file, size)
            head = _bytes(file, 0, min(size, HEAD))
            is_text = b"\0" not in head and not streams.decompressed(head, iter(())) and b"\n" in head
            layout = json_records.layout_of(head) if is_text else None
            whole_lines = _end_of_last_line(file, size) if is_text and layout != "document" else size
            takes_tail = self._abandoned or (self._settled and _looks_whole(file, whole_lines, size, layout, options))
            stop = size if takes_tail else whole_lines
            self.seen.cut = stop < size
            if before.offset:
                yield from self._read_on(streams.stretch(file, before.offset, stop), options)
            else:
                whole_file = None if is_text else file
                yield from self._read_again(
                    read_stream(streams.stretch(file, 0, stop), self._name, options, named=False, file=whole_file)
                )
            if layout == "lines" and self.seen.records and not options.encoding:
                self.seen.offset = whole_lines  # an unfinished line is read again when its end has come
                self.seen.lines -= stop > whole_lines

    def _read_on(self, chunks: streams.Chunks, options: ReadOptions) -> Iterator[pa.Table]:
        rows = Rows(Receipt(self._name), options)
        rows.line = self.seen.lines = self._before.lines
        self.seen.records = self._before.records
        for parsed in json_records.read_lines(streams.line_blocks(chunks), rows):
            self.seen.lines += parsed.receipt.lines
            self.receipts.append(parsed.receipt)
            yield parsed.events

    def _read_again(self, batches: Iterator[Parsed]) -> Iterator[pa.Table]:
        seen, before = self.seen, self._before
        for parsed in batches:
            receipt, events = parsed.receipt, parsed.events
            if receipt.skipped and receipt.file == self._name:
                seen.skipped = receipt.skipped
                continue
            if receipt.damage and not self._abandoned:  # as every archive looks while it is being copied
                seen.cut, receipt.damage, receipt.rejects = True, None, receipt.rejects[:-1]
            seen.damaged |= bool(receipt.damage)
            receipt.damage = None if before.damaged else receipt.damage
            old_rejects, old_records = max(before.rejects - seen.rejects, 0), max(before.records - seen.records, 0)
            old_events = max(before.events - 1 - seen.events, 0)  # the last one may have been unfinished
            seen.lines += receipt.lines
            seen.events += len(events)
            seen.records += sum(receipt.formats.values())
            seen.rejects += len(receipt.rejects)
            receipt.rejects = receipt.rejects[old_rejects:]
            for format, count in receipt.formats.items():
                receipt.formats[format], old_records = max(count - old_records, 0), max(old_records - count, 0)
            self.receipts.append(receipt)
            yield events.slice(old_events)


def _bytes(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def _checksum(file: BinaryIO, size: int) -> int:
    """Of all of a file up to 1 MiB, and of 17 stretches of a larger one."""
    spots = range(0, size, max(size // 16, HEAD))
    return zlib.crc32(b"".join(_bytes(file, at, min(at + HEAD, size)) for at in (*spots, max(size - HEAD, 0))))


def _end_of_last_line(file: BinaryIO, size: int) -> int:
    for stop in range(size, 0, -HEAD):
        start = max(stop - HEAD, 0)
        if (found := _bytes(file, start, stop).rfind(b"\n")) >= 0:
            return start + found + 1
    return 0


def _looks_whole(file: BinaryIO, start: int, size: int, layout: str | None, options: ReadOptions) -> bool:
    """Whether a last line without its line feed is finished. Many programs write none."""
    if size - start > streams.MAX_LINE or not (tail := _bytes(file, start, size).strip()):
        return True
    if layout == "lines":
        try:
            orjson.loads(tail)
        except orjson.JSONDecodeError:
            return False
        return True
    rows = [re.split(rb"[,;\t|]", line.strip()) for line in _bytes(file, max(start - HEAD, 0), start).splitlines()[1:]]
    if not rows:  # no earlier row shows what a whole one looks like
        batches = read_stream(streams.stretch(file, 0, size), "", options, named=False)
        return not any(parsed.receipt.rejects for parsed in batches)
    last = re.split(rb"[,;\t|]", tail)
    return any(len(last) >= len(row) and len(last[-1]) >= len(row[-1]) for row in rows if len(row) > 1)
