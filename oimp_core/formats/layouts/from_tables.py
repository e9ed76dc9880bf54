"""Finds a table's header, and hands blocks of its rows to the layout that claims it."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import chain, islice
from typing import BinaryIO, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import InputError, excerpt
from ..containers.streams import TOO_LONG_REASON, line_blocks
from ..events import BadRecord, Damage, Parsed, Receipt, Reject, UnknownFormat, nothing
from ..options import ReadOptions
from ..records import parquet
from ..records.delimited import NumberedRow, text_lines
from ..records.tables import (
    HEADER_WITHIN,
    data_rows,
    header_name,
    look_ahead,
    sheet_starts,
    text_starts,
    with_row_names,
)
from ..records.workbook import sheets
from . import cascade_lists, higgs, ingested, json_cells
from .cells import Cells
from .columns import to_events
from .roles import Roles, Unclear, roles_of
from .rows import BATCH_ROWS, Rows
from .table import read_cells

_BATCH_CELLS = 500_000

T = TypeVar("T")


class LineLayout(Protocol):
    """Text without a header."""

    def claims_lines(self, head: list[str], options: ReadOptions) -> bool: ...
    def read_line(self, line: str, rows: Rows) -> None: ...


LINE_LAYOUTS: list[LineLayout] = [json_cells, higgs, cascade_lists]


def no_header(first_line: object) -> UnknownFormat:
    return UnknownFormat(
        f"its format is unknown: it starts with {excerpt(first_line)}. oimp reads tweets as JSON, and tables with a "
        "header that has post, author and user. Name other headers with --columns post=...,author=...,user=..."
    )


def read_text(head: bytes, blocks: Iterator[list[bytes]], receipt: Receipt, options: ReadOptions) -> Iterator[Parsed]:
    rows = Rows(receipt, options)
    lines = enumerate(text_lines(blocks, lambda note: rows.receipt.note(note)), 1)
    first = [line or "" for line in islice(text_lines(line_blocks([head]), lambda _: None), HEADER_WITHIN)]
    filled = [line for line in first if line.strip()]
    if not json_cells.claims_lines(filled, options):
        for start in text_starts(first):
            if roles_of(start.cells, options, None):
                return read_rows(*with_row_names(start.cells, start.rows_below(lines)), rows)
    for layout in LINE_LAYOUTS:
        if layout.claims_lines(filled, options):
            numbered = ((n, BadRecord(TOO_LONG_REASON) if t is None else t) for n, t in lines if t is None or t.strip())
            return _read_each(numbered, layout.read_line, rows)
    raise no_header(next(chain(filled, [""])))


def read_workbook(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    """Every sheet that has a header is read. The others are noted."""
    passed_over, first_row, found = [], "", False
    for sheet, numbered in sheets(file):
        for _, row, _ in sheet_starts(numbered):
            first_row = first_row or ",".join(row).strip(",")
            if roles_of(row, options, None):
                found = True
                yield from read_rows(row, numbered, Rows(Receipt(f"{name}[{sheet}]"), options))
                break
        else:
            passed_over.append(sheet)
    if not found:
        raise no_header(first_row)
    if passed_over:
        yield nothing(Receipt(name, notes=[f"Sheets without a known header were left out: {', '.join(passed_over)}."]))


def read_parquet(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    with parquet.opened(file) as (schema, batches):
        if ingested.claims(schema, name):
            yield from (ingested.read(batch, Receipt(name), options) for batch in batches)
            return
        if not roles_of(schema.names, options, None):
            raise no_header(",".join(schema.names))
        table, done = _Table(options), 0
        for batch in batches:
            rows = np.arange(done + 1, done + 1 + len(batch))
            yield table.read(Cells(schema.names, cache(partial(parquet.column_of, batch)), rows), Receipt(name))
            done += len(batch)


def read_rows(header: list[str], body: Iterable[NumberedRow], rows: Rows) -> Iterator[Parsed]:
    first, body = look_ahead(data_rows(body, header), 1)
    if first and json_cells.are_nested(header, first[0][1]):
        return _read_each(body, partial(json_cells.read_row, header), rows)
    return _read_columns(header, body, rows)


def _read_columns(header: list[str], body: Iterable[NumberedRow], rows: Rows) -> Iterator[Parsed]:
    """`rows` only carries the receipt and the options."""
    table, named = _Table(rows.options), max(position for position, name in enumerate(header) if header_name(name)) + 1
    numbers: list[int] = []
    block: list[list[str]] = []

    def column(position: int) -> pa.Array:
        return pa.array([row[position] if position < named else "" for row in block], pa.string())

    def flush() -> Parsed:
        parsed = table.read(Cells(header, cache(column), np.array(numbers, np.int64)), rows.flush().receipt)
        numbers.clear()
        block.clear()
        return parsed

    try:
        for number, row in body:
            if isinstance(row, BadRecord):
                rows.receipt.rejects.append(Reject(number, str(row)))
            else:
                numbers.append(number)
                block.append(row)
            if (len(block) + len(rows.receipt.rejects)) * len(header) >= _BATCH_CELLS:
                yield flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield flush()


class _Table:
    """The first rows settle the roles for all that follow."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._roles: Roles | None = None

    def read(self, cells: Cells, receipt: Receipt) -> Parsed:
        try:
            roles = self._roles or roles_of(cells.header, self._options, cells)
        except Unclear as doubt:
            raise InputError(f"{receipt.file}: {doubt}") from None
        if not roles:
            raise no_header(",".join(cells.header))
        self._roles = roles if len(cells.lines) else None
        parts = read_cells(cells, roles, receipt, self._options)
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
