"""Reads one file, or one byte range of it, whatever it holds."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

import msgspec

from .. import files
from ..errors import InputError
from . import archives, json_records, streams, tables
from .events import Damage, Parsed, Receipt, UnknownFormat, nothing
from .options import ReadOptions
from .parquet import read_parquet
from .rows import Rows
from .streams import Chunks
from .workbook import OLD_WORKBOOK

HEAD = 1 << 16
MAX_CONTAINERS = 8  # inside each other
_GIVE_UP_AFTER = 10_000  # rejects, in JSON in which no record has been of a known format


class Piece(msgspec.Struct, frozen=True):
    """A file, or the JSON lines or archive members that start within a byte range of it."""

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
                chunks = _counted(streams.chunks_of(file), progress)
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


def _read_span(
    file: BinaryIO, name: str, span: tuple[int, int], options: ReadOptions, progress: Callable[[int], None]
) -> Iterator[Parsed]:
    head, (start, stop) = file.read(512), span
    try:
        if archives.is_tar(head):
            file.seek(stop)
            is_last = not file.read(1)
            chunks = _counted(streams.stretch(file, start, stop), progress)
            yield from _read_members(archives.tar_members(chunks, to_the_end=is_last), name, options, 0)
        elif archives.is_zip(head):
            yield from _read_members(archives.zip_members(file, span), name, options, 0)
            progress(stop - start)
        else:
            blocks = streams.line_blocks(_counted(_line_range(file, start, stop), progress))
            yield from json_records.read_lines(blocks, Rows(Receipt(name, start), options))
    except Damage as damage:
        yield nothing(Receipt(name, start, damage=str(damage)))


def _read_members(members: Iterator[archives.Member], name: str, options: ReadOptions, depth: int) -> Iterator[Parsed]:
    for member, chunks in members:
        inner = f"{name}/{member.encode('utf-8', 'replace').decode()}"
        yield from read_stream(chunks, inner, options, named=False, depth=depth + 1)


def read_stream(
    chunks: Chunks, name: str, options: ReadOptions, *, named: bool, file: BinaryIO | None = None, depth: int = 0
) -> Iterator[Parsed]:
    """`file` holds the same bytes as `chunks`, for the formats that need to seek."""
    try:
        yield from _dispatch(chunks, name, options, file, depth)
    except Damage as damage:
        yield nothing(Receipt(name, damage=str(damage)))
    except UnknownFormat as unknown:
        if named:
            raise InputError(f"{name}: {unknown}") from None
        yield nothing(Receipt(name, skipped=str(unknown).partition(". ")[0]))


def _dispatch(chunks: Chunks, name: str, options: ReadOptions, file: BinaryIO | None, depth: int) -> Iterator[Parsed]:
    if depth > MAX_CONTAINERS:
        raise Damage(f"it is packed more than {MAX_CONTAINERS} times over, which is the limit")
    head, chunks = streams.peek(chunks, HEAD)
    if unpacked := streams.decompressed(head, chunks):
        yield from _dispatch(unpacked, name, options, None, depth + 1)
    elif archives.is_tar(head):
        yield from _read_members(archives.tar_members(chunks), name, options, depth)
    elif archives.is_zip(head) or head.startswith(OLD_WORKBOOK):
        with _seekable(file, chunks) as whole:
            if not archives.is_zip(head) or archives.is_workbook(whole):
                whole.seek(0)
                yield from tables.read_workbook(whole, name, options)
            else:
                yield from _read_members(archives.zip_members(whole), name, options, depth)
    elif head.startswith(b"PAR1"):
        with _seekable(file, chunks) as whole:
            yield from read_parquet(whole, name, options)
    else:
        yield from _read_text(head, chunks, name, options)


def is_container(head: bytes) -> bool:
    """Whether it is anything but plain text."""
    is_packed = streams.decompressed(head, iter(())) or archives.is_tar(head) or archives.is_zip(head)
    return bool(is_packed) or head.startswith((b"PAR1", OLD_WORKBOOK))


def as_utf8(head: bytes, chunks: Chunks, options: ReadOptions) -> tuple[bytes, Chunks]:
    """UTF-8 whose lines end in a line feed, and its first bytes."""
    marked = head.startswith(b"\xef\xbb\xbf")
    if encoding := streams.wide_encoding(head) or (None if marked else options.encoding):
        head, chunks = streams.peek(streams.recoded(chunks, encoding), HEAD)
    if head.count(b"\r") > 2 * head.count(b"\n") + 1 or (b"\r" in head and b"\n" not in head):  # old Macs, and Excel
        head, chunks = head.replace(b"\r", b"\n"), (chunk.replace(b"\r", b"\n") for chunk in chunks)
    return head, chunks


def _read_text(head: bytes, chunks: Chunks, name: str, options: ReadOptions) -> Iterator[Parsed]:
    head, chunks = as_utf8(head, chunks, options)
    while head and not head.strip(b"\xef\xbb\xbf \t\r\n") and len(head) < streams.CHUNK:
        size = len(head)
        head, chunks = streams.peek(chunks, 2 * size)
        head = head if len(head) > size else b""
    if not head:
        raise UnknownFormat("it is empty. Check the export or the download that made it.")
    rows = Rows(Receipt(name), options)
    match json_records.layout_of(head):
        case "lines":
            return _once_recognised(json_records.read_lines(streams.line_blocks(chunks), rows))
        case "document":
            return _once_recognised(json_records.read_document(chunks, rows))
    return tables.read_text(head, streams.line_blocks(chunks), rows.receipt, options)


def _once_recognised(batches: Iterator[Parsed]) -> Iterator[Parsed]:
    """JSON with no known record in it is a stray file, not a log full of bad lines."""
    held: list[Parsed] = []
    for parsed in batches:
        held.append(parsed)
        if parsed.receipt.formats:
            yield from held
            yield from batches
            return
        if sum(len(parsed.receipt.rejects) for parsed in held) > _GIVE_UP_AFTER:
            break
    first = next((reject for parsed in held for reject in parsed.receipt.rejects), None)
    if damage := held[-1].receipt.damage:
        raise Damage(f"{damage}; line {first.line} is {first.reason}" if first else damage)
    cause = f"line {first.line} is {first.reason}" if first else "it is an empty list"
    raise UnknownFormat(
        f"it holds no record of a known format: {cause}. oimp reads tweets as the APIs give them, and flat records "
        "with post, author and user. Name other keys with --columns post=...,author=...,user=..."
    )


def _line_range(file: BinaryIO, start: int, stop: int) -> Chunks:
    """The lines whose first byte lies in [start, stop)."""
    position = max(start - 1, 0)
    file.seek(position)
    skipping = start > 0
    while start < stop and (chunk := file.read(streams.CHUNK)):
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


def _counted(chunks: Chunks, progress: Callable[[int], None]) -> Chunks:
    for chunk in chunks:
        progress(len(chunk))
        yield chunk


@contextmanager
def _seekable(file: BinaryIO | None, chunks: Chunks) -> Iterator[BinaryIO]:
    if file is not None and file.seekable():
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as spool:
        damage = None
        try:
            spool.writelines(chunks)
        except Damage as met:  # what came before it is read first
            damage = met
        spool.seek(0)
        yield cast(BinaryIO, spool)
        if damage:
            raise damage
