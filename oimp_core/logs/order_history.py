"""Turns old orders and clicks into activations of posts, so that a plan can learn from them."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import counted
from ..formats.events import CONTEXT, EVENTS, POST, TIME, UNKNOWN, as_events
from ..formats.names import account_named
from ..formats.times import iso
from ..ids import MISSING, Ints, key_of
from .cascades import filled
from .orders import are_void, latest_posts, merged, packed, split_orders, with_refunds

ABOUT_ORDERS = "the orders"  # in place of a file, in the notes on what was taken for a post
_WEEK_MS = 7 * 86_400_000


def for_crediting(events: pa.Table, handles: Mapping[str, str]) -> tuple[pa.Table, pa.Table]:
    """What `credited` needs of these events, and the events without the orders. `handles` is by influencer."""
    orders, others = split_orders(events)
    is_timed = pc.coalesce(others["published"], others["time"]).is_valid()
    posts = others.filter(pc.and_(pc.and_(_are_by(others, handles), is_timed), pc.greater(others["kind"], CONTEXT)))
    posts = posts.take(pc.sort_indices(pc.coalesce(posts["published"], posts["time"])))
    firsts = np.unique(posts["post"].to_numpy(), return_index=True)[1]
    return pa.concat_tables([orders, posts.take(firsts)]) if len(orders) else posts.take(firsts), others.select(
        EVENTS.names
    )


def credited(events: pa.Table, handles: Mapping[str, str]) -> tuple[pa.Table, list[str]]:
    """Each order as an activation of its influencer's latest post before it, and notes on what that took."""
    table, posts = split_orders(events)
    if not len(table) or not table["refund"].null_count:
        return EVENTS.empty_table(), []
    every, kind, parts = with_refunds(merged(packed(table))), pc.max(table["kind"]), [EVENTS.empty_table()]
    every = every[every["parent"] == MISSING]
    has_code, is_whole = every["author"] != MISSING, (every["user"] != MISSING) & (every["time"] != UNKNOWN)
    orders, undated, early, first_post = every[has_code & is_whole & ~are_void(every)], [], 0, UNKNOWN
    for who, handle in handles.items():
        id, spelt = account_named(who)
        own = orders[np.isin(orders["author"], [key_of(id), key_of(id.lower())])]
        theirs = _dated(posts.filter(_are_by(posts, {who: handle})))
        if len(theirs):
            first_post = min(first_post, int(filled(theirs["published"])[0]))
        elif len(own):
            parts.append(theirs := _weeks(id, spelt, own["time"]))
            undated.append(who)
        places = latest_posts(filled(theirs["published"]), own["time"])
        early, own, acted_on = early + int((places < 0).sum()), own[places >= 0], theirs.take(places[places >= 0])
        columns = {
            name: acted_on[name] for name in ("post", "author", "published", "handle", "post_text", "author_text")
        }
        columns |= {"kind": pa.repeat(kind, len(own)), "match": pa.repeat(True, len(own))}
        parts.append(as_events(columns | {"user": pa.array(own["user"]), "time": pa.array(own["time"], TIME)}))
    left_out = {
        "without a code of the roster": ~has_code,
        "refunded or cancelled": has_code & are_void(every),
        "without a customer or a date": has_code & ~are_void(every) & ~is_whole,
    }
    counts = {why: int(rows.sum()) for why, rows in left_out.items()} | {"before their influencer's first post": early}
    notes = [
        f"Of {counted(len(every), 'order')}, these are left out: {listed}."
        for listed in [", ".join(f"{n:,} {why}" for why, n in counts.items() if n)]
        if listed
    ]
    if undated:
        notes.append(
            f"No table gives the dates of the posts by {', '.join(undated)}. So an order was taken to start a post, "
            "and the week from then on to belong to it. If they post less often than weekly, a post brings more than "
            "this says. To mend that, add a table with post, author and time."
        )
    if first_post < (first_order := int(every["time"].min())) - _WEEK_MS < UNKNOWN - _WEEK_MS:
        notes.append(
            f"The first order is of {iso(first_order)[:10]}, but the posts go back to {iso(first_post)[:10]}. "
            "The earlier ones count as posts that brought no one. If the export merely starts there, give --since."
        )
    return pa.concat_tables(parts), notes


def _are_by(events: pa.Table, handles: Mapping[str, str]) -> pa.ChunkedArray:
    keys = [key_of(name) for who, handle in handles.items() for name in (account_named(who)[0], handle)]
    names = pc.utf8_lower(pc.coalesce(events["handle"], events["author_text"]))
    is_named = pc.is_in(names, pa.array(list(handles.values()), pa.string()))
    return pc.or_(pc.is_in(events["author"], pa.array(keys, pa.int64())), is_named)


def _dated(posts: pa.Table) -> pa.Table:
    """One row for each post, by the time of its publication, which a record of the post itself gives best."""
    posts = posts.sort_by([("published", "ascending"), ("time", "ascending")]).select(EVENTS.names)
    posts = posts.take(np.unique(posts["post"].to_numpy(), return_index=True)[1])
    times = pc.coalesce(posts["published"], posts["time"])
    return posts.set_column(EVENTS.get_field_index("published"), "published", times).sort_by("published")


def _weeks(id: str, handle: str | None, order_times: Ints) -> pa.Table:
    """A post for each order that comes more than a week after the last such one."""
    times, starts = np.sort(order_times), [int(order_times.min())]
    while (next := int(times.searchsorted(starts[-1] + _WEEK_MS))) < len(times):
        starts.append(int(times[next]))
    names, count, author = [f"{id}/{iso(start)[:10]}" for start in starts], len(starts), key_of(id)
    same = {
        "kind": pa.scalar(POST, pa.int8()),
        "author": author,
        "match": True,
        "handle": pa.scalar(handle, pa.string()),
    }
    same["author_text"] = pa.scalar(id if author < 0 else None, pa.string())
    columns = {name: pa.repeat(value, count) for name, value in same.items()}
    columns |= dict.fromkeys(("time", "published"), pa.array(starts, TIME))
    return as_events(columns | {"post": pa.array(list(map(key_of, names))), "post_text": pa.array(names)})
