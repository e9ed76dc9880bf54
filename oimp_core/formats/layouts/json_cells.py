"""Tables with JSON in their cells.

A database or a queue's console puts a whole record in one cell. pandas gives each nested part a cell of its own.
"""

import re

from ..events import BadRecord
from ..options import ReadOptions
from ..records.tables import DELIMITERS, EMPTY, split_row
from ..records.wrappers import decoded
from .claims import add_value, holds_posts
from .rows import Rows


def claims_lines(head: list[str], options: ReadOptions) -> bool:
    lines = head[:4][: max(len(head) - 1, 2)]  # the last one may be cut
    if lines and "{" not in lines[0] and re.search("(?i)retweet|repost|reblog|quoted|referenced", lines[0]):
        return False  # such a header means that the JSON is a linked tweet, not the row's own
    return 2 * sum(_record_in(line, options) is not None for line in lines) >= len(lines) > 0


def read_line(line: str, rows: Rows) -> None:
    if (record := _record_in(line, rows.options)) is not None:
        add_value(record, rows)
    elif "{" not in line and rows.line == 1:
        pass  # the header
    elif (other := _record_in(line, None)) is not None:
        add_value(other, rows)
    else:
        raise BadRecord("no cell holds a JSON record")


def are_nested(header: list[str], row: list[str] | BadRecord) -> bool:
    cells = zip(header, row, strict=False) if isinstance(row, list) else ()
    return any(name in ("user", "author", "account") and cell.startswith("{") for name, cell in cells)


def read_row(header: list[str], row: list[str], rows: Rows) -> None:
    cells = ((name, cell) for name, cell in zip(header, row, strict=False) if cell not in EMPTY)
    add_value(
        {name: inner if (inner := decoded(cell)) is not None and cell[0] in "[{" else cell for name, cell in cells},
        rows,
    )


def _record_in(line: str, options: ReadOptions | None) -> object:
    """The JSON record in one of the line's cells. With `options`, only a record that holds posts counts."""
    if "{" not in line:
        return None
    unquoted = [line[line.index("{") : line.rfind("}") + 1]]
    for cells in (unquoted, *(split_row(line, each) or () for each in DELIMITERS[:-1] if '"' in line)):
        for record in (decoded(cell) for cell in cells if cell.startswith("{")):
            if isinstance(record, dict) and (not options or holds_posts(record, options)):
                return record
    return None
