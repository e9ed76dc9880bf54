"""From raw columns to events. Every format's ids and times are checked here, and only here."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, excerpt
from ...ids import Ints, key_of
from ..events import RETWEET, Receipt, Reject, as_events
from ..names import RuinedId, clean_id, number_as_id
from ..options import ReadOptions
from ..times import AmbiguousDate, parse_times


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


def as_text(column: pa.Array) -> pa.Array:
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    return pa.array(
        [number_as_id(value) if value is not None and np.isfinite(value) else None for value in column.to_pylist()],
        pa.string(),
    )


def to_events(columns: Columns, receipt: Receipt, options: ReadOptions, *, stop_at_ruined_ids: bool) -> pa.Table:
    """Rows that cannot be read go to the receipt's rejects."""
    faults: dict[int, str] = {}
    result = {"kind": columns.kind, "match": columns.match, "handle": columns.handle.cast(pa.string())}
    for role in ("post", "author", "user"):
        result[role], result[f"{role}_text"], errors = _keys(getattr(columns, role))
        for row, error in errors.items():
            if isinstance(error, RuinedId) and stop_at_ruined_ids and not options.skip_ruined_ids:
                raise InputError(
                    f"{receipt.file}, line {columns.line[row]}: the {role} id {error}. Export the file again with ids "
                    "as text, or give --skip-ruined-ids to reject such rows."
                )
            faults.setdefault(row, f"the {role} id {error}")
    for role in ("time", "published"):
        raw = getattr(columns, role)
        try:
            result[role] = parse_times(raw, options.date_order)
        except AmbiguousDate as error:
            raise InputError(f"{receipt.file}, line {columns.line[raw.index(error.text).as_py()]}: {error}") from None
        if result[role].null_count > raw.null_count:
            for row in _rows_where(pc.and_(raw.is_valid(), result[role].is_null())):
                faults.setdefault(row, f"{excerpt(raw[row].as_py())} is no time")
    is_retweet = pc.equal(columns.kind, RETWEET)
    for row in _rows_where(result["post"].is_null()):
        faults.setdefault(row, "the post id is missing")
    for row in _rows_where(pc.if_else(is_retweet, result["user"].is_null(), result["author"].is_null())):
        faults.setdefault(row, "the id of the user who wrote it is missing")
    result["published"] = pc.if_else(is_retweet, result["published"], pc.coalesce(result["published"], result["time"]))
    events = as_events(result)
    if not faults:
        return events
    receipt.rejects += [Reject(int(columns.line[row]), reason) for row, reason in faults.items()]
    receipt.rejects.sort(key=lambda reject: reject.line)
    keep = np.ones(len(events), bool)
    keep[list(faults)] = False
    return events.filter(keep)


def _rows_where(mask: pa.Array) -> list[int]:
    rows: list[int] = pc.indices_nonzero(mask).to_pylist()
    return rows


def _keys(column: pa.Array) -> tuple[pa.Array, pa.Array, dict[int, ValueError]]:
    """Each id's key, its text if it is not a number, and the faults by row."""
    if column.null_count == len(column):
        column = pa.nulls(len(column), pa.int64())
    elif pa.types.is_floating(column.type):
        column = as_text(column)
    if (numbers := _plain_numbers(column)) is not None:
        return numbers, pa.nulls(len(column), pa.string()), {}
    encoded = column.cast(pa.string()).dictionary_encode()
    keys: list[int | None] = []
    texts: list[str | None] = []
    errors: dict[int, ValueError] = {}
    for entry, raw in enumerate(encoded.dictionary.to_pylist()):
        try:
            text = raw if raw.isascii() and raw.isdigit() and len(raw) < 20 else clean_id(raw)
        except ValueError as error:
            errors[entry], text = error, "0"
        keys.append(key := key_of(text))
        texts.append(text if key < 0 else None)
    entries = encoded.indices
    bad_rows = _rows_where(pc.is_in(entries, pa.array(list(errors), entries.type)))
    faults = {row: errors[entries[row].as_py()] for row in bad_rows}
    return pa.array(keys, pa.int64()).take(entries), pa.array(texts, pa.string()).take(entries), faults


def _plain_numbers(column: pa.Array) -> pa.Array | None:
    """The usual case, without a Python loop: every id is a number that prints as it came."""
    try:
        numbers = column.cast(pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if (pc.min(numbers).as_py() or 0) < 0:
        return None
    return numbers if pa.types.is_integer(column.type) or numbers.cast(column.type).equals(column) else None
