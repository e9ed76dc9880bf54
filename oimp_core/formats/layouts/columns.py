"""From raw columns to events. Every format's ids and times are checked here, and only here."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, excerpt
from ...ids import Ints, key_of
from ..events import EVENTS, POST, RETWEET, Receipt, Reject, as_events
from ..names import RuinedId, account_named, clean_id, number_as_id, post_named
from ..options import ReadOptions
from ..times import AmbiguousDate, parse_times
from ..zones import zone_named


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
    match: pa.Array
    handle_roles: tuple[str, ...] = ()  # of author and user, those whose column says that it holds handles
    zones: dict[str, tzinfo] = field(default_factory=dict)  # for time and published, if their header names one


def as_text(column: pa.Array) -> pa.Array:
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    return pa.array(
        [number_as_id(value) if value is not None and np.isfinite(value) else None for value in column.to_pylist()],
        pa.string(),
    )


def to_events(
    parts: Sequence[Columns], receipt: Receipt, options: ReadOptions, *, stop_at_ruined_ids: bool
) -> pa.Table:
    """The parts' rows in the order of their lines. Rows that cannot be read go to the receipt's rejects."""
    checked = [_checked(part, receipt, options, stop_at_ruined_ids) for part in parts if len(part.line)]
    receipt.rejects.sort(key=lambda reject: reject.line)
    events = pa.concat_tables([table for table, _ in checked]) if checked else EVENTS.empty_table()
    if len(checked) > 1:
        events = events.take(np.argsort(np.concatenate([lines for _, lines in checked]), kind="stable"))
    kinds = events["kind"].to_numpy()
    receipt.posts, receipt.retweets = (int(np.count_nonzero(kinds == kind)) for kind in (POST, RETWEET))
    return events


def _checked(
    columns: Columns, receipt: Receipt, options: ReadOptions, stop_at_ruined_ids: bool
) -> tuple[pa.Table, Ints]:
    faults: dict[int, str] = {}
    result = {"kind": columns.kind, "match": columns.match}
    for role, keys in _ids(columns, options).items():
        result[role], result[f"{role}_text"] = keys.keys, keys.texts
        if role == "author":
            result["handle"] = pc.coalesce(columns.handle.cast(pa.string()), keys.handles)
        for row, error in keys.faults.items():
            if isinstance(error, RuinedId) and stop_at_ruined_ids and not options.skip_ruined_ids:
                raise InputError(
                    f"{receipt.file}, line {columns.line[row]}: the {role} id {error}. Export the file again with ids "
                    "as text, or give --skip-ruined-ids to reject such rows."
                )
            faults.setdefault(row, f"the {role} id {error}")
    for role in ("time", "published"):
        raw = getattr(columns, role)
        try:
            result[role] = parse_times(raw, options.date_order, columns.zones.get(role))
        except AmbiguousDate as error:
            raise InputError(f"{receipt.file}, line {columns.line[raw.index(error.text).as_py()]}: {error}") from None
        if result[role].null_count > raw.null_count:
            for row in _rows_where(pc.and_(raw.is_valid(), result[role].is_null())):
                faults.setdefault(row, _why_no_time(str(raw[row].as_py())))
    is_retweet = pc.equal(columns.kind, RETWEET)
    for row in _rows_where(result["post"].is_null()):
        faults.setdefault(row, "the post id is missing")
    for row in _rows_where(pc.if_else(is_retweet, result["user"].is_null(), result["author"].is_null())):
        faults.setdefault(row, "the id of the user who wrote it is missing")
    result["published"] = pc.if_else(is_retweet, result["published"], pc.coalesce(result["published"], result["time"]))
    events = as_events(result)
    if not faults:
        return events, columns.line
    receipt.rejects += [Reject(int(columns.line[row]), reason) for row, reason in faults.items()]
    keep = np.ones(len(events), bool)
    keep[list(faults)] = False
    return events.filter(keep), columns.line[keep]


def _why_no_time(text: str) -> str:
    if (zone := re.search(r"\d (?:[AP]M )?([A-Z]{1,4}T)\b", text)) and not zone_named(zone[1]):
        return f"in {excerpt(text)}, the zone {zone[1]} is unknown or has several meanings; write it like +01:00"
    return f"{excerpt(text)} is no time"


def _rows_where(mask: pa.Array) -> list[int]:
    rows: list[int] = pc.indices_nonzero(mask).to_pylist()
    return rows


class _Keys(NamedTuple):
    keys: pa.Array
    texts: pa.Array  # of the ids that are not numbers
    handles: pa.Array  # of the ids that are handles, as spelt
    faults: dict[int, ValueError]  # by row


def _ids(columns: Columns, options: ReadOptions) -> dict[str, _Keys]:
    if options.exact_names:
        return {role: _keys(getattr(columns, role), lambda text: (text, None)) for role in ("post", "author", "user")}
    post = _keys(columns.post, lambda text: (post_named(text), None))
    author, user = (
        _keys(getattr(columns, role), partial(account_named, is_handle=role in columns.handle_roles))
        for role in ("author", "user")
    )
    # A link to Bluesky names the post's owner by handle. With their DID, we have the post's true address.
    by_handle = pc.and_not(pc.starts_with(post.texts, "at://"), pc.starts_with(post.texts, "at://did:"))
    if pc.any(mended := pc.and_(by_handle, pc.starts_with(author.texts, "did:")).fill_null(False)).as_py():
        address = pc.binary_join_element_wise(
            "at://", author.texts, pc.replace_substring_regex(post.texts, "^at://[^/]+", ""), ""
        )
        post = _keys(pc.if_else(mended, address, columns.post), lambda text: (post_named(text), None))
    return {"post": post, "author": author, "user": user}


def _keys(column: pa.Array, named: Callable[[str], tuple[str, str | None]]) -> _Keys:
    if column.null_count == len(column):
        column = pa.nulls(len(column), pa.int64())
    elif pa.types.is_floating(column.type):
        column = as_text(column)
    if (numbers := _plain_numbers(column)) is not None:
        return _Keys(numbers, pa.nulls(len(column), pa.string()), pa.nulls(len(column), pa.string()), {})
    encoded = column.cast(pa.string()).dictionary_encode()
    keys: list[int | None] = []
    texts: list[str | None] = []
    handles: list[str | None] = []
    errors: dict[int, ValueError] = {}
    for entry, raw in enumerate(encoded.dictionary.to_pylist()):
        try:
            text, handle = (raw, None) if raw.isascii() and raw.isdigit() and len(raw) < 20 else named(clean_id(raw))
        except ValueError as error:
            errors[entry], text, handle = error, "0", None
        keys.append(key := key_of(text))
        texts.append(text if key < 0 else None)
        handles.append(handle)
    entries = encoded.indices
    bad_rows = _rows_where(pc.is_in(entries, pa.array(list(errors), entries.type)))
    by_row = (pa.array(keys, pa.int64()), pa.array(texts, pa.string()), pa.array(handles, pa.string()))
    faults = {row: errors[entries[row].as_py()] for row in bad_rows}
    return _Keys._make((*(each.take(entries) for each in by_row), faults))


def _plain_numbers(column: pa.Array) -> pa.Array | None:
    """The usual case, without a Python loop: every id is a number that prints as it came."""
    try:
        numbers = column.cast(pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if (pc.min(numbers).as_py() or 0) < 0:
        return None
    return numbers if pa.types.is_integer(column.type) or numbers.cast(column.type).equals(column) else None
