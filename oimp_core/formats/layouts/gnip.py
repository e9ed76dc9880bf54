"""GNIP Activity Streams."""

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from ..options import Labels, ReadOptions
from ..records.fields import NO_RAW, Id, Raw, Shaped
from .rows import Record, Rows
from .shapes import Paths, nested_shape
from .twitter_v1 import History, entity_labels

NAME = "gnip-activity-streams"


class _Actor(Shaped):
    id: Id = None
    handle: str | None = msgspec.field(default=None, name="preferredUsername")


class _Post(Shaped):
    id: Id = None
    time: Id = msgspec.field(default=None, name="postedTime")
    actor: _Actor | None = None
    edit_history: History | None = None
    body: Raw = NO_RAW
    long_object: Raw = NO_RAW
    twitter_entities: Raw = NO_RAW


class _Activity(_Post):
    shared: _Post | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    about = (record.get(key) for key in ("actor", "object"))
    is_gnip = "postedTime" in record or any(isinstance(each, dict) and ":" in str(each.get("id")) for each in about)
    return "verb" in record and is_gnip


def read(record: Record, rows: Rows) -> None:
    if record["verb"] not in ("post", "share"):
        return rows.notice()
    rows.shaped(_ACTIVITY, record | {"shared": record["object"] if record["verb"] == "share" else None})


def _tails(ids: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(ids.cast(pa.string()), ".*:", "")


def _labels(activity: Record) -> Labels:
    whole = activity.get("long_object") or activity
    return entity_labels(whole.get("twitter_entities"), whole.get("body"))


_PATHS = Paths(("id",), "actor", ("id",), ("handle",), "time", _labels, "edit_history.edit_tweet_ids", _tails)
_ACTIVITY = nested_shape(NAME, _Activity, "shared", _PATHS)
