"""Tables in text: finds the header, and hands blocks of rows to the format that claims it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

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


class Start(NamedTuple):
    """A row near the top, which may be the header."""

    line: int
    cells: list[str]
    delimiter: str | None = None

    def rows_below(self, lines: Iterator[tuple[int, str | None]]) -> Iterator[NumberedRow]:
        return split_rows(islice(lines, self.line, None), self.delimiter or ",", len(self.cells))


def text_starts(lines: Iterable[str | None], *, lone: bool = False) -> Iterator[Start]:
    """Each of the first lines, split in each way, the likeliest first. With `lone`, also as a single cell."""
    for number, text in enumerate(islice(lines, HEADER_WITHIN), 1):
        line = text or ""
        present = [each for each in DELIMITERS if each in line or (lone and each == ",")]
        for delimiter in sorted(present, key=lambda delimiter: (delimiter == " ", -line.count(delimiter))):
            yield Start(number, split_row(line, delimiter) or [], delimiter)


def sheet_starts(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Start]:
    return (Start(number, row) for number, row in islice(rows, HEADER_WITHIN))


def data_rows(body: Iterable[NumberedRow], header: list[str], *, short_rows: bool = False) -> Iterator[NumberedRow]:
    """Passes over empty rows, and the header where joined files repeat it. A row of the wrong width is bad."""
    names = [header_name(cell) for cell in header]
    width, named = len(names), max(position for position, name in enumerate(names) if name) + 1
    for number, row in body:
        if isinstance(row, BadRecord):
            yield number, row
        elif not row or (not row[0].strip() and not "".join(row).strip()):
            continue
        elif (len(row) < named and not short_rows) or (len(row) > width and "".join(row[width:]).strip()):
            yield number, BadRecord(f"it has {len(row)} cells, and the header has {named}")
        elif row[0].isdigit() or header_name(row[0]) != names[0] or [header_name(cell) for cell in row] != names:
            yield number, row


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
