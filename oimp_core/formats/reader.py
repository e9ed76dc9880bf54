"""Reads one file, or one byte range of it, whatever it holds."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import BinaryIO

import msgspec

from .. import files
from ..errors import InputError
from .containers import archives, streams
from .containers.archives import PARQUET, Avro, Broken, Content, Parquet, Text, Workbook, unpack, unpack_members
from .containers.binary import binary_kind
from .containers.streams import Chunks, as_utf8, counted
from .events import Damage, NeedsOption, Parsed, Receipt, UnknownFormat, nothing
from .layouts import from_json, from_tables
from .layouts.questions import about_archive
from .layouts.rows import Rows
from .options import ReadOptions
from .records import json_text
from .records.avro import values_in_avro

_TABLE_FORMATS = {"Delta": r"_delta_log/", "Hudi": r"\.hoodie/", "Iceberg": r"metadata/[^/]+\.metadata\.json"}
_NOT_FOLLOWED = (
    "it is part of a table in the format {}, whose folder also holds deleted rows. Export the table's rows as "
    "Parquet or CSV. A Delta table can also be given to a batch command as a folder."
)


def table_format_of(name: str) -> str | None:
    """If this is a file of the log that says which of a table's files are current."""
    return next((kind for kind, path in _TABLE_FORMATS.items() if re.search(f"(?:^|/){path}", name)), None)


class Piece(msgspec.Struct, frozen=True):
    """A file, or the lines, rows or archive members that start within a byte range of it."""

    path: bytes  # since a file's name need not be UTF-8
    name: str  # as messages call it
    size: int
    named: bool = False  # by the user, not found in a folder
    span: tuple[int, int] | None = None


def read_piece(
    piece: Piece, options: ReadOptions, progress: Callable[[int], None] = lambda _: None
) -> Iterator[Parsed]:
    """`progress` is told of the bytes that are taken from the file."""
    try:
        with files.open_file(os.fsdecode(piece.path)) as file:
            if piece.span:
                yield from _read_span(file, piece.name, piece.span, options, progress)
            else:
                chunks = counted(streams.chunks_of(file), progress)
                yield from read_stream(chunks, piece.name, options, named=piece.named, file=file)
    except OSError as error:
        raise InputError(f"{piece.name} cannot be read: {error.strerror or error}.") from None


def read_with_progress(piece: Piece, options: ReadOptions) -> Iterator[Parsed | int]:
    """Each batch is followed by the number of bytes that were taken from the file for it."""
    taken: list[int] = []
    for parsed in read_piece(piece, options, taken.append):
        yield from (parsed, sum(taken))
        taken.clear()
    yield sum(taken)


def read_stream(
    chunks: Chunks, name: str, options: ReadOptions, *, named: bool, file: BinaryIO | None = None
) -> Iterator[Parsed]:
    """`file` holds the same bytes as `chunks`, for the formats that need to seek."""
    return _read_contents(unpack(chunks, name, file), options, name if named else None)


def _read_span(
    file: BinaryIO, name: str, span: tuple[int, int], options: ReadOptions, progress: Callable[[int], None]
) -> Iterator[Parsed]:
    head, (start, stop) = file.read(from_tables.SAMPLE), span
    if archives.is_tar(head):
        file.seek(stop)
        members = archives.tar_members(
            counted(streams.stretch(file, start, stop), progress), to_the_end=not file.read(1)
        )
        yield from _read_contents(unpack_members(members, name), options)
    elif archives.is_zip(head):
        yield from _read_contents(unpack_members(archives.zip_members(file, span), name), options)
        progress(stop - start)
    elif head.startswith(PARQUET):
        try:
            yield from from_tables.read_parquet(file, name, options, span)
        except Damage as damage:
            yield nothing(Receipt(name, damage=str(damage)))
        progress(stop - start)
    else:
        try:
            yield from _read_lines(file, head, span, Rows(Receipt(name, start), options), progress)
        except InputError:
            # The error's line number counts from the span's start. Count the earlier lines and read the span again, to
            # raise it with the line number in the file.
            rows = Rows(Receipt(name, start), options)
            rows.line = sum(map(streams.count_lines, streams.stretch(file, 0, start)))
            deque(_read_lines(file, head, span, rows, lambda _: None), 0)
            raise


def _read_lines(
    file: BinaryIO, head: bytes, span: tuple[int, int], rows: Rows, progress: Callable[[int], None]
) -> Iterator[Parsed]:
    if json_text.style_of(head[: streams.HEAD]):
        return from_json.read_lines(streams.line_blocks(counted(streams.line_range(file, *span), progress)), rows)
    chunks = counted(streams.stretch(file, *span), progress)
    return (from_tables.read_later_rows if span[0] else from_tables.read_text)(head, chunks, rows)


def _read_contents(contents: Iterator[Content], options: ReadOptions, named: str | None = None) -> Iterator[Parsed]:
    """A file that is not a log is an error if it is the one that the user has `named`, and is skipped otherwise."""
    for content in contents:
        if table_format := table_format_of(content.name):
            raise NeedsOption.at(content.name, _NOT_FOLLOWED.format(table_format))
        try:
            match content:
                case Text(name, head, chunks):
                    yield from _read_text(head, chunks, name, options)
                case Workbook(name, file):
                    yield from from_tables.read_workbook(file, name, options)
                case Parquet(name, file):
                    yield from from_tables.read_parquet(file, name, options)
                case Avro(name, chunks):
                    rows = Rows(Receipt(name), options)
                    yield from from_json.once_recognised(from_json.read_values(values_in_avro(chunks), b"", rows), rows)
                case Broken(_, cause):
                    raise Damage(cause)
        except Damage as damage:
            yield nothing(Receipt(content.name, damage=str(damage)))
        except UnknownFormat as unknown:
            assert unknown.question
            question = msgspec.structs.replace(unknown.question, file=content.name)
            if content.name == named:
                raise UnknownFormat.asking(question) from None
            yield nothing(Receipt(content.name, skipped=question.doubt.partition(". ")[0], question=question))


def _read_text(head: bytes, chunks: Chunks, name: str, options: ReadOptions) -> Iterator[Parsed]:
    if cause := (not options.encoding and binary_kind(head)) or about_archive(head):
        raise UnknownFormat.because(cause)
    head, chunks = as_utf8(head, chunks, options.encoding)
    while head and not head.strip(b"\xef\xbb\xbf \t\r\n") and len(head) < streams.CHUNK:
        size = len(head)
        head, chunks = streams.peek(chunks, 2 * size)
        head = head if len(head) > size else b""
    if not head:
        raise UnknownFormat.because("it is empty. Check the export or the download that made it")
    rows = Rows(Receipt(name), options)
    match json_text.style_of(head):
        case "lines":
            return from_json.once_recognised(from_json.read_lines(streams.line_blocks(chunks), rows), rows)
        case "document":
            return from_json.once_recognised(
                from_json.read_values(json_text.values_in_document(chunks), head, rows), rows
            )
        case "python":
            values = json_text.values_in_python(streams.line_blocks(chunks))
            return from_json.once_recognised(from_json.read_values(values, head, rows), rows)
    return from_tables.read_text(head, chunks, rows)
