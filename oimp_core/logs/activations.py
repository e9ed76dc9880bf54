"""Joins and de-duplicates the events of one bucket of posts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.events import CONTEXT, POST, RETWEET, TIME, VERSION
from ..ids import shard_of

MAX_ELEMENT_ROWS = 500_000  # far below the 80 MB that Dataflow allows an element


def partitioned(table: pa.Table, column: str, buckets: int) -> Iterator[tuple[int, pa.Table]]:
    """Rows with the same value in the column go to the same bucket."""
    homes = shard_of(table[column].to_numpy(), buckets).astype(np.uint16)  # 16 bits get a radix sort
    ordered = table.take(np.argsort(homes, kind="stable")) if buckets > 1 else table
    start = 0
    for bucket, stop in enumerate(np.cumsum(np.bincount(homes, minlength=buckets)).tolist()):
        for first in range(start, stop, MAX_ELEMENT_ROWS):
            yield bucket, ordered.slice(first, min(stop - first, MAX_ELEMENT_ROWS))
        start = stop


def within(events: pa.Table, since_ms: int | None, until_ms: int | None) -> pa.Table:
    """The events of [since, until). Context and versions stay, whatever its time."""
    keep = pc.field("time").is_valid()
    if since_ms is not None:
        keep &= pc.field("time") >= pa.scalar(since_ms, TIME)
    if until_ms is not None:
        keep &= pc.field("time") < pa.scalar(until_ms, TIME)
    return events.filter(keep | (pc.field("kind") <= CONTEXT))


def without_users(events: pa.Table, keys: pa.Array) -> pa.Table:
    """Their retweets still show that the post exists."""
    excluded = pc.and_(pc.is_in(events["user"], keys), pc.equal(events["kind"], RETWEET))
    kind = pc.if_else(excluded, pa.scalar(POST, pa.int8()), events["kind"])
    return events.set_column(events.schema.get_field_index("kind"), "kind", kind)


def split_edited(events: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The events of posts that were never edited, and the others, now under the id of their post's first version."""
    is_version = pc.equal(events["kind"], VERSION)
    if not pc.any(is_version).as_py():
        return events, events.slice(0, 0)
    versions, events = events.filter(is_version).sort_by("user"), events.filter(pc.invert(is_version))
    rows = pc.index_in(events["post"], versions["post"])
    edited, firsts = events.filter(rows.is_valid()), versions.take(rows.drop_null())
    for name, source in (("post", "user"), ("post_text", "user_text")):
        edited = edited.set_column(edited.schema.get_field_index(name), name, firsts[source])
    return events.filter(rows.is_null()), edited


@dataclass
class Resolved:
    posts: pa.Table  # post, author, published, time (of its first record), handle, post_text, author_text
    activations: pa.Table  # post, author, user, time, user_text
    self_retweets: pa.Table  # as activations
    unattributed: pa.Table  # as activations, with a null author
    disputed_posts: int  # that records give to different authors; the smaller key wins


def resolve(events: pa.Table) -> Resolved:
    """The events must be all that there are of their posts."""
    wanted = [("author", "min"), ("published", "min"), ("time", "min")]
    wanted += [("handle", "max"), ("post_text", "max"), ("author_text", "max")]
    extra = [("kind", "max"), ("match", "any"), ("author", "max")]
    posts = _grouped(events, ["post"], wanted + extra)
    posts = posts.filter((pc.field("kind_max") > CONTEXT) & pc.field("match_any"))
    disputed = posts.filter(pc.field("author_min") != pc.field("author_max"))
    posts = pa.table({"post": posts["post"]} | {name: posts[f"{name}_{how}"] for name, how in wanted})
    if len(disputed):
        posts = _with_winners_names(posts, events)

    retweets = events.select(["post", "user", "time", "user_text"]).filter(pc.equal(events["kind"], RETWEET))
    pairs = _grouped(retweets, ["post", "user"], [("time", "min"), ("user_text", "max")])
    post_rows = pc.index_in(pairs["post"], posts["post"])
    pairs = pa.table(
        {
            "post": pairs["post"],
            "author": posts["author"].take(post_rows),
            "user": pairs["user"],
            "time": pairs["time_min"],
            "user_text": pairs["user_text_max"],
        }
    )
    own = pc.equal(pairs["author"], pairs["user"])
    return Resolved(
        posts=posts,
        activations=pairs.filter(pc.invert(own)),
        self_retweets=pairs.filter(own),
        unattributed=pairs.filter(pc.and_(pairs["author"].is_null(), post_rows.is_valid())),
        disputed_posts=len(disputed),
    )


def _grouped(table: pa.Table, keys: list[str], aggregates: list[tuple[str, str]]) -> pa.Table:
    """Skips the columns that are all null, as the text columns mostly are: they are the slow ones."""
    filled = [(name, how) for name, how in aggregates if table[name].null_count < len(table)]
    result = table.group_by(keys, use_threads=False).aggregate(filled)
    for name, how in aggregates:
        if (name, how) not in filled:
            result = result.append_column(f"{name}_{how}", pa.nulls(len(result), table[name].type))
    return result


def _with_winners_names(posts: pa.Table, events: pa.Table) -> pa.Table:
    """A disputed post must not pair one author's key with another's name."""
    names = _grouped(events, ["author"], [("handle", "max"), ("author_text", "max")])
    rows = pc.index_in(posts["author"], names["author"])
    for name in ("handle", "author_text"):
        posts = posts.set_column(posts.schema.get_field_index(name), name, names[f"{name}_max"].take(rows))
    return posts
