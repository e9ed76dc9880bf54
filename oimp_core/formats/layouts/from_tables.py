"""Finds a table's header, and hands blocks of its rows to the layout that claims it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ...errors import excerpt
from ..containers.streams import TOO_LONG_REASON, line_blocks
from ..events import BadRecord, Damage, Parsed, Receipt, Reject, UnknownFormat, nothing
from ..options import ReadOptions
from ..records import parquet
from ..records.delimited import NumberedRow, text_lines
from ..records.tables import HEADER_WITHIN, data_rows, header_name, sheet_starts, text_starts
from ..records.workbook import sheets
from . import ingested, plain_table
from .cells import Cells
from .columns import to_events
from .registry import LINE_FORMATS, TABLE_FORMATS, LineFormat, TableFormat
from .rows import BATCH_ROWS, Rows

_BATCH_CELLS = 500_000


@dataclass(frozen=True)
class Layout:
    format: TableFormat
    header: list[str]


def layout_for(cells: Iterable[str], options: ReadOptions) -> Layout | None:
    header = [header_name(cell) for cell in cells]
    formats = [plain_table, *TABLE_FORMATS] if options.columns else TABLE_FORMATS
    return next((Layout(format, header) for format in formats if format.claims_header(header, options)), None)


def no_header(first_line: object) -> UnknownFormat:
    return UnknownFormat(
        f"its format is unknown: it starts with {excerpt(first_line)}. oimp reads tweets as JSON, and tables with a "
        "header that has post, author and user. Name other headers with --columns post=...,author=...,user=..."
    )


def read_text(head: bytes, blocks: Iterator[list[bytes]], receipt: Receipt, options: ReadOptions) -> Iterator[Parsed]:
    rows = Rows(receipt, options)
    lines = enumerate(text_lines(blocks, lambda note: rows.receipt.note(note)), 1)
    first = [line or "" for line in islice(text_lines(line_blocks([head]), lambda _: None), HEADER_WITHIN)]
    for start in text_starts(first):
        if layout := layout_for(start.cells, options):
            return read_rows(start.rows_below(lines), layout, rows)
    filled = [line for line in first if line.strip()]
    for format in LINE_FORMATS:
        if format.claims_lines(filled, options):
            return _read_lines(lines, format, rows)
    raise no_header(next(chain(filled, [""])))


def read_workbook(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    """Every sheet that has a header is read. The others are noted."""
    passed_over, first_row, found = [], "", False
    for sheet, numbered in sheets(file):
        filled = False
        for _, row, _ in sheet_starts(numbered):
            filled, first_row = filled or any(row), first_row or ",".join(row).strip(",")
            if layout := layout_for(row, options):
                found = True
                yield from read_rows(numbered, layout, Rows(Receipt(f"{name}[{sheet}]"), options))
                break
        else:
            passed_over += [sheet] * filled
    if not found:
        raise no_header(first_row)
    if passed_over:
        yield nothing(Receipt(name, notes=[f"Sheets without a known header were left out: {', '.join(passed_over)}."]))


def read_parquet(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    with parquet.opened(file) as (schema, batches):
        if ingested.claims(schema, name):
            yield from (ingested.read(batch, Receipt(name), options) for batch in batches)
            return
        if not (layout := layout_for(schema.names, options)):
            raise no_header(",".join(schema.names))
        done = 0
        for batch in batches:
            rows = np.arange(done + 1, done + 1 + len(batch))
            cells = Cells(layout.header, partial(parquet.column_of, batch), rows, Receipt(name), options)
            yield read_block(cells, layout.format)
            done += len(batch)


def read_rows(body: Iterable[NumberedRow], layout: Layout, rows: Rows) -> Iterator[Parsed]:
    """`rows` only carries the receipt and the options: tables are converted a column at a time."""
    width = len(layout.header)
    named = max(position for position, name in enumerate(layout.header) if name) + 1
    numbers: list[int] = []
    block: list[list[str]] = []

    def flush() -> Parsed:
        receipt = rows.flush().receipt
        cells = Cells(
            layout.header,
            lambda position: pa.array([row[position] if position < named else "" for row in block], pa.string()),
            np.array(numbers, np.int64),
            receipt,
            rows.options,
        )
        parsed = read_block(cells, layout.format)
        numbers.clear()
        block.clear()
        return parsed

    try:
        for number, row in data_rows(body, layout.header):
            if isinstance(row, BadRecord):
                rows.receipt.rejects.append(Reject(number, str(row)))
            else:
                numbers.append(number)
                block.append(row)
            if (len(block) + len(rows.receipt.rejects)) * width >= _BATCH_CELLS:
                yield flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield flush()


def read_block(cells: Cells, format: TableFormat) -> Parsed:
    cells.receipt.count(format.NAME, len(cells.lines))
    if not len(cells.lines):
        return nothing(cells.receipt)
    columns = format.read_cells(cells)
    return Parsed(to_events(columns, cells.receipt, cells.options, stop_at_ruined_ids=True), cells.receipt)


def _read_lines(lines: Iterator[tuple[int, str | None]], format: LineFormat, rows: Rows) -> Iterator[Parsed]:
    try:
        for rows.line, line in lines:
            try:
                if line is None:
                    raise BadRecord(TOO_LONG_REASON)
                if line.strip():
                    rows.receipt.count(format.NAME)
                    format.read_line(line, rows)
            except BadRecord as fault:
                rows.reject(str(fault))
            if len(rows.rows) + len(rows.receipt.rejects) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()
