"""Finds a table's header, and hands blocks of its rows to the layout that claims it."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import BinaryIO, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import excerpt
from ..containers.streams import TOO_LONG_REASON, Chunks, count_lines, line_blocks, peek
from ..events import BadRecord, Damage, Parsed, Receipt, UnknownFormat, nothing
from ..names import is_post_link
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
from .find_roles import roles_in_file, roles_of, unknown_table
from .roles import Roles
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


def _unknown(
    starts: Sequence[Start], below: Callable[[Start], Iterable[NumberedRow]], file: str, options: ReadOptions
) -> UnknownFormat:
    """Takes the first of the widest rows near the top for the header."""
    start = max(starts, key=lambda each: sum(map(bool, each.cells)) * (each.delimiter != " "), default=None)
    if not start or start.delimiter == " " or sum(map(bool, start.cells)) < 2:
        first = (starts[0].delimiter or ",").join(starts[0].cells) if starts else ""
        cause = f"its format is unknown: it starts with {excerpt(first)}. oimp reads JSON, and tables with a header"
        return UnknownFormat.because(cause)
    block = Block.of(islice(data_rows(below(start), start.cells), SAMPLE_ROWS), len(start.cells))
    return unknown_table(_cells(start.cells, block), file, options)


def _with_link_above(options: ReadOptions, above: Iterable[str]) -> ReadOptions:
    """An export of one post's comments may name that post only in the lines above its header."""
    links = {word for line in above for word in re.findall(r"""https?://[^\s,;"]+""", line) if is_post_link(word)}
    return replace(options, constants=(*options.constants, ("post url", links.pop()))) if len(links) == 1 else options


class _Header(NamedTuple):
    start: Start
    is_nested: bool  # its cells hold JSON, so that each row is a record
    options: ReadOptions

    def body_of(self, head: bytes) -> int:
        """Where in the text the rows start."""
        return sum(map(len, islice(io.BytesIO(head), self.start.line)))


def _first_lines(head: bytes) -> list[str]:
    return [line or "" for line in islice(text_lines(line_blocks([head[:SAMPLE]]), lambda _: None), HEADER_WITHIN + 5)]


def _header_in(head: bytes, options: ReadOptions) -> _Header | None:
    first = _first_lines(head)
    if json_cells.claims_lines([line for line in first if line.strip()], options):
        return None
    for start in text_starts(first):
        if start.delimiter == " " and re.search("[\t,;|]", first[start.line - 1]):
            continue
        if roles_of(start.cells, own := _with_link_above(options, first[: start.line - 1]), None):
            break
    else:
        return None
    cells, rows = with_row_names(start.cells, start.rows_below(enumerate(first, 1)))
    is_nested = any(json_cells.are_nested(cells, row) for _, row in islice(data_rows(rows, cells), 1))
    return _Header(start._replace(cells=cells), is_nested, own)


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
    starts = list(text_starts(_first_lines(head), lone=True))
    numbered_lines = enumerate(text_lines(line_blocks([head[: head.rfind(b"\n") + 1 or None]]), lambda _: None), 1)
    raise _unknown(
        [each for each in starts if any(each.cells)],
        lambda start: start.rows_below(numbered_lines),
        rows.receipt.file,
        rows.options,
    )


def read_later_rows(head: bytes, chunks: Chunks, rows: Rows) -> Iterator[Parsed]:
    """A span of a table, which starts at a row. Its lines count on from `rows.line`."""
    header = _header_in(head, rows.options)
    assert header
    return _read_blocks(header, head, chunks, rows.line, rows)


def _read_blocks(header: _Header, head: bytes, chunks: Chunks, line: int, rows: Rows) -> Iterator[Parsed]:
    """`rows` only carries the receipt."""
    names, delimiter = header.start.cells, header.start.delimiter or ","
    sample = head[header.body_of(head) : head.rfind(b"\n", 0, SAMPLE) + 1 if len(head) >= SAMPLE else None]
    table = _Table(header.options)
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
    passed_over: dict[str, UnknownFormat] = {}
    found = False
    for sheet, numbered in sheets(file):
        starts: list[Start] = []
        try:
            for start in sheet_starts(numbered):
                own = _with_link_above(options, (" ".join(each.cells) for each in starts))
                if roles_of(start.cells, own.for_file(name), None):
                    yield from _read_sheet(start.cells, numbered, Rows(Receipt(f"{name}[{sheet}]"), own))
                    found = True
                    break
                starts.append(start)
            else:
                rest = [(each.line, each.cells) for each in starts] + list(islice(numbered, SAMPLE_ROWS))
                raise _unknown(starts, partial(_rows_below, rest), name, options)
        except UnknownFormat as unknown:
            passed_over[sheet] = unknown
    if not found:
        refusals = sorted(passed_over.values(), key=lambda each: not (each.question and each.question.header))
        raise refusals[0] if refusals else UnknownFormat.because("it is empty. Check the export that made it")
    if passed_over:
        yield nothing(Receipt(name, notes=[f"Sheets without a known header were left out: {', '.join(passed_over)}."]))


def _rows_below(rows: list[tuple[int, list[str]]], start: Start) -> list[NumberedRow]:
    return [row for row in rows if row[0] > start.line]


def read_parquet(
    file: BinaryIO, name: str, options: ReadOptions, span: tuple[int, int] | None = None
) -> Iterator[Parsed]:
    """With a span, the row groups that start in it."""
    with parquet.opened(file) as source:
        names = source.schema.names
        if ingested.claims(source.schema, name):
            yield from (
                ingested.read(batch, source.schema, Receipt(name), options) for _, batch in source.batches(span)
            )
            return

        def cells(first_row: int, batch: pa.Table) -> Cells:
            return Cells(names, cache(partial(parquet.column_of, batch)), first_row + 1 + np.arange(len(batch)))

        table = _Table(options.for_file(name))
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
