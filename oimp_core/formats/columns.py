"""From raw columns to events. Every format's ids and times are checked here, and only here."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, excerpt
from ..ids import Ints, key_of
from .events import RETWEET, Receipt, Reject, as_events
from .options import ReadOptions
from .times import AmbiguousDate, parse_times

MAX_ID_LENGTH = 512
_EXACT_IN_SPREADSHEETS = 10**15
_ROUNDED = re.compile(r"\d+([.,]\d+[eE]\+?|[eE]\+)\d+|\d{16,}[.,]0+")
_GROUPED_DIGITS = re.compile(r"([1-9]\d{0,2}([,. '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,]0+)?")
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_NO_ID = re.compile(r"(?i)#[a-z/0]+[!?]|[+-]?inf(inity)?|(grand |sub)?total:?|```.*|.*[\x00-\x1f].*", re.S)
_TEXT_FORMULA = re.compile(r'="(.*)"|\'(\d+)')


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


class RuinedId(ValueError):
    def __init__(self, text: str) -> None:
        super().__init__(f"{excerpt(text)} was rounded by a spreadsheet or a float, and its last digits are lost")


def clean_id(text: str) -> str:
    """Undo what spreadsheets do to an id, where that can be undone."""
    text = unicodedata.normalize("NFKC", text).strip().rstrip("\0")
    if formula := _TEXT_FORMULA.fullmatch(text):
        text = formula[1] or formula[2] or ""
    if power := re.fullmatch(r"\d(?:\.(\d+))?[eE]\+?(\d\d?)", text):
        # Nothing is lost if every digit is there, or in R's way of writing 100000.
        is_whole = int(power[2]) <= len(power[1] or "") or re.fullmatch(r"\de\+0\d", text)
        if (
            is_whole
            and float(text).is_integer()
            and float(text) < _EXACT_IN_SPREADSHEETS
            and ("." in text or "+" in text)
        ):
            return str(int(float(text)))
    if _ROUNDED.fullmatch(text):
        raise RuinedId(text)
    grouped, whole = _GROUPED_DIGITS.fullmatch(text), _WHOLE_NUMBER.fullmatch(text)
    if grouped and whole and "." in text:
        raise ValueError(f"{excerpt(text)} could be {whole[1]} or {whole[1]}000; save ids as plain digits")
    if number := grouped or whole:
        return re.sub(r"\D", "", number[1])
    if _NO_ID.fullmatch(text):
        raise ValueError(f"{excerpt(text)} is no id, but a total, an error value or a control character")
    if not text or len(text) > MAX_ID_LENGTH:
        raise ValueError(f"has {len(text)} characters; an id has 1 to {MAX_ID_LENGTH}")
    return text


def number_as_id(value: float) -> str:
    """A spreadsheet keeps 15 digits, so a longer number is spelled in the way that `clean_id` refuses."""
    if abs(value) >= _EXACT_IN_SPREADSHEETS:
        return f"{value:.14E}"
    return str(int(value)) if value == int(value) else str(value)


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
