"""The CSV of Twitter's Information Operations archive. Small accounts' ids are hashes."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ..options import ReadOptions
from .cells import Cells
from .columns import Columns

NAME = "information-operations"


def claims_header(header: Collection[str], options: ReadOptions) -> bool:
    return all(name in header for name in ("tweetid", "userid", "retweet_tweetid"))


def read_cells(cells: Cells) -> Columns:
    original = (cells.get("retweet_tweetid"), cells.get("retweet_userid"), cells.get(""))
    flagged = pc.equal(pc.utf8_lower(cells.get("is_retweet").cast(pa.string())), "true").fill_null(False)
    match = cells.matches(hashtags="hashtags", texts=["tweet_text", "urls"])
    own = ("tweetid", "userid", "user_screen_name")
    return cells.tweets(own, original, "tweet_time", match, pc.or_(flagged, original[0].is_valid()))
