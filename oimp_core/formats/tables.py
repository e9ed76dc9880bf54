"""Tables in text: finds the header, and hands blocks of rows to the format that claims it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ..errors import excerpt
from . import plain_table
from .cells import Cells, header_name
from .columns import to_events
from .delimited import DELIMITERS, NumberedRow, split_row, split_rows, text_lines
from .events import BadRecord, Damage, Parsed, Receipt, Reject, UnknownFormat, nothing
from .json_records import BATCH_ROWS, TOO_LONG_REASON
from .options import ReadOptions
from .registry import LINE_FORMATS, TABLE_FORMATS, LineFormat, TableFormat
from .rows import Rows
from .streams import line_blocks
from .workbook import sheets

HEADER_WITHIN = 50  # lines, to leave room for a title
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
    for number, line in enumerate(first, 1):
        for delimiter in sorted(DELIMITERS, key=lambda delimiter: (delimiter == " ", -line.count(delimiter))):
            if delimiter in line and (layout := layout_for(split_row(line, delimiter) or (), options)):
                body = split_rows(islice(lines, number, None), delimiter, len(layout.header))
                return read_rows(body, layout, rows)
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
        for _, row in islice(numbered, HEADER_WITHIN):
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
        for number, row in body:
            if isinstance(row, BadRecord):
                rows.receipt.rejects.append(Reject(number, str(row)))
            elif not row or (not row[0].strip() and not "".join(row).strip()):
                continue
            elif len(row) < named or (len(row) > width and "".join(row[width:]).strip()):
                rows.receipt.rejects.append(Reject(number, f"it has {len(row)} cells, and the header has {named}"))
            elif row[0].isdigit() or header_name(row[0]) != layout.header[0] or not _repeats_header(row, layout):
                numbers.append(number)
                block.append(row)
            if (len(block) + len(rows.receipt.rejects)) * width >= _BATCH_CELLS:
                yield flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield flush()


def _repeats_header(row: list[str], layout: Layout) -> bool:
    """As where files were joined with cat."""
    return [header_name(cell) for cell in row] == layout.header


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
