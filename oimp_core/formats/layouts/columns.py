"""From raw columns to events. Every format's ids and times are checked here, and only here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import described, excerpt
from ...ids import Ints, key_of, text_keys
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
    with_columns,
)
from ..kinds import CODES, tally
from ..names import (
    EMAIL,
    MAX_ID_LENGTH,
    PROFILE_START,
    UNUSUAL,
    USUAL,
    RuinedId,
    account_named,
    clean_id,
    customer_id,
    post_named,
)
from ..options import RULES, ReadOptions
from ..records.tables import in_one_piece
from ..times import AmbiguousDate, order_that_fits, parse_times, zone_named
from .cells import as_text, each_distinct, edges_of, either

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
    encoded = others.dictionary_encode()
    names, entries, is_spelt = encoded.dictionary, encoded.indices, False
    if naming == "account" and all_handles is not False and not pc.all(pc.starts_with(names, "did:")).as_py():
        names, is_spelt = _with_at_signs(names, are_handles=bool(all_handles))
    distinct = _of_distinct(names, naming, rules)
    bad = (
        pc.indices_nonzero(pc.is_in(entries, pa.array(list(distinct.faults), entries.type))) if distinct.faults else []
    )
    return Keys(
        pc.coalesce(numbers, distinct.keys.take(entries)),
        others if distinct.texts is encoded.dictionary else distinct.texts.take(entries),
        nulls if distinct.handles.null_count == len(distinct.handles) else distinct.handles.take(entries),
        {row.as_py(): distinct.faults[entries[row.as_py()].as_py()] for row in bad},
        is_spelt,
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


def _of_distinct(raw: pa.Array, naming: Naming, rules: int) -> Keys:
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
