"""Bluesky's Jetstream. Times are the relay's, since a record's own `createdAt` is whatever its client says."""

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ids import Ints
from ..names import author_in
from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Fields, Id, Raw, Shaped
from .rows import Record, Rows
from .shapes import Events, Shape

NAME = "bluesky-jetstream"
POST, REPOST, LIKE = "app.bsky.feed.post", "app.bsky.feed.repost", "app.bsky.feed.like"


class _Subject(Shaped):
    uri: str | None = None


class _Record(Shaped):
    subject: _Subject | str | None = None  # in a follow record, it is a DID string
    text: Raw = NO_RAW
    facets: Raw = NO_RAW
    embed: Raw = NO_RAW
    tags: Raw = NO_RAW


class _Commit(Shaped):
    operation: str | None = None
    collection: str | None = None
    rkey: Id = None
    record: _Record | None = None


class _Event(Shaped):
    did: Id = None
    time_us: Id = None
    commit: _Commit | None = None


class _Payload(_Commit):
    """Version 2 has the commit's fields beside the event's."""

    type: str | None = msgspec.field(default=None, name="$type")
    did: Id = None
    time: Id = None


class _Frame(Shaped):
    payload: _Payload | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    return _is_payload(record.get("payload", record)) or (
        "did" in record and ("commit" in record or record.get("kind") in ("identity", "account", "sync"))
    )


def read(record: Record, rows: Rows) -> None:
    payload = record.get("payload", record)
    rows.shaped(*((_V2, {"payload": payload}) if _is_payload(payload) else (_V1, record)))
    if rows.options.count and (commit := payload.get("commit") or payload).get("operation") == "create":
        made, user, time = commit.get("record") or {}, payload["did"], payload.get("time_us") or payload.get("time")
        on = {LIKE: ("like", made.get("subject")), POST: ("comment", (made.get("reply") or {}).get("root"))}
        kind, subject = on.get(commit.get("collection"), ("", None))
        if subject:
            rows.act(kind, post=subject["uri"], author=author_in(subject["uri"]), user=user, time=time)


def _is_payload(event: object) -> bool:
    return isinstance(event, dict) and str(event.get("$type")).startswith("network.bsky.jetstream.")


def _read_commits(events: Fields, commits: Fields, time: str, lines: Ints, out: Events) -> None:
    collections, is_new = commits["collection"], commits["operation"].are("create")
    is_post, is_repost = is_new & collections.are(POST), is_new & collections.are(REPOST)
    if len(rows := np.flatnonzero(is_post | is_repost)) < len(lines):
        out.receipt.notices += len(lines) - len(rows)
        events, commits, lines, is_repost = events.take(rows), commits.take(rows), lines[rows], is_repost[rows]
    user, post = events["did"].text(), commits["record.subject.uri"].text()
    post = pc.if_else(pc.starts_with(post, "at://"), post, None)  # any other address is rejected as missing
    author = pc.list_element(pc.split_pattern(post, "/", max_splits=3), 2)
    if not is_repost.all():
        own = pc.binary_join_element_wise("at:/", user, POST, commits["rkey"].text(), "/")
        post, author = pc.if_else(is_repost, post, own), pc.if_else(is_repost, author, user)
    nulls = pa.nulls(len(lines), pa.string())
    out.add(
        lines,
        is_repost,
        post=post,
        author=author,
        handle=nulls,
        published=nulls,
        user=user,
        time=events[time].column(),
        labelled=lambda: commits["record"],
        labels=labels,
    )


def labels(post: Record) -> Labels:
    features = [feature for facet in post.get("facets") or () for feature in facet.get("features") or ()]
    embed = post.get("embed") or {}
    # The link card, which may come with a quote.
    features.append(embed.get("external") or (embed.get("media") or {}).get("external") or {})
    tags, links = labels_in(text := post.get("text") or "")
    tags = [*tags, *(post.get("tags") or ()), *(feature["tag"] for feature in features if "tag" in feature)]
    return tags, [*links, *(feature["uri"] for feature in features if "uri" in feature)], text


_V1 = Shape(
    NAME,
    _Event,
    lambda events, lines, out: _read_commits(events, events["commit"], "time_us", lines, out),
    lambda events: events.have("did", "commit"),
)
_V2 = Shape(
    NAME,
    _Frame,
    lambda frames, lines, out: _read_commits(payloads := frames["payload"], payloads, "time", lines, out),
    lambda frames: frames["payload.type"].are("network.bsky.jetstream.subscribeEvents#commit"),
)
