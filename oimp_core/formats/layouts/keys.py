"""From a column of ids to their keys. Only an id that is oddly spelt is looked at in Python."""

from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ids import key_of, text_keys
from ..names import MAX_ID_LENGTH, UNUSUAL, USUAL, account_named, clean_id, post_named
from .cells import as_text, edges_of

Naming = Literal["exact", "post", "account", "handle"]


class Keys(NamedTuple):
    keys: pa.Array
    texts: pa.Array  # of the ids that are not numbers
    handles: pa.Array  # of the ids that are handles, as spelt
    faults: dict[int, ValueError]  # by row


def keys_of(column: pa.Array, naming: Naming) -> Keys:
    nulls = pa.nulls(len(column), pa.string())
    if column.null_count == len(column):
        return Keys(pa.nulls(len(column), pa.int64()), nulls, nulls, {})
    if pa.types.is_integer(column.type) and 0 <= (span := pc.min_max(column).as_py())["min"] <= span["max"] < 2**63:
        return Keys(column.cast(pa.int64()), nulls, nulls, {})
    numbers, others = _numbers(as_text(column))
    if others.null_count == len(others):
        return Keys(numbers, nulls, nulls, {})
    encoded = others.dictionary_encode()
    distinct, entries = _of_distinct(encoded.dictionary, naming), encoded.indices
    bad = (
        pc.indices_nonzero(pc.is_in(entries, pa.array(list(distinct.faults), entries.type))) if distinct.faults else []
    )
    return Keys(
        pc.coalesce(numbers, distinct.keys.take(entries)),
        others if distinct.texts is encoded.dictionary else distinct.texts.take(entries),
        nulls if distinct.handles.null_count == len(distinct.handles) else distinct.handles.take(entries),
        {row.as_py(): distinct.faults[entries[row.as_py()].as_py()] for row in bad},
    )


def _numbers(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The ids that are numbers and print as they came, and the others. Each is null where the other is not."""
    lengths, firsts, _ = edges_of(texts)
    is_number = (lengths <= 19) & ((firsts != ord("0")) | (lengths == 1))
    if is_number.any():
        is_number &= pc.ascii_is_decimal(texts).fill_null(False).to_numpy(zero_copy_only=False)
    if len(large := np.flatnonzero(is_number & (lengths == 19) & (firsts == ord("9")))):
        is_number[large] = texts.take(large).cast(pa.uint64()).to_numpy() < 2**63
    if (count := np.count_nonzero(is_number)) == len(texts) - texts.null_count:
        return texts.cast(pa.int64()), pa.nulls(len(texts), pa.string())
    if not count:
        return pa.nulls(len(texts), pa.int64()), texts
    return pc.if_else(is_number, texts, None).cast(pa.int64()), pc.if_else(is_number, None, texts)


def _of_distinct(raw: pa.Array, naming: Naming) -> Keys:
    texts, handles = raw, pa.nulls(len(raw), pa.string())
    if naming in ("account", "handle"):
        is_handle = pc.starts_with(raw, "@")
        if naming == "handle":
            is_handle = pc.invert(pc.match_substring_regex(raw, "^(did:|https?://)"))
        if pc.any(is_handle).as_py():
            handles = pc.if_else(is_handle, pc.ascii_ltrim(raw, "@"), None)
            texts = pc.coalesce(pc.ascii_lower(handles), raw)
    keys = pa.array(text_keys(texts.cast(pa.binary()).to_pylist()))
    is_usual = pc.match_substring_regex(raw, USUAL)
    if not np.isin(edges_of(raw)[1], list(b"ad")).all():  # UNUSUAL never matches "at://" or "did:" ids
        is_usual = pc.and_not(is_usual, pc.match_substring_regex(raw, UNUSUAL))
    is_odd = pc.invert(pc.and_(is_usual, pc.less_equal(pc.binary_length(raw), MAX_ID_LENGTH)))
    if not pc.any(is_odd).as_py():
        return Keys(keys, texts, handles, {})
    faults: dict[int, ValueError] = {}
    odd: list[tuple[int, str | None, str | None]] = []
    for entry, spelt in zip(pc.indices_nonzero(is_odd).to_pylist(), raw.filter(is_odd).to_pylist(), strict=True):
        try:
            text, handle = named(clean_id(spelt), naming)
        except ValueError as error:
            faults[entry], text, handle = error, "0", None
        odd.append((key := key_of(text), text if key < 0 else None, handle))
    mended = zip((keys, texts, handles), zip(*odd, strict=True), strict=True)
    return Keys._make((*(pc.replace_with_mask(old, is_odd, pa.array(new, old.type)) for old, new in mended), faults))


def named(text: str, naming: Naming) -> tuple[str, str | None]:
    """The id that a text stands for, and its spelling if it is a handle."""
    if naming in ("exact", "post"):
        return post_named(text) if naming == "post" else text, None
    return account_named(text, is_handle=naming == "handle")
