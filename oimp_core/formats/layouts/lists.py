"""Cells that list several people."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..events import POST
from ..records.wrappers import decoded
from .cells import as_text
from .columns import Columns

_NO_ONE: list[Any] = [None]
_SIGNS = ",;|\n[ \0\u3001\uff0c"
_BETWEEN = re.compile(r"\s*[,;|\n\u3001\uff0c]\s*(?:and |& )?|(?<=\S) (?:and|&) (?=@)")
_SURE = re.compile(r"@\S+|https?://\S+|did:\S+|\d{4,}")
_HANDLE_LIKE = re.compile(r"\w[_.]\w|[a-z]\d|^[a-z ]+$")
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+(\.0+)?|\d+,(0+|\d+[eE]\+?\d+)")


def with_lists_split(columns: Columns, *, is_plural: bool) -> Columns:
    """A row for each user. `is_plural` is whether the header says that there may be several."""
    users = columns.user
    if users.type != pa.string() or not (content := users.buffers()[2]):
        return columns
    if not any(map(content.to_pybytes().__contains__, map(str.encode, _SIGNS))):
        return columns
    cells = users.to_pylist()
    posts = as_text(columns.post).filter(users.is_valid())
    has_one_row_each = len(pc.unique(posts)) == len(posts) and (is_plural or len(posts) > 1)
    several = {cell: people for cell in set(filter(None, cells)) if (people := _people_in(cell)) != [cell]}
    if has_one_row_each and is_plural and not several:  # names between spaces, unless they are "Ann Lee"
        several = {cell: cell.split() for cell in set(filter(None, cells)) if " " in cell}
        several = several if any(len(each) > 2 and _HANDLE_LIKE.search(cell) for cell, each in several.items()) else {}
    # "Lee, Ann" and "1,234" each name one account, unless the table has a row for each post, or other cells are lists.
    sure = {cell for cell, people in several.items() if _is_list(cell, people)}
    is_list_column = has_one_row_each and (sure or is_plural or not all(map(_may_be_one, several)))
    lists = several if is_list_column else {cell: several[cell] for cell in sure}
    if not lists:
        return columns
    split = [(row, user) for row, cell in enumerate(cells) for user in lists.get(cell, [cell]) or _NO_ONE]
    longer = columns.take(np.array([row for row, _ in split]))
    longer.user = pa.array([user for _, user in split], pa.string())
    longer.user_handle = longer.user_handle and pc.utf8_ltrim(longer.user, "@")
    longer.kind = pc.if_else(longer.user.is_valid(), longer.kind, pa.scalar(POST, pa.int8()))
    return longer


def _people_in(cell: str) -> list[str]:
    text = cell.removeprefix("\0 ")  # which marks a list in JSON
    if text.startswith("[") and text.endswith("]"):
        items = decoded(text)
        if isinstance(items, list) and not all(isinstance(each, str | int) for each in items):
            return [cell]
        between = items if isinstance(items, list) else re.split(r"[\s,]+", text[1:-1])
        return [name for each in between if (name := str(each).strip("'\" "))]
    parts = [part for part in _BETWEEN.split(text) if part and text == cell] or [cell]
    return [word for part in parts for word in (part.split() if all(map(_SURE.fullmatch, part.split())) else [part])]


def _is_list(cell: str, people: list[str]) -> bool:
    is_bare = all(" " not in each for each in people) and not _may_be_one(cell)
    return (
        cell.endswith("]") or all(map(_SURE.fullmatch, people)) or (is_bare and (len(people) > 2 or " | " not in cell))
    )


def _may_be_one(cell: str) -> bool:
    return bool(_GROUPED_DIGITS.fullmatch(cell)) or (
        cell.count(",") == 1 and ", " in cell and cell.istitle() and not re.search(r"[\d_]", cell)
    )
