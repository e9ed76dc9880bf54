"""Many JSON records at once, of which only the declared fields are decoded. No Python runs for each record."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce
from itertools import chain, repeat
from math import isfinite
from operator import and_, attrgetter, or_
from typing import Any, get_args, get_origin

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...ids import Ints
from ..events import BadRecord
from ..names import number_as_id
from .json_text import values_in_line
from .wrappers import bare

Id = str | int | None  # or a time
Raw = msgspec.Raw  # a field that only a filter needs; it stays undecoded until then
NO_RAW = Raw(b"null")


class Shaped(msgspec.Struct, gc=False):
    """Declares the fields of a kind of record. All are optional, and default to None."""


class Fields:
    """A value, or None, for each record."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self._fields: dict[str, Fields] = {}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, path: str) -> "Fields":
        if path not in self._fields:
            try:
                self._fields[path] = Fields(list(map(attrgetter(path), self.values)))
            except AttributeError:  # some record has None along the path
                start, _, name = path.rpartition(".")
                parents = self[start] if start else self
                self._fields[path] = Fields(list(map(getattr, parents.values, repeat(name), repeat(None))))
        return self._fields[path]

    @cached_property
    def are_all_present(self) -> bool:
        return all(self.values)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        if self.are_all_present or not any(self.values):
            return np.full(len(self), self.are_all_present)
        return np.frombuffer(bytes(map(bool, self.values)), bool)

    def have(self, *paths: str) -> NDArray[np.bool_]:
        return reduce(and_, (self[path].present for path in paths))

    def are(self, *texts: str) -> NDArray[np.bool_]:
        return np.frombuffer(bytes(map(frozenset(texts).__contains__, self.values)), bool)

    def take(self, rows: Ints) -> "Fields":
        if len(rows) == len(self) and (rows == np.arange(len(rows))).all():
            return self
        return Fields(list(map(self.values.__getitem__, rows.tolist())))

    def replaced(self, rows: Ints, others: "Fields") -> "Fields":
        """With `others` in those rows."""
        if len(rows) == len(self):
            return others
        values = list(self.values)
        any(map(values.__setitem__, rows.tolist(), others.values))
        return Fields(values)

    def first_of(self, *paths: str) -> "Fields":
        """For each record, the first of these that it has."""
        found = self[paths[0]]
        for path in paths[1:]:
            if found.are_all_present:
                break
            if not any(found.values):
                found = self[path]
            elif any((others := self.take(gaps := np.flatnonzero(~found.present))[path]).values):
                found = found.replaced(gaps, others)
        return found

    def each(self) -> tuple["Fields", Ints]:
        """The items of the lists, each with its record's row. A single value is a list of one."""
        rows = np.flatnonzero(self.present)
        values = self.values if self.are_all_present else list(filter(None, self.values))
        if list not in (kinds := set(map(type, values))):
            return Fields(values), rows
        lists = values if len(kinds) == 1 else [value if isinstance(value, list) else [value] for value in values]
        return Fields(list(chain.from_iterable(lists))), rows.repeat(np.fromiter(map(len, lists), np.int64, len(lists)))

    def lengths(self) -> Ints:
        lengths = np.zeros(len(self), np.int64)
        lengths[self.present] = np.fromiter(map(len, filter(None, self.values)), np.int64)
        return lengths

    def column(self) -> pa.Array:
        """The ids, times or names as an Arrow array, with null for an empty one."""
        if not self.values or (self.values[0] is None and self.values.count(None) == len(self)):
            return pa.nulls(len(self), pa.string())
        try:
            column = pa.array(self.values, pa.int64() if type(self.values[0]) is int else pa.string())
        except (pa.ArrowException, OverflowError, UnicodeEncodeError):
            column = strings([None if value is None else str(value) for value in self.values])
        return (
            pc.if_else(pc.equal(column, ""), None, column)
            if column.type == pa.string() and not self.are_all_present
            else column
        )

    def text(self) -> pa.Array:
        return self.column().cast(pa.string())


def strings(values: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(values, pa.string())
    except UnicodeEncodeError:  # half an emoji in a name
        return pa.array([value and value.encode("utf-8", "replace").decode() for value in values], pa.string())


def as_id(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value or None
    if isinstance(value, float):
        return number_as_id(value) if isfinite(value) else None
    if isinstance(value, dict) and (inner := bare(value)) is not value:
        return as_id(inner)
    if type(value) is not int:
        raise BadRecord(f"an id or a time is a {type(value).__name__}, not a string or a number")
    return str(value)


def raw_fields(record: Shaped) -> dict[str, Any]:
    """Its `Raw` fields, decoded."""
    values = {name: getattr(record, name, None) for name, _, kind in _declared(type(record)) if kind is Raw}
    return {
        name: values_in_line(bytes(value))[0] if isinstance(value, Raw) else value for name, value in values.items()
    }


@cache
def decoder(kind: type[Shaped], *, with_raw: bool) -> Callable[[bytes], Shaped]:
    """The fast decoder from a line to a record. It raises on anything that `fitted` would have to convert."""
    return msgspec.json.Decoder(kind if with_raw else _without_raw(kind)).decode


def fitted(value: Any, kind: Any) -> Any:
    """Convert a decoded value to `kind`: slower than `decoder`, but lenient. Raises TypeError if it cannot."""
    if kind is Raw or value is None:
        return value
    if kind == Id:
        return value if type(value) is int else as_id(value)
    options = get_args(kind) if get_origin(kind) is not list and get_args(kind) else (kind,)
    for option in options:
        if option is str and isinstance(value, str):
            return value
        if get_origin(option) is list and isinstance(value, list):
            return [fitted(item, get_args(option)[0]) for item in value]
        if isinstance(value, dict) and _is_shaped(option):
            return option(**{name: fitted(value[key], inner) for name, key, inner in _declared(option) if key in value})
    if not value or kind == str | None:
        return None
    raise TypeError


@cache
def _declared(kind: type[Shaped]) -> list[tuple[str, str, Any]]:
    return [(field.name, field.encode_name, field.type) for field in msgspec.structs.fields(kind)]


def _is_shaped(kind: Any) -> bool:
    return get_origin(kind) is None and issubclass(kind, Shaped)


@cache
def _without_raw(kind: Any) -> Any:
    if parts := [_without_raw(part) for part in get_args(kind)]:
        return list[parts[0]] if get_origin(kind) is list else reduce(or_, parts)  # type: ignore[valid-type]
    if not _is_shaped(kind):
        return kind
    kept = [(name, key, inner) for name, key, inner in _declared(kind) if inner is not Raw]
    fields = [(name, _without_raw(inner), msgspec.field(default=None, name=key)) for name, key, inner in kept]
    return msgspec.defstruct(kind.__name__, fields, bases=(Shaped,))
