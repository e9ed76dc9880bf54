"""Bluesky's Jetstream. Times are the relay's, since a record's own `createdAt` is whatever its client says.

The relay sends all records of a resynchronised account again, as if they were new. Only their keys show their age.
"""

from collections.abc import Callable

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...ids import MISSING, Ints
from ..events import RETWEET
from ..kinds import CODES
from ..names import author_in
from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Fields, Id, Raw, Shaped, as_id
from ..times import parse_times
from .bluesky_keys import LEEWAY_MS, key_times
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


class _Act(Shaped):
    """A like or a reply."""

    kind: int = RETWEET
    post: Id = None
    author: Id = None
    user: Id = None
    time: Id = None
    rkey: Id = None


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
        if subject and kind in rows.options.count and (post := subject["uri"]):
            ids = map(as_id, (post, author_in(post), user, time, commit.get("rkey")))
            rows.add_shaped(_ACT, [_Act(CODES[kind], *ids)], [rows.line])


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
    _add(out, lines, is_repost, post, author, user, events[time], commits, lambda: commits["record"])


def _read_acts(acts: Fields, lines: Ints, out: Events) -> None:
    post, author, user = (acts[name].text() for name in ("post", "author", "user"))
    is_act, kinds = np.ones(len(lines), bool), np.array(acts["kind"].values, np.int8)
    _add(out, lines, is_act, post, author, user, acts["time"], acts, lambda: Fields([None] * len(lines)), kinds)


def _add(
    out: Events,
    lines: Ints,
    is_act: NDArray[np.bool_],
    post: pa.Array,
    author: pa.Array,
    user: pa.Array,
    times: Fields,
    commits: Fields,
    labelled: Callable[[], Fields],
    act: int | NDArray[np.int8] = RETWEET,
) -> None:
    """A post's key dates it for an act on it. For the post's own record it does so only if that has come late."""
    time = times.column()
    arrived = parse_times(time, out.options.date_order or "ymd").cast(pa.int64()).fill_null(0).to_numpy()
    made = key_times(post)
    is_dated = (made != MISSING) & (made <= np.where(is_act, arrived + LEEWAY_MS, arrived - LEEWAY_MS))
    if not out.options.keeps_arrival_times:
        own = key_times(pc.binary_join_element_wise("", commits["rkey"].text(), "/"))
        if (is_old := (own != MISSING) & (own <= arrived - LEEWAY_MS)).any():
            time = pc.if_else(is_old, _spelt_like(time, own * is_old), time)
    out.add(
        lines,
        is_act,
        post=post,
        author=author,
        handle=pa.nulls(len(lines), pa.string()),
        published=pa.array(np.minimum(made, arrived), mask=~is_dated),
        user=user,
        time=time,
        labelled=labelled,
        labels=labels,
        act=act,
        dates_posts=True,
    )


def _spelt_like(column: pa.Array, times_ms: Ints) -> pa.Array:
    """A column in one spelling is parsed much faster."""
    if column.type == pa.int64():
        return pa.array(times_ms * 1000)
    return pa.array(np.datetime_as_string(times_ms.astype("datetime64[ms]"), timezone="UTC"), pa.string())


def labels(post: Record) -> Labels:
    features = [feature for facet in post.get("facets") or () for feature in facet.get("features") or ()]
    embed = post.get("embed") or {}
    # The link card, which may come with a quote.
    features.append(embed.get("external") or (embed.get("media") or {}).get("external") or {})
    tags, links = labels_in(text := post.get("text") or "")
    tags = [*tags, *(post.get("tags") or ()), *(feature["tag"] for feature in features if "tag" in feature)]
    return tags, [*links, *(feature["uri"] for feature in features if "uri" in feature)], text


_ACT = Shape(NAME, _Act, _read_acts)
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
