"""Tables as delimited text or in a workbook: their rows, where the header may be, and which rows hold data."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa

from ..containers.streams import MAX_LINE, TOO_LONG, TOO_LONG_REASON, ending_in
from ..events import BadRecord, Damage

DELIMITERS = ",\t;| "
LEGACY_ENCODING = "cp1252"
MAX_LINES_IN_ROW = 1000
HEADER_WITHIN = 50  # lines, to leave room for a title
EMPTY = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "nan", "NaN", "NaT", "\\N", "-")


NumberedRow = tuple[int, list[str] | BadRecord]

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))


def text_lines(blocks: Iterable[list[bytes]], note: Callable[[str], None]) -> Iterator[str | None]:
    """Lines without their ends; None for one that is too long."""
    is_noted = False
    for block in blocks:
        for line in block:
            try:
                text = line.decode()
            except UnicodeDecodeError:
                text = line.decode(LEGACY_ENCODING, "replace")
                if not is_noted:
                    note(f"It is not UTF-8, and was read as {LEGACY_ENCODING}. If names look wrong, give --encoding.")
                is_noted = True
            yield None if line is TOO_LONG else text.rstrip("\r\n\x1a").lstrip("\ufeff")


def split_row(text: str, delimiter: str) -> list[str] | None:
    """None if the quotes do not pair up."""
    if '"' not in text:
        return text.split() if delimiter == " " else text.split(delimiter)
    for strict in (True, False) if text.count('"') % 2 == 0 else (True,):  # the second allows a space after a quote
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))
        except csv.Error:
            continue
    return None


def split_rows(lines: Iterator[tuple[int, str | None]], delimiter: str, width: int) -> Iterator[NumberedRow]:
    """A quoted cell may span lines. But a stray quote costs only its own line, not those that follow it."""
    ahead: deque[tuple[int, str | None]] = deque()
    while line := ahead.popleft() if ahead else next(lines, None):
        number, text = line
        if text is None:
            yield number, BadRecord(TOO_LONG_REASON)
            continue
        cells = split_row(text, delimiter)
        if cells is None:
            cells = _spanning_row(text, ahead, lines, delimiter, width)
        if cells is None:
            cells = text.split(delimiter) if delimiter == "\t" else None  # TSV writers seldom escape quotes
        yield number, BadRecord("a quote is opened and never closed") if cells is None else cells


def _spanning_row(
    first: str,
    ahead: deque[tuple[int, str | None]],
    lines: Iterator[tuple[int, str | None]],
    delimiter: str,
    width: int,
) -> list[str] | None:
    parts, quotes, size = [first], first.count('"'), len(first)
    for used in range(MAX_LINES_IN_ROW):
        if used == len(ahead):
            if (line := next(lines, None)) is None:
                return None
            ahead.append(line)
        if (text := ahead[used][1]) is None or (size := size + len(text)) > MAX_LINE:
            return None
        parts.append(text)
        quotes += text.count('"')
        if quotes % 2 == 0:
            try:
                cells = next(csv.reader(["\n".join(parts)], delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                return None
            if len(cells) < width or any(cells[width:]):
                return None
            for _ in range(used + 1):
                ahead.popleft()
            return cells
    return None


@lru_cache(1024)
def header_name(text: str) -> str:
    """Headers match whatever their case and spacing."""
    return re.sub(r"[\s_-]+", "_", text.casefold().strip("\ufeff\u00a0 \t\r\n#*:\"'"))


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


def look_ahead(body: Iterable[NumberedRow], count: int) -> tuple[list[NumberedRow], Iterator[NumberedRow]]:
    """The first rows, and an iterator over all rows. Damage is raised only when that iterator reaches it."""
    rows, first = iter(body), []
    try:
        for row in islice(rows, count):
            first.append(row)
    except Damage as damage:
        return first, ending_in(first, damage)
    return first, chain(first, rows)


def with_row_names(header: list[str], body: Iterable[NumberedRow]) -> tuple[list[str], Iterator[NumberedRow]]:
    """R's write.table numbers the rows, and gives that column no header."""
    first, rows = look_ahead(body, 3)
    numbered = [
        isinstance(row, list) and len(row) == len(header) + 1 and row[0] == str(number)
        for number, (_, row) in enumerate(first, 1)
    ]
    return ["", *header] if len(first) > 1 and all(numbered) else header, rows


def are_row_numbers(cells: Sequence[str | None]) -> bool:
    numbers = [re.sub(r"^#|\.0*$", "", (cell or "").strip()) for cell in cells]
    return any(numbers == [str(n) for n in range(first, first + len(numbers))] for first in (0, 1))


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


def in_one_piece(column: pa.ChunkedArray) -> pa.Array:
    """The column as one array. `combine_chunks` alone would copy even a single chunk."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
