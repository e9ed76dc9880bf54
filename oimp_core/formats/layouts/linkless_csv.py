"""The CSV of DMI-TCAT and of 4CAT. They are recognised only in order to say why they cannot be used."""

from collections.abc import Collection

from ..options import ReadOptions
from .cells import Cells
from .columns import Columns

NAME = "tcat-or-4cat-csv"
_SIGNS = (("id", "from_user_name", "text"), ("id", "thread_id", "body", "author"))


def claims_header(header: Collection[str], options: ReadOptions) -> bool:
    return any(all(name in header for name in names) for names in _SIGNS)


def read_cells(cells: Cells) -> Columns:
    cells.receipt.notices += len(cells.lines)
    cells.receipt.note("DMI-TCAT and 4CAT leave the retweeted post's id out of their CSV. Export the data as JSON.")
    empty = cells.only([])
    return empty.tweets(("", "", ""), [empty.get("")] * 3, "", empty.matches("", []))
