"""Any table with a post, an author and a user in each row. A row with no user records the post itself."""

from collections.abc import Collection
from functools import lru_cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from ..events import POST, RETWEET
from ..options import ReadOptions
from ..records.tables import header_name
from .cells import Cells, cell_labels
from .columns import Columns
from .rows import Record, Rows

NAME = "table"
_HEADERS = {
    "post": "post post_id cascade cascade_id retweeted_id retweeted_status_id original_tweet_id tweet_id status_id",
    "author": "author author_id influencer influencer_id retweeted_user_id original_author original_author_id",
    "user": "user retweeter retweeter_id user_id",
    "time": "time timestamp retweeted_at created_at datetime date_time date",
    "published": "published published_at post_time",
    "handle": "handle author_handle",
    "hashtags": "hashtags hashtag",
    "text": "text links urls link url",
}
_NEEDED = ("post", "author", "user")


def roles(header: Collection[str], options: ReadOptions) -> dict[str, str]:
    """Which of these normalised headers plays which role."""
    return _roles(tuple(header), tuple(options.columns.items()))


@lru_cache(64)
def _roles(header: tuple[str, ...], mapped: tuple[tuple[str, str], ...]) -> dict[str, str]:
    found = {role: header_name(name) for role, name in mapped if header_name(name) in header}
    for role, names in _HEADERS.items():
        free = (name for usual in names.split() for name in header if name.replace("_", "") == usual.replace("_", ""))
        if role not in found and (name := next((name for name in free if name not in found.values()), None)):
            found[role] = name
    return found


def claims_header(header: Collection[str], options: ReadOptions) -> bool:
    return all(role in roles(header, options) for role in _NEEDED)


def read_cells(cells: Cells) -> Columns:
    names = roles(cells.header, cells.options)
    post, author, user, time, published, handle = (
        cells.get(names.get(role, "")) for role in ("post", "author", "user", "time", "published", "handle")
    )
    kind = pc.if_else(user.is_valid(), pa.scalar(RETWEET, pa.int8()), pa.scalar(POST, pa.int8()))
    match = cells.matches(hashtags=names.get("hashtags", ""), texts=[names.get("text", "")])
    return Columns(cells.lines, kind, post, author, user, time, published, handle, match)


def claims(record: Record, options: ReadOptions) -> bool:
    found = roles([header_name(key) for key in record], options)
    return "post" in found and "author" in found


def read(record: Record, rows: Rows) -> None:
    values = {header_name(key): value for key, value in record.items()}
    row = {role: values[name] for role, name in roles(values, rows.options).items()}
    labels = partial(cell_labels, row.get("hashtags"), row.get("text"))
    if row.get("user") in (None, ""):
        rows.post(row["post"], row["author"], row.get("time"), row.get("handle"), labels)
    else:
        rows.retweet(
            post=row["post"],
            author=row["author"],
            published=row.get("published"),
            handle=row.get("handle"),
            labels=labels,
            user=row["user"],
            time=row.get("time"),
        )
