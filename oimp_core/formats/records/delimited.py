"""Text with separated cells, as spreadsheets and scripts write it."""

import csv
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from ..containers.streams import MAX_LINE, TOO_LONG, TOO_LONG_REASON
from ..events import BadRecord

DELIMITERS = ",\t;| "
LEGACY_ENCODING = "cp1252"
MAX_LINES_IN_ROW = 1000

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
