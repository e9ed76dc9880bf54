"""The CSV of twarc 1, for API v1.1."""

from collections.abc import Collection

import pyarrow.compute as pc

from ..options import ReadOptions
from .cells import Cells
from .columns import Columns

NAME = "twarc1-csv"


def claims_header(header: Collection[str], options: ReadOptions) -> bool:
    return all(name in header for name in ("id", "user_id", "tweet_type", "retweet_or_quote_id"))


def read_cells(cells: Cells) -> Columns:
    is_retweet = pc.equal(pc.utf8_lower(cells.get("tweet_type")), "retweet").fill_null(False)
    original = [cells.get(f"retweet_or_quote_{name}") for name in ("id", "user_id", "screen_name")]
    match = cells.matches(hashtags="hashtags", texts=["text", "urls"])
    return cells.tweets(("id", "user_id", "user_screen_name"), original, "created_at", match, is_retweet)
