"""Finds a table's header, and hands blocks of its rows to the layout that claims it."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import chain, islice
from typing import BinaryIO, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import Message, excerpt
from ..containers.streams import TOO_LONG_REASON, Chunks, count_lines, line_blocks, peek
from ..events import BadRecord, Damage, Parsed, Receipt, UnknownFormat, nothing
from ..options import ReadOptions
from ..records import parquet
from ..records.blocks import Block, Splitter, row_blocks
from ..records.tables import (
    HEADER_WITHIN,
    NumberedRow,
    Start,
    data_rows,
    in_one_piece,
    look_ahead,
    sheet_starts,
    text_lines,
    text_starts,
    with_row_names,
)
from ..records.workbook import sheets
from . import cascade_lists, higgs, ingested, json_cells
from .candidates import SAMPLE_ROWS
from .cells import Cells
from .columns import to_events
from .roles import Roles, roles_in_file, roles_of
from .rows import BATCH_ROWS, Rows
from .table import read_cells

SAMPLE = 1 << 20  # the bytes in which the header and the first rows are looked for
_BATCH_CELLS = 500_000

T = TypeVar("T")


class LineLayout(Protocol):
    """Text without a header."""

    def claims_lines(self, head: list[str], options: ReadOptions) -> bool: ...
    def read_line(self, line: str, rows: Rows) -> None: ...


LINE_LAYOUTS: list[LineLayout] = [json_cells, higgs, cascade_lists]


def no_header(first_line: object) -> UnknownFormat:
    return UnknownFormat(
        Message(
            "its format is unknown: it starts with {}. oimp reads tweets as JSON, and tables with a "
            "header that has post, author and user. Name other headers with {--columns} post=...,author=...,user=...",
            excerpt(first_line),
        )
    )


class _Header(NamedTuple):
    start: Start
    is_nested: bool  # its cells hold JSON, so that each row is a record

    def body_of(self, head: bytes) -> int:
        """Where in the text the rows start."""
        return sum(map(len, islice(io.BytesIO(head), self.start.line)))


def _first_lines(head: bytes) -> list[str]:
    return [line or "" for line in islice(text_lines(line_blocks([head[:SAMPLE]]), lambda _: None), HEADER_WITHIN + 5)]


def _header_in(head: bytes, options: ReadOptions) -> _Header | None:
    first = _first_lines(head)
    if json_cells.claims_lines([line for line in first if line.strip()], options):
        return None
    start = next((start for start in text_starts(first) if roles_of(start.cells, options, None)), None)
    if not start:
        return None
    cells, rows = with_row_names(start.cells, start.rows_below(enumerate(first, 1)))
    is_nested = any(json_cells.are_nested(cells, row) for _, row in islice(data_rows(rows, cells), 1))
    return _Header(start._replace(cells=cells), is_nested)


def delimiter_of(head: bytes, options: ReadOptions) -> str | None:
    """The delimiter, or None unless the text is a table that can be read in byte ranges."""
    header = _header_in(head, options)
    return header.start.delimiter if header and not header.is_nested else None


def read_text(head: bytes, chunks: Chunks, rows: Rows) -> Iterator[Parsed]:
    head, chunks = peek(chunks, SAMPLE)
    header = _header_in(head, rows.options)
    if header and not header.is_nested:
        whole = next(chunks)
        return _read_blocks(header, head, chain([whole[header.body_of(head) :]], chunks), header.start.line, rows)
    lines = enumerate(text_lines(line_blocks(chunks), lambda note: rows.receipt.note(note)), 1)
    if header:
        body = data_rows(header.start.rows_below(lines), header.start.cells)
        return _read_each(body, partial(json_cells.read_row, header.start.cells), rows)
    filled = [line for line in _first_lines(head) if line.strip()]
    for layout in LINE_LAYOUTS:
        if layout.claims_lines(filled, rows.options):
            numbered = ((n, BadRecord(TOO_LONG_REASON) if t is None else t) for n, t in lines if t is None or t.strip())
            return _read_each(numbered, layout.read_line, rows)
    raise no_header(next(chain(filled, [""])))


def read_later_rows(head: bytes, chunks: Chunks, rows: Rows) -> Iterator[Parsed]:
    """A span of a table, which starts at a row. Its lines count on from `rows.line`."""
    header = _header_in(head, rows.options)
    assert header
    return _read_blocks(header, head, chunks, rows.line, rows)


def _read_blocks(header: _Header, head: bytes, chunks: Chunks, line: int, rows: Rows) -> Iterator[Parsed]:
    """`rows` only carries the receipt and the options."""
    names, delimiter = header.start.cells, header.start.delimiter or ","
    sample = head[header.body_of(head) : head.rfind(b"\n", 0, SAMPLE) + 1 if len(head) >= SAMPLE else None]
    table = _Table(rows.options)
    table.learn(_cells(names, Splitter(names, delimiter, lambda _: None).split(sample, 1)), rows.receipt.file)
    splitter, counted = Splitter(names, delimiter, lambda note: rows.receipt.note(note)), rows.line
    try:
        for text in row_blocks(chunks, delimiter, max(len(sample) / (sample.count(b"\n") + 1), 16)):
            block = splitter.split(text, line + 1)
            line += count_lines(text)
            rows.receipt.lines, counted, rows.receipt.rejects = line - counted, line, block.rejects
            yield table.read(_cells(names, block), rows.flush().receipt)
    except Damage as damage:
        yield nothing(Receipt(rows.receipt.file, rows.receipt.start, damage=str(damage)))


def _cells(header: list[str], block: Block) -> Cells:
    return Cells(header, cache(lambda at: in_one_piece(block.cells.column(at))), block.lines)


def read_workbook(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    """Every sheet that has a header is read. The others are noted."""
    passed_over, first_row, found = [], "", False
    for sheet, numbered in sheets(file):
        for _, row, _ in sheet_starts(numbered):
            first_row = first_row or ",".join(row).strip(",")
            if roles_of(row, options, None):
                found = True
                yield from _read_sheet(row, numbered, Rows(Receipt(f"{name}[{sheet}]"), options))
                break
        else:
            passed_over.append(sheet)
    if not found:
        raise no_header(first_row)
    if passed_over:
        yield nothing(Receipt(name, notes=[f"Sheets without a known header were left out: {', '.join(passed_over)}."]))


def read_parquet(
    file: BinaryIO, name: str, options: ReadOptions, span: tuple[int, int] | None = None
) -> Iterator[Parsed]:
    """With a span, the row groups that start in it."""
    with parquet.opened(file) as source:
        names = source.schema.names
        if ingested.claims(source.schema, name):
            yield from (ingested.read(batch, Receipt(name), options) for _, batch in source.batches(span))
            return
        if not roles_of(names, options, None):
            raise no_header(",".join(names))

        def cells(first_row: int, batch: pa.Table) -> Cells:
            return Cells(names, cache(partial(parquet.column_of, batch)), first_row + 1 + np.arange(len(batch)))

        table = _Table(options)
        table.learn(cells(0, source.first_rows(SAMPLE_ROWS)), name)
        for first_row, batch in source.batches(span):
            yield table.read(cells(first_row, batch), Receipt(name))


def _read_sheet(header: list[str], body: Iterable[NumberedRow], rows: Rows) -> Iterator[Parsed]:
    first, body = look_ahead(data_rows(body, header), 1)
    if first and json_cells.are_nested(header, first[0][1]):
        yield from _read_each(body, partial(json_cells.read_row, header), rows)
        return
    table, size = _Table(rows.options), _BATCH_CELLS // len(header) + 1
    while True:
        block = Block.of(islice(body, size), len(header))
        is_last = len(block.lines) + len(block.rejects) < size
        yield table.read(_cells(header, block), Receipt(rows.receipt.file, rejects=block.rejects))
        if is_last:
            return


class _Table:
    """The first rows settle the roles for all that follow."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._roles: Roles | None = None

    def learn(self, sample: Cells, file: str) -> Roles:
        self._roles = roles_in_file(sample, file, self._options)
        if not self._roles:
            raise no_header(",".join(sample.header))
        return self._roles

    def read(self, cells: Cells, receipt: Receipt) -> Parsed:
        parts = read_cells(cells, self._roles or self.learn(cells, receipt.file), receipt, self._options)
        return Parsed(to_events(parts, receipt, self._options, stop_at_ruined_ids=True), receipt)


def _read_each(
    records: Iterable[tuple[int, T | BadRecord]], read: Callable[[T, Rows], None], rows: Rows
) -> Iterator[Parsed]:
    try:
        for rows.line, record in records:
            try:
                if isinstance(record, BadRecord):
                    raise record
                read(record, rows)
            except BadRecord as fault:
                rows.reject(str(fault))
            if len(rows) + len(rows.receipt.rejects) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()
