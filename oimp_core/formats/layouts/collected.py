"""What `oimp collect` writes: JSON lines, each with a `kind`. They also record the collection's progress."""

import re
from collections.abc import Iterable

import msgspec
import numpy as np

from ...ids import Ints
from ..events import RETWEET, BadRecord
from ..options import ReadOptions
from ..records.fields import Fields, Id, fitted
from .rows import Record, Rows
from .shapes import Event, Events, Shape

VERSION = 1
PART = re.compile(r"(bluesky|mastodon|x)-(\d{6,})\.jsonl")
_FIRST_LINE = re.compile(rb'\{"kind":"begin","oimp":"collected",.*?"pseudonym_key":(?:null|"(\w+)")')


class _Edited(Event):
    versions: list[Id] | None = None  # oldest first


def claims(record: Record, options: ReadOptions) -> bool:
    return record.get("oimp") == "collected"


def read(record: Record, rows: Rows) -> None:
    """No service says when someone reposted, so a repost has the time of its post."""
    if record["version"] != VERSION:
        raise BadRecord(f"it has format version {record['version']!r}, and this oimp reads {VERSION}; upgrade oimp")
    if record["kind"] not in ("begin", "listing", "post", "end", "delivered", "mark"):
        raise BadRecord("a collector's line of an unknown kind")
    if record["kind"] == "mark":
        rows.receipt.complete_to[str(record["campaign"])] = int(record["complete_to_ms"])
    if record["kind"] != "post":
        rows.receipt.count(f"collected-{record['network']}", 0)
        return rows.notice()
    rows.receipt.count(f"collected-{record['network']}", len(record["users"]) or 1)
    keys = ("post", "author", "handle", "published", "hashtags", "links")
    post = fitted(facts := {key: record[key] for key in keys} | {"time": record["published"]}, Event)
    if not record["users"] and record.get("earlier"):
        rows.shaped(_EDITED, facts | {"versions": [*record["earlier"], record["ref"]]})
    elif not record["users"]:
        rows.event(post)
    for user, handle in record["users"].items():
        rows.event(msgspec.structs.replace(post, act=RETWEET, user=user, user_handle=fitted(handle, str | None)))


def _read_edited(posts: Fields, lines: Ints, out: Events) -> None:
    """So that a campaign's list of posts may name any version."""
    columns = out.add(
        lines,
        np.zeros(len(lines), bool),
        handle=posts["handle"].text(),
        labelled=lambda: posts,
        labels=lambda post: (post["hashtags"] or (), post["links"] or (), ""),
        **{name: posts[name].column() for name in ("post", "author", "published", "user", "time")},
    )
    out.add_versions(columns, posts["versions"])


_EDITED = Shape("collected-x", _Edited, _read_edited)


def network_among(formats: Iterable[str]) -> str | None:
    """The network, if all the formats are collected logs of that one network."""
    found = {name.removeprefix("collected-") for name in formats}
    return found.pop() if len(found) == 1 and found <= {"bluesky", "mastodon", "x"} else None


def pseudonym_key_of(head: bytes) -> str | None:
    """The fingerprint of the key, from the start of a file."""
    first = _FIRST_LINE.match(head)
    return first[1].decode() if first and first[1] else None
