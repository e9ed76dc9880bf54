"""Bluesky's Jetstream. Times are the relay's, since a record's own `createdAt` is whatever its client says."""

from functools import partial

from ..events import BadRecord
from ..options import Labels, ReadOptions, labels_in
from .rows import Record, Rows

NAME = "bluesky-jetstream"


def claims(record: Record, options: ReadOptions) -> bool:
    event = record.get("payload", record)
    if isinstance(event, dict) and str(event.get("$type")).startswith("network.bsky.jetstream."):
        return True
    return "did" in record and ("kind" in record or "commit" in record)


def read(record: Record, rows: Rows) -> None:
    """Version 2 has a payload, with the commit's fields in it."""
    event = record.get("payload", record)
    commit, did, time = event.get("commit") or event, event.get("did"), event.get("time_us") or event.get("time")
    created = commit.get("collection") if commit.get("operation") == "create" else None
    if created == "app.bsky.feed.post":
        rows.post(f"at://{did}/{created}/{commit['rkey']}", did, time, None, partial(_labels, commit["record"]))
    elif created == "app.bsky.feed.repost":
        uri = commit["record"]["subject"]["uri"]
        if not uri.startswith("at://"):
            raise BadRecord("a repost's subject is no at:// address")
        author = uri.split("/")[2]
        rows.retweet(post=uri, author=author, published=None, handle=None, labels=lambda: ((), ()), user=did, time=time)
    else:
        rows.notice()


def _labels(post: Record) -> Labels:
    features = [feature for facet in post.get("facets") or () for feature in facet.get("features") or ()]
    embed = post.get("embed") or {}
    features.append(embed.get("external") or (embed.get("media") or {}).get("external") or {})  # a card beside a quote
    tags, links = labels_in(post.get("text") or "")
    tags = [*tags, *(post.get("tags") or ()), *(feature["tag"] for feature in features if "tag" in feature)]
    return tags, [*links, *(feature["uri"] for feature in features if "uri" in feature)]
