"""Joins and de-duplicates the events of one bucket of posts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.events import CONTEXT, POST, RETWEET, TIME, VERSION, with_columns
from ..ids import MISSING, Ints, scramble, shard_of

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
    """The events of [since, until). CONTEXT and VERSION rows are kept, whatever their time."""
    keep = pc.field("time").is_valid()
    if since_ms is not None:
        keep &= pc.field("time") >= pa.scalar(since_ms, TIME)
    if until_ms is not None:
        keep &= pc.field("time") < pa.scalar(until_ms, TIME)
    return events.filter(keep | (pc.field("kind") <= CONTEXT))


def without_users(events: pa.Table, keys: pa.Array) -> pa.Table:
    """Turn these users' retweets into POST rows: they activate no one, but still show that the post exists."""
    excluded = pc.and_(pc.is_in(events["user"], keys), pc.greater_equal(events["kind"], RETWEET))
    return with_columns(events, kind=pc.if_else(excluded, pa.scalar(POST, pa.int8()), events["kind"]))


def split_edited(events: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The events of posts that were never edited, and the others, now under the id of their post's first version."""
    is_version = pc.equal(events["kind"], VERSION)
    if not pc.any(is_version).as_py():
        return events, events.slice(0, 0)
    versions, events = events.filter(is_version).sort_by("user"), events.filter(pc.invert(is_version))
    rows = pc.index_in(events["post"], versions["post"])
    edited, firsts = events.filter(rows.is_valid()), versions.take(rows.drop_null())
    return events.filter(rows.is_null()), with_columns(edited, post=firsts["user"], post_text=firsts["user_text"])


@dataclass
class Resolved:
    posts: pa.Table  # post, author, published, time (of its first record), handle, post_text, author_text
    activations: pa.Table  # post, author, user, time, user_text
    self_retweets: pa.Table  # as activations
    unattributed: pa.Table  # as activations, with a null author
    cascade_sizes: Ints  # of the posts that have activations
    disputed_posts: int  # that records give to different authors; the smaller key wins
    disputable_posts: int = 0  # that have several records with an author
    delays: dict[int, int] = field(default_factory=dict)  # see `Summary`


def resolve(events: pa.Table, *, with_delays: bool = False) -> Resolved:
    """`events` must hold every event of each post that appears in it."""
    encoded = events["post"].combine_chunks().dictionary_encode()
    numbers = encoded.indices.to_numpy()
    posts, disputed = _posts(events, encoded.dictionary, numbers)
    is_known = pc.and_(pc.greater(posts["kind"], CONTEXT), posts["match"])

    is_retweet = pc.equal(events["kind"], RETWEET)
    pairs = events.select(["post", "user", "time", "user_text"]).append_column("number", encoded.indices)
    if not pc.all(is_known).as_py():
        is_retweet = pc.and_(is_retweet, is_known.take(numbers))
    pairs = _distinct_pairs(pairs if pc.all(is_retweet).as_py() else pairs.filter(is_retweet))
    pairs = pairs.add_column(1, "author", posts["author"].take(pairs["number"]))
    own = pc.equal(pairs["author"], pairs["user"])
    sizes = np.bincount(pairs["number"].filter(pc.invert(own)).to_numpy())
    delays = _delays(pairs.select(["number", "time"]).filter(pc.invert(own)), posts) if with_delays else {}
    pairs, authors = pairs.drop_columns("number"), events["author"]
    with_author = numbers[authors.is_valid().to_numpy()] if authors.null_count else numbers
    return Resolved(
        posts=posts.filter(is_known).drop_columns(["kind", "match"]),
        activations=pairs.filter(pc.invert(own)),
        self_retweets=pairs.filter(own),
        unattributed=pairs.filter(pairs["author"].is_null()),
        cascade_sizes=sizes[sizes > 0],
        disputed_posts=pc.sum(pc.and_(disputed, is_known)).as_py() or 0,
        disputable_posts=pc.sum(pc.and_(np.bincount(with_author, minlength=len(posts)) > 1, is_known)).as_py() or 0,
        delays=delays,
    )


def _delays(pairs: pa.Table, posts: pa.Table) -> dict[int, int]:
    published = pc.coalesce(posts["published"], posts["time"]).take(pairs["number"])
    seconds = pc.subtract(pairs["time"].cast(pa.int64()), published.cast(pa.int64())).drop_null().to_numpy() // 1000
    return {power: int(n) for power, n in enumerate(np.bincount(np.frexp(seconds.clip(0))[1])) if n}


def _posts(events: pa.Table, keys: pa.Array, numbers: np.ndarray) -> tuple[pa.Table, pa.Array]:
    """A row for each post, in the order of their numbers, and whether its author is disputed."""

    def extreme(name: str, which: np.ufunc) -> pa.Array:
        column, found = events[name], np.full(len(keys), MISSING)
        if column.null_count < len(column):
            # MISSING is the smallest int64. Subtracting 1 wraps it round to the largest, so a minimum ignores it.
            shift = int(which is np.minimum)
            found -= shift
            which.at(found, numbers, column.cast(pa.int64()).fill_null(MISSING).to_numpy() - shift)
            found += shift
        return pa.array(found, mask=found == MISSING).cast(column.type)

    posts = {"post": keys} | {name: extreme(name, np.minimum) for name in ("author", "published", "time")}
    posts |= {name: extreme(name, np.maximum) for name in ("kind", "match")}
    for name in ("handle", "post_text", "author_text"):
        posts[name] = _greatest(events[name], numbers, len(keys), are_alike=name != "handle")
    disputed = pc.not_equal(posts["author"], extreme("author", np.maximum)).fill_null(False)
    table = pa.table(posts)
    return _with_winners_names(table, events, disputed) if pc.any(disputed).as_py() else table, disputed


def _greatest(texts: pa.ChunkedArray, numbers: np.ndarray, count: int, *, are_alike: bool) -> pa.ChunkedArray:
    """The greatest text for each post number. Mostly a post's texts are equal, and taking any one is much faster."""
    if texts.null_count == len(texts):
        return pa.nulls(count, pa.string())
    texts = texts.combine_chunks()
    rows, some = np.flatnonzero(texts.is_valid()), np.full(count, -1)
    some[numbers[rows]] = rows
    found = texts.take(pa.array(some, mask=some < 0))
    if are_alike or pc.all(pc.equal(found.take(numbers), texts)).as_py():
        return found
    return _grouped(pa.table({"number": numbers, "text": texts}), ["number"], [("text", "max")]).sort_by("number")[
        "text_max"
    ]


def _distinct_pairs(pairs: pa.Table) -> pa.Table:
    """One row per post and user, with the earliest time. Sorting hashes finds repeats far faster than grouping."""
    hashes = scramble(pairs["post"].to_numpy()).view(np.int64) + pairs["user"].to_numpy()
    ordered = np.sort(hashes)
    if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        return pairs
    may_repeat = pc.is_in(pa.array(hashes), pa.array(repeated))
    aggregates = [("time", "min"), ("user_text", "max"), ("number", "min")]
    once = _grouped(pairs.filter(may_repeat), ["post", "user"], aggregates)
    once = once.select(["post", "user", *(f"{name}_{how}" for name, how in aggregates)]).rename_columns(
        pairs.column_names
    )
    return pa.concat_tables([pairs.filter(pc.invert(may_repeat)), once])


def _grouped(table: pa.Table, keys: list[str], aggregates: list[tuple[str, str]]) -> pa.Table:
    """Skips the columns that are all null, as the text columns mostly are: they are the slow ones."""
    filled = [(name, how) for name, how in aggregates if table[name].null_count < len(table)]
    result = table.group_by(keys, use_threads=False).aggregate(filled)
    for name, how in aggregates:
        if (name, how) not in filled:
            result = result.append_column(f"{name}_{how}", pa.nulls(len(result), table[name].type))
    return result


def _with_winners_names(posts: pa.Table, events: pa.Table, disputed: pa.ChunkedArray) -> pa.Table:
    """A disputed post must not pair one author's key with another's name."""
    names = _grouped(events, ["author"], [("handle", "max"), ("author_text", "max")])
    rows = pc.index_in(posts["author"], names["author"])
    return with_columns(
        posts,
        handle=pc.if_else(disputed, names["handle_max"].take(rows), posts["handle"]),
        author_text=pc.if_else(disputed, names["author_text_max"].take(rows), posts["author_text"]),
    )
