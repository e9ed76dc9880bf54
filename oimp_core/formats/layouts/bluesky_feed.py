"""Bluesky's feeds and search results. A repost is the original post, with a `reason` that says who reposted it."""

from ..options import ReadOptions
from ..records.fields import NO_RAW, Id, Raw, Shaped
from .bluesky import labels
from .rows import Record, Rows
from .shapes import Paths, nested_shape

NAME = "bluesky-feed"


class _Profile(Shaped):
    did: Id = None
    handle: str | None = None


class _Post(Shaped):
    uri: Id = None
    author: _Profile | None = None
    time: Id = None
    record: Raw = NO_RAW


class _Item(_Post):
    original: _Post | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    post = record.get("post", record)
    author = post.get("author") if isinstance(post, dict) else None
    return isinstance(author, dict) and "did" in author and "/app.bsky.feed.post/" in str(post.get("uri"))


def read(record: Record, rows: Rows) -> None:
    post, reason = _timed(record.get("post", record)), _timed(record.get("reason") or {})
    rows.shaped(_ITEM, {"author": reason["by"], "time": reason["time"], "original": post} if reason.get("by") else post)


def _timed(view: Record) -> Record:
    """The server's time, since a record's own is whatever its client says. Python's client spells it with a _."""
    return view | {
        "time": view.get("indexedAt") or view.get("indexed_at") or (view.get("record") or {}).get("createdAt")
    }


_PATHS = Paths(("uri",), "author", ("did",), ("handle",), "time", lambda post: labels(post["record"] or {}))
_ITEM = nested_shape(NAME, _Item, "original", _PATHS)
