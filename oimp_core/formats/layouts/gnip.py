"""GNIP Activity Streams."""

from functools import partial

from ..options import Labels, ReadOptions
from .rows import Record, Rows
from .twitter_v1 import entity_labels

NAME = "gnip-activity-streams"


def claims(record: Record, options: ReadOptions) -> bool:
    return "verb" in record and ("actor" in record or "object" in record)


def read(record: Record, rows: Rows) -> None:
    if record["verb"] == "post":
        actor = record["actor"]
        rows.post(
            _tail(record),
            _tail(actor),
            record.get("postedTime"),
            actor.get("preferredUsername"),
            partial(_labels, record),
        )
    elif record["verb"] == "share":
        original = record["object"]
        author = original.get("actor") or {}
        rows.retweet(
            post=_tail(original),
            author=_tail(author) if author else None,
            published=original.get("postedTime"),
            handle=author.get("preferredUsername"),
            labels=partial(_labels, original),
            user=_tail(record["actor"]),
            time=record.get("postedTime"),
            user_handle=record["actor"].get("preferredUsername"),
        )
    else:
        rows.notice()


def _tail(holder: Record) -> str:
    return str(holder["id"]).rpartition(":")[2]


def _labels(activity: Record) -> Labels:
    whole = activity.get("long_object") or activity
    return entity_labels(whole.get("twitter_entities"), whole.get("body"))
