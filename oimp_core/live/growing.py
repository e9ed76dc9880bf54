"""Reads what is new in a file that may have grown, or been replaced, since it was last read."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import msgspec
import orjson
import pyarrow as pa
from isal import isal_zlib

from .. import files
from ..formats.containers import streams
from ..formats.containers.encodings import as_utf8
from ..formats.containers.streams import HEAD
from ..formats.containers.unpack import is_plain_text
from ..formats.events import Parsed, Receipt
from ..formats.layouts import from_json
from ..formats.layouts.rows import Rows
from ..formats.options import ReadOptions
from ..formats.reader import read_stream
from ..formats.records.json_text import style_of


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
    cut: bool = False  # it ends in the middle of a record, which waits
    damaged: bool = False
    skipped: str | None = None
    crc: int | None = None  # of all its bytes, to know it again after a copy has given it another date
    open_ended: bool = True  # its last line was taken without a newline, and so may have been unfinished

    def begins(self, file: BinaryIO, size: int) -> bool:
        """Whether the file still starts with what was read."""
        if size < self.size or self.checksum != _checksum(file, self.size):
            return False
        if size > self.size:
            return True
        return self.crc == _crc(file, 0, size) if self.crc is not None else self.cut or size <= 16 * HEAD


class Visit:
    """One reading of a file. `seen` and `receipts` hold the result once `new_events` is exhausted.

    An unfinished last record is read only if the file is `settled`.
    """

    def __init__(self, name: str, entry: files.Entry, seen: Seen | None, *, settled: bool) -> None:
        self._name, self._entry, self._settled = name, entry, settled
        self._before = seen or Seen()
        self.seen = Seen(entry.size, entry.modified, open_ended=False)
        self.receipts: list[Receipt] = []
        self.is_continued = False

    def new_events(self, options: ReadOptions) -> Iterator[pa.Table]:
        with files.open_file(self._entry.path) as file:
            size, before = self._entry.size, self._before
            self.is_continued = bool(before.size) and before.begins(file, size)
            if not self.is_continued:
                self._before = before = Seen()
            elif size == before.size and not before.cut:
                self.seen = msgspec.structs.replace(before, modified=self._entry.modified)
                return
            self.seen.checksum = _checksum(file, size)
            self.seen.crc = _crc(file, 0, size) if before.crc is None else _crc(file, before.size, size, before.crc)
            head = _bytes(file, 0, min(size, HEAD))
            if not is_plain_text(head):
                chunks = streams.stretch(file, 0, size)
                yield from self._read_again(read_stream(chunks, self._name, options, named=False, file=file))
            elif before.offset:
                yield from self._read_on(
                    self._whole_lines(streams.stretch(file, before.offset, size), "lines"), options
                )
                self.seen.offset = _end_of_last_line(file, size)
            else:
                text_head, chunks = as_utf8(head, streams.stretch(file, 0, size), options.encoding)
                layout, in_utf8 = style_of(text_head), replace(options, encoding=None)
                yield from self._read_again(
                    read_stream(self._whole_lines(chunks, layout), self._name, in_utf8, named=False)
                )
                if layout == "lines" and self.seen.records and text_head == head and not options.encoding:
                    self.seen.offset = _end_of_last_line(file, size)
            if self.seen.offset:  # a last line without its newline is read again when more has come
                self.seen.lines -= self.seen.open_ended

    def _whole_lines(self, chunks: streams.Chunks, layout: str | None) -> streams.Chunks:
        """Holds back a last line that has no newline, unless it is valid JSON or the file has settled."""
        if layout in ("document", "python"):
            yield from chunks
            return
        tail = bytearray()
        for chunk in chunks:
            end = chunk.rfind(b"\n") + 1 if len(tail) <= streams.MAX_LINE else len(chunk)
            if end:
                yield bytes(tail) + chunk[:end]
                tail.clear()
            tail += chunk[end:]
        if tail and (self._settled or (layout and _is_json(tail))):
            self.seen.open_ended = True
            yield bytes(tail)
        else:
            self.seen.cut |= bool(tail.strip())

    def _read_on(self, chunks: streams.Chunks, options: ReadOptions) -> Iterator[pa.Table]:
        rows = Rows(Receipt(self._name), options)
        rows.line = self.seen.lines = self._before.lines
        self.seen.records = self._before.records
        for parsed in from_json.read_lines(streams.line_blocks(chunks), rows):
            self.seen.lines += parsed.receipt.lines
            self.receipts.append(parsed.receipt)
            yield parsed.events

    def _read_again(self, batches: Iterator[Parsed]) -> Iterator[pa.Table]:
        seen, before = self.seen, self._before
        for parsed in batches:
            receipt, events = parsed.receipt, parsed.events
            if receipt.skipped and receipt.file == self._name:
                seen.skipped = None if seen.cut else receipt.skipped
                continue
            if receipt.damage and not self._settled:  # an archive looks damaged while it is still being copied
                seen.cut, receipt.damage, receipt.rejects = True, None, receipt.rejects[:-1]
            seen.damaged |= bool(receipt.damage)
            receipt.damage = None if before.damaged else receipt.damage
            old_rejects, old_records = max(before.rejects - seen.rejects, 0), max(before.records - seen.records, 0)
            # The first release, which kept no `crc`, may have found other events in the same rows.
            old_events = max(before.events - before.open_ended - seen.events, 0) if before.crc is not None else 0
            seen.lines += receipt.lines
            seen.events += len(events)
            seen.records += sum(receipt.formats.values())
            seen.rejects += len(receipt.rejects)
            receipt.rejects = receipt.rejects[old_rejects:]
            for format, count in receipt.formats.items():
                receipt.formats[format], old_records = max(count - old_records, 0), max(old_records - count, 0)
            self.receipts.append(receipt)
            yield events.slice(old_events)


def _is_json(line: bytearray) -> bool:
    try:
        return isinstance(orjson.loads(line.removeprefix(b"\xef\xbb\xbf")), dict)
    except orjson.JSONDecodeError:
        return False


def _bytes(file: BinaryIO, start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)


def _checksum(file: BinaryIO, size: int) -> int:
    """Of all of a file up to 1 MiB, and of 17 stretches of a larger one."""
    spots = range(0, size, max(size // 16, HEAD))
    return zlib.crc32(b"".join(_bytes(file, at, min(at + HEAD, size)) for at in (*spots, max(size - HEAD, 0))))


def _crc(file: BinaryIO, start: int, stop: int, crc: int = 0) -> int:
    for chunk in streams.stretch(file, start, stop):
        crc = isal_zlib.crc32(chunk, crc)
    return crc


def _end_of_last_line(file: BinaryIO, size: int) -> int:
    for stop in range(size, 0, -HEAD):
        start = max(stop - HEAD, 0)
        if (found := _bytes(file, start, stop).rfind(b"\n")) >= 0:
            return start + found + 1
    return 0
