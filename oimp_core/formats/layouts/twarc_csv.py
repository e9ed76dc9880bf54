"""twarc-csv, for API v2: with a column for each kind of reference, or, as in 2021, with their JSON in one cell."""

import ast
import json
from collections.abc import Collection

import pyarrow as pa

from ..events import Reject
from ..options import ReadOptions
from .cells import Cells
from .columns import Columns

NAME = "twarc-csv"
_RETWEETED = "referenced_tweets.retweeted.id"


def claims_header(header: Collection[str], options: ReadOptions) -> bool:
    return "id" in header and "author_id" in header and (_RETWEETED in header or "referenced_tweets" in header)


def read_cells(cells: Cells) -> Columns:
    # In the 2021 form, `type = retweeted` marks the original's own row, which is a post like any other.
    if _RETWEETED in cells.header:
        post, author = cells.get(_RETWEETED), cells.get("retweeted_user_id")
    else:
        cells, post, author = _from_references(cells)
    original = (post, author, cells.get("retweeted_username"))
    match = cells.matches(hashtags="entities.hashtags", texts=["text", "entities.urls"])
    return cells.tweets(("id", "author_id", "author.username"), original, "created_at", match)


def _from_references(cells: Cells) -> tuple[Cells, pa.Array, pa.Array]:
    links, readable = [], []
    for row, cell in enumerate(cells.get("referenced_tweets").to_pylist()):
        try:
            links.append(next((each for each in _listed(cell) if each["type"] == "retweeted" and each["id"]), {}))
            readable.append(row)
        except (ValueError, SyntaxError, TypeError, KeyError, RecursionError, MemoryError):
            cells.receipt.rejects.append(Reject(int(cells.lines[row]), "referenced_tweets is no list of references"))
    post, author = (
        pa.array([link.get(key) and str(link[key]) for link in links], pa.string()) for key in ("id", "author_id")
    )
    return cells.only(readable), post, author


def _listed(cell: str | None) -> list[dict[str, str]]:
    if cell is None:
        return []
    references: list[dict[str, str]] = ast.literal_eval(cell) if cell.startswith("[{'") else json.loads(cell)
    return references
