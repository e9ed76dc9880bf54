"""A block of a table's rows, whatever file they came from, as the layouts see it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ids import Ints
from ..names import number_as_id
from ..options import Labels, labels_in
from ..records.tables import EMPTY

_EMPTY = pa.array(EMPTY)


def cell_labels(hashtags: object, text: object) -> Labels:
    """The hashtags cell may be words, a Python list or the JSON of the API."""
    listed = str(hashtags or "")
    words = re.findall(r"""["'](?:tag|text)["']:\s*["']([^"']+)""", listed) or re.findall(
        r"""[^\s,;|#\[\]"']+""", listed
    )
    tags, links = labels_in(str(text or ""))
    return [*words, *tags], links, str(text or "")


def as_text(column: pa.Array) -> pa.Array:
    if getattr(column.type, "tz", None):  # in UTC, since Arrow has no table of zones on Windows
        return pc.binary_join_element_wise(column.cast(pa.timestamp(column.type.unit)).cast(pa.string()), "Z", "")
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    return pa.array(
        [number_as_id(value) if value is not None and np.isfinite(value) else None for value in column.to_pylist()],
        pa.string(),
    )


def either(condition: pa.Array, one: pa.Array, other: pa.Array) -> pa.Array:
    """`if_else` that turns mixed types into text. Arrow would cast integers to floats, and round the ids."""
    if one.type == other.type:
        return pc.if_else(condition, one, other)
    return pc.if_else(condition, as_text(one), as_text(other))


def each_distinct(texts: pa.Array, convert: Callable[[str], object], type: pa.DataType) -> pa.Array:
    encoded = texts.dictionary_encode()
    return pa.array(map(convert, encoded.dictionary.to_pylist()), type, size=len(encoded.dictionary)).take(
        encoded.indices
    )


def edges_of(texts: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each text's length, and its first and last byte, which mean nothing if it is empty."""
    _, offsets, content = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    data = np.frombuffer(content or b"\0", np.uint8)
    return np.diff(bounds), data.take(bounds[:-1], mode="clip"), data.take(bounds[1:] - 1, mode="clip")


@dataclass
class Cells:
    header: list[str]
    column: Callable[[int], pa.Array]  # builds only the columns that are asked for
    lines: Ints

    def get(self, position: int | None) -> pa.Array:
        """Trimmed, with nulls for empty cells; all null for None."""
        if position is None:
            return pa.nulls(len(self.lines), pa.string())
        column = self.column(position)
        if pa.types.is_primitive(column.type) or not len(column):
            return column
        lengths, *edges = edges_of(column := column.cast(pa.string()))
        if any((((edge <= ord(" ")) | (edge > 127)) & (lengths > 0)).any() for edge in edges):
            column = pc.utf8_trim_whitespace(column)
        elif lengths.min() > max(map(len, EMPTY)):
            return column
        return pc.if_else(pc.is_in(column, _EMPTY), None, column)

    def text(self, position: int | None) -> pa.Array:
        return as_text(self.get(position))

    def only(self, rows: Sequence[int]) -> "Cells":
        taken = pa.array(rows, pa.int64())
        return Cells(self.header, lambda position: self.column(position).take(taken), self.lines[taken.to_numpy()])
