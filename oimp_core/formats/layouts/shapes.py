"""Layouts of JSON that are read many records at a time.

A usual line is decoded straight into a layout's declared fields. Any other record is decoded whole, unwrapped, and then
fitted to the same fields, so that one function reads both.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...ids import Ints
from ..events import POST, RETWEET, Receipt, Reject
from ..options import Labels, ReadOptions, packed
from ..records.fields import Fields, Shaped, raw_fields, strings
from .columns import Columns

WRONG_TYPE = (TypeError, AttributeError, IndexError, ValueError, OverflowError, KeyError)
# When campaigns share one parse, such a record is kept with this note, since a campaign without a filter needs it.
UNREADABLE_LABELS = "Some records have hashtags or links of the wrong type, and so match none."


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    kind: type[Shaped]
    read: Callable[[Fields, Ints, "Events"], None]  # the records, and their lines
    are_usual: Callable[[Fields], NDArray[np.bool_]]  # whether their fields alone show that they are of this layout
    weight: Callable[[list[Any]], int] = len  # about how many tweets some records hold


class Events:
    """Collects the events that a shape's records produce."""

    def __init__(self, name: str, receipt: Receipt, options: ReadOptions) -> None:
        self._name, self.receipt, self.options = name, receipt, options
        self.parts: list[Columns] = []

    def reject(self, lines: Ints, reason: str) -> None:
        self.receipt.rejects += [Reject(line, reason) for line in lines.tolist()]

    def add(
        self,
        lines: Ints,
        is_retweet: NDArray[np.bool_],
        *,
        post: pa.Array,
        author: pa.Array,
        handle: pa.Array,
        published: pa.Array,
        user: pa.Array,
        time: pa.Array,
        labelled: Callable[[], Fields],
        labels: Callable[[dict[str, Any]], Labels],
        user_handle: Callable[[], pa.Array] | None = None,
        kind: int = POST,
    ) -> Columns:
        """The first four columns describe a retweet's original. `labelled` has the post's hashtags and links."""
        if not is_retweet.all():
            user, published = pc.if_else(is_retweet, user, None), pc.if_else(is_retweet, published, None)
        kinds = pa.array(np.where(is_retweet, RETWEET, kind).astype(np.int8))
        columns, unreadable = Columns(lines, kinds, post, author, user, time, published, handle), list[int]()
        if self.options.reads_user_handles:
            columns.user_handle = user_handle() if user_handle else pa.nulls(len(lines), pa.string())
        if self.options.reads_labels:
            columns.labels, unreadable = self._labels(labelled().values, labels, author, handle)
        if unreadable and self.options.keeps_labels:
            self.receipt.note(UNREADABLE_LABELS)
            unreadable = []
        if unreadable:
            self.reject(lines[unreadable], f"a {self._name} record with a field of the wrong type")
        self.parts.append(columns.take(np.delete(np.arange(len(lines)), unreadable)) if unreadable else columns)
        return columns

    def add_versions(self, posts: Columns, histories: Fields) -> None:
        """Each post's history lists the ids of its versions, oldest first."""
        edited = np.flatnonzero(histories.lengths() > 1)
        if len(edited) and len(edited := edited[posts.author.take(edited).is_valid().to_numpy(zero_copy_only=False)]):
            versions, rows = histories.take(edited).each()
            ids = versions.text()
            self.parts.append(posts.take(edited[rows]).as_versions(ids, ids.take(np.searchsorted(rows, rows))))

    def _labels(
        self, records: list[Any], labels: Callable[[dict[str, Any]], Labels], author: pa.Array, handle: pa.Array
    ) -> tuple[pa.Array, list[int]]:
        """Each row's packed labels, and the rows whose labels cannot be read."""
        rows: Iterable[int] = range(len(author))
        if self.options.labelled_authors is not None:
            names = pa.array(list(self.options.labelled_authors), pa.string())
            is_ours = pc.or_(pc.is_in(author.cast(pa.string()), names), pc.is_in(pc.utf8_lower(handle), names))
            rows = pc.indices_nonzero(pc.or_(is_ours, author.is_null())).to_pylist()
        cells: list[str | None] = [None] * len(author)
        unreadable = []
        for row in rows:
            try:
                cells[row] = packed(labels(raw_fields(records[row]))) if records[row] else None
            except WRONG_TYPE:
                unreadable.append(row)
        return strings(cells), unreadable
