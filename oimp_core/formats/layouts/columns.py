"""From raw columns to events. Every format's ids and times are checked here, and only here."""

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
from ..events import EVENTS, POST, RETWEET, VERSION, NeedsOption, Receipt, Reject, as_events
from ..names import RuinedId
from ..options import ReadOptions
from ..times import AmbiguousDate, parse_times
from ..zones import zone_named
from .cells import either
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
    handle_roles: tuple[str, ...] = ()  # which of "author" and "user" come from a column of handles
    zones: dict[str, tzinfo] = field(default_factory=dict)  # for time and published, if their header names one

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
    receipt.posts, receipt.retweets = (int(np.count_nonzero(kinds == kind)) for kind in (POST, RETWEET))
    return events


def _checked(
    columns: Columns, receipt: Receipt, options: ReadOptions, stop_at_ruined_ids: bool
) -> tuple[pa.Table, Ints]:
    faults: dict[int, str] = {}
    is_retweet = pc.equal(columns.kind, RETWEET)
    if options.excluded_handles:
        names = pc.utf8_lower(columns.user_handle)
        is_excluded = pc.and_(is_retweet, pc.is_in(names, pa.array(list(options.excluded_handles))))
        columns = replace(columns, user=either(is_excluded, names, columns.user))
    match = options.labels.matches(columns.labels) if options.labels else pa.array(np.ones(len(columns.line), bool))
    result = {"kind": columns.kind, "match": match}
    for role, keys in _ids(columns, options).items():
        result[role], result[f"{role}_text"] = keys.keys, keys.texts
        if role == "author":
            result["handle"] = _coalesced(columns.handle.cast(pa.string()), keys.handles)
        for row, error in keys.faults.items():
            if isinstance(error, RuinedId) and stop_at_ruined_ids and not options.skip_ruined_ids:
                raise NeedsOption.at(
                    f"{receipt.file}, line {columns.line[row]}",
                    f"the {role} id {error}. Export the file again with ids as text, or give --skip-ruined-ids to "
                    "reject such rows.",
                )
            faults.setdefault(row, f"the {role} id {error}")
    for role in ("time", "published"):
        raw = getattr(columns, role)
        try:
            result[role] = parse_times(raw, options.date_order, columns.zones.get(role))
        except AmbiguousDate as error:
            line = columns.line[raw.index(error.text).as_py()]
            raise NeedsOption.at(f"{receipt.file}, line {line}", described(error)) from None
        if result[role].null_count > raw.null_count:
            for row in _rows_where(pc.and_(raw.is_valid(), result[role].is_null())):
                faults.setdefault(row, _why_no_time(str(raw[row].as_py())))
    for row in _rows_where(result["post"].is_null()):
        faults.setdefault(row, "the post id is missing")
    for row in _rows_where(pc.if_else(is_retweet, result["user"].is_null(), result["author"].is_null())):
        faults.setdefault(row, "the id of the user who wrote it is missing")
    result["published"] = pc.if_else(is_retweet, result["published"], pc.coalesce(result["published"], result["time"]))
    events = as_events(result)
    if options.keeps_labels:
        events = events.append_column("labels", columns.labels)
    if options.keeps_user_handles:
        events = events.append_column("user_handle", pc.utf8_lower(columns.user_handle))
    if not faults:
        return events, columns.line
    receipt.rejects += [Reject(int(columns.line[row]), reason) for row, reason in faults.items()]
    keep = np.ones(len(events), bool)
    keep[list(faults)] = False
    return events.filter(keep), columns.line[keep]


def _coalesced(first: pa.Array, second: pa.Array) -> pa.Array:
    return first if second.null_count == len(second) else pc.coalesce(first, second)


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
    post = keys_of(columns.post, "post")
    author, user = (
        keys_of(getattr(columns, role), "handle" if role in columns.handle_roles else "account")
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
                pc.if_else(mended, pc.binary_join_element_wise("at://", author.texts, rest, ""), columns.post), "post"
            )
    return {"post": post, "author": author, "user": user}
