"""From a column of ids, as a format gave them, to their keys."""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ids import key_of, text_keys
from ..events import (
    with_columns,
)
from ..names import (
    MAX_ID_LENGTH,
    PROFILE_START,
    UNUSUAL,
    USUAL,
    account_named,
    clean_id,
    post_named,
)
from ..options import RULES
from ..records.tables import in_one_piece
from .cells import as_text, edges_of
from .key_cache import MIN_ROWS, KeyCache

Naming = Literal["exact", "post", "account", "handle", "part"]  # a part is joined with others into one id
_HANDLE = r"^[\pL\pN_.-]*\pL[\pL\pN_.-]*\x00*$"
_NO_HANDLE = rf"^UC[\w-]{{22}}$|^[\d.]+[eE]\d+$|{UNUSUAL}"  # such as the id of a channel on YouTube
_WORDS = (
    r"^[\d_.]*\p{Lu}?\p{Ll}{2}(?:\p{Lu}?\p{Ll}+|[\d_.]\p{Lu}?)*\p{Lu}?$|^\p{Lu}{3}[\p{Lu}\d_.]*$"  # unlike a random id
)


class Keys(NamedTuple):
    keys: pa.Array
    texts: pa.Array  # of the ids that are not numbers
    handles: pa.Array  # of the ids that are handles, as spelt
    faults: dict[int, ValueError]  # by row
    is_spelt: bool = False  # some are names with capitals, which are kept

    def take(self, entries: pa.Array, own: pa.Array, whole: pa.Array) -> "Keys":
        """From the keys of the distinct texts `own` to those of `whole`, which is `own.take(entries)`."""
        faulty = pa.array(list(self.faults), entries.type)
        rows = pc.indices_nonzero(pc.is_in(entries, faulty)).to_pylist() if self.faults else []
        has_handles = self.handles.null_count < len(self.handles)
        return Keys(
            self.keys.take(entries),
            whole if self.texts is own else self.texts.take(entries),
            self.handles.take(entries) if has_handles else pa.nulls(len(entries), pa.string()),
            {row: self.faults[entries[row].as_py()] for row in rows},
        )


_caches = defaultdict[tuple[Naming, int], KeyCache](KeyCache)


def keys_of(column: pa.Array, naming: Naming, rules: int = RULES, *, all_handles: bool | None = False) -> Keys:
    """With `all_handles`, every name that can be a handle is one. With None, that holds if the values show it."""
    nulls = pa.nulls(len(column), pa.string())
    if column.null_count == len(column):
        return Keys(pa.nulls(len(column), pa.int64()), nulls, nulls, {})
    if pa.types.is_integer(column.type) and 0 <= (span := pc.min_max(column).as_py())["min"] <= span["max"] < 2**63:
        return Keys(column.cast(pa.int64()), nulls, nulls, {})
    numbers, others = _numbers(as_text(column))
    if others.null_count == len(others):
        return Keys(numbers, nulls, nulls, {})
    if naming == "account" and all_handles is not False and not pc.all(pc.starts_with(others, "did:")).as_py():
        encoded = others.dictionary_encode()
        names, is_spelt = _with_at_signs(encoded.dictionary, are_handles=bool(all_handles))
        found = _of_texts(names, naming, rules, are_distinct=True).take(encoded.indices, encoded.dictionary, others)
    else:
        found, is_spelt = _of_texts(others, naming, rules), False
    return found._replace(keys=pc.coalesce(numbers, found.keys), is_spelt=is_spelt)


def _of_texts(texts: pa.Array, naming: Naming, rules: int, *, are_distinct: bool = False) -> Keys:
    """Only the texts that the cache does not know are looked at. It knows only those that need no mending."""
    cache = _caches[naming, rules] if len(texts) >= MIN_ROWS else None
    known = cache.get(texts) if cache else np.zeros(len(texts), np.int64)
    is_new = pc.and_(known == 0, texts.is_valid())
    new = texts.filter(is_new) if is_new.false_count else texts
    if not len(new):
        return Keys(pa.array(known, mask=known == 0), texts, pa.nulls(len(texts), pa.string()), {})
    rarely_repeat = are_distinct or 10 * np.count_nonzero(known) > len(known)  # the frequent ones are known by then
    encoded = None if rarely_repeat else new.dictionary_encode()
    found = _examined(names := new if encoded is None else encoded.dictionary, naming, rules)
    if cache:
        is_plain = pc.and_(pc.equal(found.texts, names), found.handles.is_null())
        cache.put(pc.if_else(is_plain, names, None) if found.texts is not names else names, found.keys.to_numpy())
    if encoded is not None:
        found = found.take(encoded.indices, names, new)
    if new is texts:
        return found
    rows, nulls = np.flatnonzero(is_new), pa.nulls(len(texts), pa.string())
    return Keys(
        pc.replace_with_mask(pa.array(known, mask=known == 0), is_new, found.keys),
        texts if found.texts is new else pc.replace_with_mask(texts, is_new, found.texts),
        nulls if found.handles.null_count == len(new) else pc.replace_with_mask(nulls, is_new, found.handles),
        {int(rows[row]): error for row, error in found.faults.items()},
    )


def _with_at_signs(names: pa.Array, *, are_handles: bool) -> tuple[pa.Array, bool]:
    """One @ or link shows that they are handles, and so does one name in two spellings."""
    are_handles = are_handles or pc.any(pc.match_substring_regex(names, f"^@.|{PROFILE_START}")).as_py()
    if not are_handles:
        if (lower := pc.utf8_lower(names)).equals(names):
            return names, False
        if 5 * pc.match_substring_regex(names[:1000], _WORDS).true_count < 3 * len(names[:1000]):
            return names, False
        if len(pc.unique(lower)) == len(names):
            return names, True
    can_be = pc.and_not(pc.match_substring_regex(names, _HANDLE), pc.match_substring_regex(names, _NO_HANDLE))
    return pc.if_else(can_be, pc.binary_join_element_wise("@", names, ""), names), False


def as_handles(events: pa.Table, role: str) -> pa.Table:
    """For events that were read before anything showed that this role's names are handles."""
    if (texts := in_one_piece(events[f"{role}_text"])).null_count == len(texts):
        return events
    keys = keys_of(texts, "account", all_handles=True)
    is_handle = keys.handles.is_valid()
    changed = {
        role: pc.if_else(is_handle, keys.keys, events[role]),
        f"{role}_text": pc.if_else(is_handle, keys.texts, texts),
    }
    return with_columns(
        events, **changed | ({"handle": pc.coalesce(events["handle"], keys.handles)} if role == "author" else {})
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


def _examined(raw: pa.Array, naming: Naming, rules: int) -> Keys:
    texts, handles = raw, pa.nulls(len(raw), pa.string())
    if naming in ("account", "handle", "part"):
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
            text, handle = named(clean_id(spelt), naming, rules)
        except ValueError as error:
            faults[entry], text, handle = error, "0", None
        odd.append((key := key_of(text), text if key < 0 else None, handle))
    mended = zip((keys, texts, handles), zip(*odd, strict=True), strict=True)
    return Keys._make(
        (*(pc.replace_with_mask(old, is_odd, pa.array(new, old.type)) for old, new in mended), faults, False)
    )


def named(text: str, naming: Naming, rules: int = RULES) -> tuple[str, str | None]:
    """The id that a text stands for, and its spelling if it is a handle."""
    if naming in ("exact", "post"):
        return post_named(text, rules) if naming == "post" else text, None
    return account_named(
        post_named(text, rules) if naming == "part" else text, is_handle=naming == "handle", rules=rules
    )
