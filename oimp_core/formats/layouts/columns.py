"""From raw columns to events. Every format's ids and times pass through here to be checked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import described, excerpt
from ...ids import Ints
from ..events import (
    EVENTS,
    ORDER_COLUMNS,
    POST,
    RETWEET,
    VERSION,
    NeedsOption,
    Receipt,
    Reject,
    as_events,
)
from ..kinds import CODES, tally
from ..names import (
    EMAIL,
    RuinedId,
    customer_id,
)
from ..options import ReadOptions
from ..times import AmbiguousDate, order_that_fits, parse_times, zone_named
from .cells import as_text, each_distinct, either
from .keys import Keys, keys_of


@dataclass
class Columns:
    """One row for each event, as the format gave it. Ids and times may be of any Arrow type."""

    line: Ints
    kind: pa.Array
    post: pa.Array
    author: pa.Array
    user: pa.Array
    time: pa.Array
    published: pa.Array
    handle: pa.Array
    labels: pa.Array | None = None  # packed; this and `user_handle` are set only if the options need them
    user_handle: pa.Array | None = None
    link: pa.Array | None = None
    total: pa.Array | None = None  # this and the next three are set for orders; see ORDER_COLUMNS
    refunded: pa.Array | None = None
    refund: pa.Array | None = None
    currency: pa.Array | None = None
    handle_roles: tuple[str, ...] = ()  # which of "author" and "user" come from a column of handles
    is_table: bool = False  # whose other columns may hold handles too
    date_order: str | None = None  # if it is known for this table
    zones: dict[str, tzinfo | str] = field(default_factory=dict)  # for time and published, if their header names one

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """In the order of their lines."""
        arrays = {}
        for name in [name for name, each in vars(parts[0]).items() if isinstance(each, pa.Array)]:
            pieces = [getattr(part, name) for part in parts]
            is_mixed = len({piece.type for piece in pieces}) > 1
            arrays[name] = pa.concat_arrays([piece.cast(pa.string()) for piece in pieces] if is_mixed else pieces)
        whole = cls(np.concatenate([part.line for part in parts]), **arrays)
        return whole.take(np.argsort(whole.line, kind="stable")) if (np.diff(whole.line) < 0).any() else whole

    def take(self, rows: Ints) -> "Columns":
        arrays: dict[str, Any] = {
            name: each.take(rows) for name, each in vars(self).items() if isinstance(each, pa.Array | np.ndarray)
        }
        return replace(self, **arrays)

    def as_versions(self, versions: pa.Array, firsts: pa.Array) -> "Columns":
        """VERSION rows, which link each version of an edited post to its first version."""
        kind, nulls = pa.array(np.full(len(versions), VERSION, np.int8)), pa.nulls(len(versions), pa.string())
        return replace(self, kind=kind, post=versions, user=firsts, time=nulls, published=nulls)


def to_events(
    parts: Sequence[Columns], receipt: Receipt, options: ReadOptions, *, stop_at_ruined_ids: bool
) -> pa.Table:
    """The parts' rows in the order of their lines. Rows that cannot be read go to the receipt's rejects."""
    checked = [_checked(part, receipt, options, stop_at_ruined_ids) for part in parts if len(part.line)]
    receipt.rejects.sort(key=lambda reject: reject.line)
    events = pa.concat_tables([table for table, _ in checked]) if checked else EVENTS.empty_table()
    if len(checked) > 1 and events.num_rows:
        events = events.take(np.argsort(np.concatenate([lines for _, lines in checked]), kind="stable"))
    kinds = events["kind"].to_numpy()
    receipt.posts, receipt.kinds = int(np.count_nonzero(kinds == POST)), tally(kinds)
    return events


def _checked(
    columns: Columns, receipt: Receipt, options: ReadOptions, stop_at_ruined_ids: bool
) -> tuple[pa.Table, Ints]:
    faults: dict[int, str] = {}
    is_act = pc.greater_equal(columns.kind, RETWEET)
    if columns.total is None and options.rules >= 3 and pc.max(columns.kind).as_py() >= CODES["click"]:
        users = as_text(columns.user)
        is_address = pc.and_(pc.greater_equal(columns.kind, CODES["click"]), pc.match_substring_regex(users, EMAIL))
        hashes = each_distinct(pc.if_else(is_address, users, None), customer_id, pa.string())
        columns = replace(columns, user=pc.coalesce(hashes, users))
    if options.excluded_handles:
        names = pc.utf8_lower(columns.user_handle)
        is_excluded = pc.and_(is_act, pc.is_in(names, pa.array(list(options.excluded_handles))))
        columns = replace(columns, user=either(is_excluded, names, columns.user))
    match = options.labels.matches(columns.labels) if options.labels else pa.array(np.ones(len(columns.line), bool))
    result = {"kind": columns.kind, "match": match}
    for role, keys in _ids(columns, options).items():
        result[role], result[f"{role}_text"] = keys.keys, keys.texts
        if role != "post":
            for roles, is_so in (
                (receipt.handles, keys.handles.null_count < len(keys.handles)),
                (receipt.spelt, keys.is_spelt),
            ):
                roles += [role] * (is_so and role not in roles)
        if role == "author":
            result["handle"] = _coalesced(columns.handle.cast(pa.string()), keys.handles)
        for row, error in keys.faults.items():
            if isinstance(error, RuinedId) and stop_at_ruined_ids and not options.skip_ruined_ids:
                raise NeedsOption.at(
                    f"{receipt.file}, line {columns.line[row]}",
                    f"the {role} id {error}. Export the file again with ids as text, or give --skip-ruined-ids to "
                    "reject such rows.",
                    "skip_ruined_ids",
                    receipt.header,
                )
            faults.setdefault(row, f"the {role} id {error}")
    if options.rules >= 3 and len(receipt.handles) == 1:
        _name_own_acts_alike(result)
    order = columns.date_order or options.date_order
    for role in ("time", "published"):
        raw, zone = getattr(columns, role), _zone_of(columns, role, order, receipt)
        try:
            result[role] = parse_times(raw, order, zone)
        except AmbiguousDate as error:
            if order or role != "time" or not (order := options.period and order_that_fits(raw, zone, options.period)):
                line = columns.line[raw.index(error.text).as_py()]
                raise NeedsOption.at(
                    f"{receipt.file}, line {line}", described(error), "date_order", receipt.header
                ) from None
            receipt.note(f"Its dates were read as {order}, the only order in which they fit the campaign.")
            result[role] = parse_times(raw, order, zone)
        if result[role].null_count > raw.null_count:
            for row in _rows_where(pc.and_(raw.is_valid(), result[role].is_null())):
                faults.setdefault(row, _why_no_time(str(raw[row].as_py())))
    for row in _rows_where(result["post"].is_null()):
        faults.setdefault(row, "the post id is missing")
    is_nameless = pc.if_else(is_act, result["user"].is_null(), result["author"].is_null())
    for row in _rows_where(is_nameless) if columns.total is None else ():
        faults.setdefault(row, "the id of the user who wrote it is missing")
    result["published"] = pc.if_else(is_act, result["published"], pc.coalesce(result["published"], result["time"]))
    events = as_events(result)
    if options.keeps_labels:
        events = events.append_column("labels", columns.labels)
    if options.keeps_user_handles:
        events = events.append_column("user_handle", pc.utf8_lower(columns.user_handle))
    if options.keeps_links:
        events = events.append_column("link", _links(columns, result["post"], options))
    for each in ORDER_COLUMNS if options.codes else ():
        events = events.append_column(each, getattr(columns, each.name) or pa.nulls(len(events), each.type))
    if not faults:
        return events, columns.line
    receipt.rejects += [Reject(int(columns.line[row]), reason) for row, reason in faults.items()]
    keep = np.ones(len(events), bool)
    keep[list(faults)] = False
    return events.filter(keep), columns.line[keep]


def _links(columns: Columns, posts: pa.Array, options: ReadOptions) -> pa.Array:
    """A post's id may have come as its link. A link in another column must lead to the same post."""
    if not columns.is_table or columns.link is None:
        return pa.nulls(len(posts), pa.string())
    own, beside = as_text(columns.post), columns.link
    is_same = pc.equal(keys_of(beside, "post", options.rules).keys, posts)
    link = pc.if_else(pc.match_substring_regex(own, "^https?://"), own, pc.if_else(is_same, beside, None))
    return pc.if_else(pc.match_substring_regex(link, "^https?://"), link, None)


def _name_own_acts_alike(columns: dict[str, pa.Array]) -> None:
    """`@ann` on a post by `Ann`, or by an id with that handle, is the author herself."""
    author, user = _coalesced(columns["handle"], columns["author_text"]), columns["user_text"]
    if author.null_count < len(author) and user.null_count < len(user):
        is_own = pc.equal(pc.utf8_lower(author), pc.utf8_lower(user)).fill_null(False)
        for name in ("", "_text"):
            columns[f"user{name}"] = pc.if_else(is_own, columns[f"author{name}"], columns[f"user{name}"])


def _coalesced(first: pa.Array, second: pa.Array) -> pa.Array:
    return first if second.null_count == len(second) else pc.coalesce(first, second)


def _zone_of(columns: Columns, role: str, order: str | None, receipt: Receipt) -> tzinfo | None:
    """A zone that is not known is refused, unless every time has one of its own."""
    if not isinstance(zone := columns.zones.get(role), str):
        return zone
    one, other = (parse_times(getattr(columns, role), order or "dmy", zone_named(each)) for each in ("UTC", "CET"))
    if one != other:
        raise NeedsOption.at(
            receipt.file,
            f"the time zone {excerpt(zone)} in its header is unknown, or stands for several. Write a place or an "
            "offset there, as in Time (America/New_York) or Time (UTC+05:30).",
            "zone",
            receipt.header,
        )
    return None


def _why_no_time(text: str) -> str:
    if (zone := re.search(r"\d (?:[AP]M )?([A-Z]{1,4}T)\b", text)) and not zone_named(zone[1]):
        return f"in {excerpt(text)}, the zone {zone[1]} is unknown or has several meanings; write it like +01:00"
    return f"{excerpt(text)} is not a time"


def _rows_where(mask: pa.Array) -> list[int]:
    rows: list[int] = pc.indices_nonzero(mask).to_pylist()
    return rows


def _ids(columns: Columns, options: ReadOptions) -> dict[str, Keys]:
    if options.exact_names:
        return {role: keys_of(getattr(columns, role), "exact") for role in ("post", "author", "user")}
    post = keys_of(columns.post, "post", options.rules)
    all_handles = (options.handles or None) if columns.is_table and options.rules >= 3 else False
    author, user = (
        keys_of(
            getattr(columns, role),
            "handle" if role in columns.handle_roles else "account",
            options.rules,
            all_handles=all_handles,
        )
        for role in ("author", "user")
    )
    # A Bluesky link names the post's owner by handle. If the row has the author's DID, build the true address from it.
    if (
        post.texts.null_count < len(post.texts)
        and not pc.all(has_did := pc.starts_with(post.texts, "at://did:")).as_py()
    ):
        by_handle = pc.and_not(pc.starts_with(post.texts, "at://"), has_did)
        if pc.any(mended := pc.and_(by_handle, pc.starts_with(author.texts, "did:")).fill_null(False)).as_py():
            rest = pc.replace_substring_regex(post.texts, "^at://[^/]+", "")
            post = keys_of(
                pc.if_else(mended, pc.binary_join_element_wise("at://", author.texts, rest, ""), columns.post),
                "post",
                options.rules,
            )
    return {"post": post, "author": author, "user": user}
