"""What all tables share, in text or in a workbook: where the header may be, and which rows hold data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa

from ..containers.streams import ending_in
from ..events import BadRecord, Damage
from .delimited import DELIMITERS, NumberedRow, split_row, split_rows

HEADER_WITHIN = 50  # lines, to leave room for a title
EMPTY = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "nan", "NaN", "NaT", "\\N", "-")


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
