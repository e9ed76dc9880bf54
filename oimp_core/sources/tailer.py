"""Reads what is new in a file that may have grown, or been replaced, since it was last read."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import msgspec
import orjson
import pyarrow as pa

from .. import files
from ..errors import InputError
from ..formats.containers import streams
from ..formats.containers.archives import is_plain_text
from ..formats.containers.streams import HEAD, as_utf8
from ..formats.events import EVENTS, Parsed, Receipt
from ..formats.layouts import from_json
from ..formats.layouts.rows import Rows
from ..formats.options import ReadOptions
from ..formats.reader import read_stream
from ..formats.records.json_text import style_of
from ..intake.readers import Blocks, FileTask, ReadError, ReadResult
from ..store.intake_state import FileCursor, bytes_between, sampled_checksum, whole_checksum


class FileTailer:
    """One reading of a file. `seen` and `receipts` hold the result once `new_events` is exhausted.

    An unfinished last record is read only if the file is `settled`.
    """

    def __init__(self, name: str, entry: files.FileInfo, seen: FileCursor | None, *, settled: bool) -> None:
        self._name, self._entry, self._settled = name, entry, settled
        self._before = seen or FileCursor()
        self.seen = FileCursor(entry.size, entry.modified, open_ended=False)
        self.receipts: list[Receipt] = []
        self.is_continued = False

    def new_events(self, options: ReadOptions) -> Iterator[pa.Table]:
        with files.open_file(self._entry.path) as file:
            size, before = self._entry.size, self._before
            self.is_continued = bool(before.size) and before.begins(file, size)
            if not self.is_continued:
                self._before = before = FileCursor()
            elif size == before.size and not before.cut:
                self.seen = msgspec.structs.replace(before, modified=self._entry.modified)
                return
            self.seen.checksum = sampled_checksum(file, size)
            self.seen.crc = (
                whole_checksum(file, 0, size)
                if before.crc is None
                else whole_checksum(file, before.size, size, before.crc)
            )
            head = bytes_between(file, 0, min(size, HEAD))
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
            # Release 0.1, which kept no `crc`, may have found other events in the same rows.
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


def _end_of_last_line(file: BinaryIO, size: int) -> int:
    for stop in range(size, 0, -HEAD):
        start = max(stop - HEAD, 0)
        if (found := bytes_between(file, start, stop).rfind(b"\n")) >= 0:
            return start + found + 1
    return 0


def file_blocks(task: FileTask, options: ReadOptions) -> Blocks:
    entry = files.FileInfo(os.fsdecode(task.path), task.size, task.modified)
    tailer, to_skip = FileTailer(task.name, entry, task.before, settled=task.is_settled), task.events_taken
    try:
        for events in tailer.new_events(options):
            yield events.slice(min(to_skip, len(events))), ReadResult(is_continued=tailer.is_continued)
            to_skip = max(to_skip - len(events), 0)
    except FileNotFoundError:
        yield EVENTS.empty_table(), ReadResult(is_last=True, error=ReadError.GONE)
    except OSError as error:
        raise InputError(f"{task.name} cannot be read: {error.strerror}.") from None
    else:
        last = ReadResult(is_last=True, receipts=tailer.receipts, is_continued=tailer.is_continued, seen=tailer.seen)
        yield EVENTS.empty_table(), last
