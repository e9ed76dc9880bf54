"""Collects events one at a time, for the formats that come as records."""

from collections.abc import Callable, Sequence
from functools import cache
from math import isfinite
from typing import Any

import numpy as np
import pyarrow as pa

from ..events import POST, RETWEET, VERSION, BadRecord, Parsed, Receipt, Reject
from ..options import Labels, ReadOptions, packed
from ..records.fields import Fields, as_id, fitted, strings
from .cells import Cells
from .columns import Columns, to_events
from .roles import roles_in_file
from .shapes import UNREADABLE_LABELS, WRONG_TYPE, Events, Shape
from .table import read_cells

BATCH_ROWS = 100_000
_CONVERT_FROM = 1000  # records; few enough to still be in the processor's cache

Record = dict[str, Any]
# line, kind, post, author, user, time, published, handle, labels, user_handle
Row = tuple[int, int, *tuple[str | None, ...]]


class Rows:
    def __init__(self, receipt: Receipt, options: ReadOptions) -> None:
        self.receipt = receipt
        self.options = options
        self.rows: list[Row] = []
        self._flat: dict[tuple[str, ...], list[tuple[int, Record]]] = {}  # by their keys
        self._flat_count = 0
        self._shaped: dict[Shape, tuple[list[Any], list[int]]] = {}  # the records, and their lines
        self._converted: list[Columns] = []
        self._unconverted = self._converted_rows = 0
        self.last_shape: Shape | None = None
        self.line = 0  # of the record being read

    def __len__(self) -> int:
        return len(self.rows) + self._flat_count + self._unconverted + self._converted_rows

    def post(self, post: object, author: object, time: object, handle: object, labels: Callable[[], Labels]) -> None:
        self._add(POST, post, author, None, time, None, handle, labels)

    def retweet(
        self,
        *,
        post: object,
        author: object,
        published: object,
        handle: object,
        labels: Callable[[], Labels],
        user: object,
        time: object,
        user_handle: object = None,
    ) -> None:
        """All but the last three describe the original post."""
        self._add(RETWEET, post, author, user, time, published, handle, labels, user_handle)

    def versions(self, history: object, author: object, handle: object) -> None:
        """`history` lists the ids of a post's versions, oldest first."""
        if isinstance(history, list) and len(history) > 1 and author:
            for version in history:
                self._add(VERSION, version, author, history[0], None, None, handle, lambda: ((), ()))

    def shaped(self, shape: Shape, record: Record) -> None:
        self.add_shaped(shape, [fitted(record, shape.kind)], [self.line])

    def add_shaped(self, shape: Shape, records: list[Any], lines: Sequence[int]) -> None:
        self.last_shape = shape
        for held, more in zip(self._shaped.setdefault(shape, ([], [])), (records, lines), strict=True):
            held += more
        self._unconverted += shape.weight(records)
        if self._unconverted >= _CONVERT_FROM:
            self._convert()

    def flat(self, record: Record) -> None:
        self._flat.setdefault(tuple(record), []).append((self.line, record))
        self._flat_count += 1

    def notice(self, note: str | None = None) -> None:
        self.receipt.notices += 1
        if note:
            self.receipt.note(note)

    def reject(self, reason: str) -> None:
        self.receipt.rejects.append(Reject(self.line, reason))

    def flush(self) -> Parsed:
        """Hand over what was collected, and start afresh."""
        parts = [part for keys, records in self._flat.items() for part in self._as_table(keys, records)]
        self._convert()
        parts += [Columns.joined(self._converted)] if self._converted else []
        self._converted, self._converted_rows = [], 0
        if self.rows:
            line, kind, *texts = zip(*self.rows, strict=True)
            parts.append(Columns(np.array(line), pa.array(kind, pa.int8()), *map(strings, texts)))
        receipt = self.receipt
        self.receipt, self.rows, self._flat, self._flat_count = Receipt(receipt.file, receipt.start), [], {}, 0
        return Parsed(to_events(parts, receipt, self.options, stop_at_ruined_ids=False), receipt)

    def _convert(self) -> None:
        for shape, (records, lines) in self._shaped.items():
            shape.read(Fields(records), np.array(lines), events := Events(shape.name, self.receipt, self.options))
            self._converted += events.parts
        self._shaped, self._unconverted, self._converted_rows = {}, 0, sum(len(each.line) for each in self._converted)

    def _as_table(self, keys: tuple[str, ...], records: list[tuple[int, Record]]) -> list[Columns]:
        header, lines = strings(keys).to_pylist(), np.array([line for line, _ in records])
        cells = Cells(header, cache(lambda at: strings([_cell(record[keys[at]]) for _, record in records])), lines)
        roles = roles_in_file(cells, self.receipt.file, self.options, is_json=True)
        if not roles:
            self.receipt.rejects += [Reject(line, "valid JSON, but no post of a known format") for line, _ in records]
        return read_cells(cells, roles, self.receipt, self.options) if roles else []

    def _add(
        self,
        kind: int,
        post: object,
        author: object,
        user: object,
        time: object,
        published: object,
        handle: object,
        labels: Callable[[], Labels],
        user_handle: object = None,
    ) -> None:
        ids = as_id(post), as_id(author), as_id(user)
        name, user_name = (each if isinstance(each, str) else None for each in (handle, user_handle))
        cell = None
        try:
            cell = packed(labels()) if self.options.reads_labels else None
        except WRONG_TYPE:
            if not self.options.keeps_labels:
                raise
            self.receipt.note(UNREADABLE_LABELS)
        self.rows.append((self.line, kind, *ids, _time(time), _time(published), name, cell, user_name))


def _time(value: object) -> str | None:
    return f"{value:f}" if isinstance(value, float) and isfinite(value) else as_id(value)


def _cell(value: object) -> str | None:
    """The value as text. A list or a dict gets a NUL prefix, so that it is rejected as an id or a time."""
    try:
        return as_id(value)
    except (BadRecord, ValueError, TypeError):
        return str(value) if isinstance(value, bool) else f"\0 {value}"
