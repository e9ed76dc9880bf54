"""Collects events one at a time, for the formats that come as records."""

import json
from collections.abc import Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from ...ids import Ints
from ..events import BadRecord, Parsed, Receipt, Reject, UnknownFormat
from ..kinds import CODES
from ..options import ReadOptions
from ..records.fields import Fields, as_id, fitted, strings
from .cells import Cells
from .columns import Columns, to_events
from .find_roles import roles_in_file
from .shapes import EVENT, Event, Events, Shape
from .table import read_cells

BATCH_ROWS = 100_000
UNKNOWN = "valid JSON, but no post of a known format"
_KEYS_IN_A_ROW = 10  # a wider record counts as several rows, to bound the memory
_CONVERT_FROM = 1000  # records; few enough to still be in the processor's cache

Record = dict[str, Any]


class Rows:
    def __init__(self, receipt: Receipt, options: ReadOptions) -> None:
        self.receipt = receipt
        self.options = options.for_file(receipt.file)
        self._flat: dict[object, list[tuple[int, Record]]] = {}  # by their table
        self.unknown: list[Record] = []  # the first records of no known layout, for a refusal to show
        self.refusal: UnknownFormat | None = None  # of records that are no log
        self._flat_count = 0
        self._shaped: dict[Shape, tuple[list[Any], list[int]]] = {}  # the records, and their lines
        self._converted: list[Columns] = []
        self._unconverted = self._converted_rows = 0
        self.last_shape: Shape | None = None
        self.line = 0  # of the record being read

    def __len__(self) -> int:
        return self._flat_count + self._unconverted + self._converted_rows

    def shaped(self, shape: Shape, record: Record) -> None:
        self.add_shaped(shape, [declared := fitted(record, shape.kind)], [self.line])
        # Comments and likes are in fields that no shape declares.
        if shape.are_usual and shape.is_proof(declared) and not {"comment", "like"} & {*self.options.count}:
            self.last_shape = shape

    def event(self, event: Event) -> None:
        self.add_shaped(EVENT, [event], [self.line])

    def act(self, kind: str, *, post: object, author: object, user: object, time: object) -> None:
        """One that a layout reads only if the user has asked for its kind."""
        if kind in self.options.count and post:
            self.event(Event(as_id(post), as_id(author), act=CODES[kind], user=as_id(user), time=as_id(time)))

    def flat(self, table: object, record: Record) -> None:
        """Records with the same `table` are read as one, with all the keys that any of them has."""
        self._flat.setdefault(table, []).append((self.line, record))
        self._flat_count += 1 + len(record) // _KEYS_IN_A_ROW

    def add_shaped(self, shape: Shape, records: list[Any], lines: Sequence[int]) -> None:
        for held, more in zip(self._shaped.setdefault(shape, ([], [])), (records, lines), strict=True):
            held += more
        self._unconverted += shape.weight(records)
        if self._unconverted >= _CONVERT_FROM:
            self._convert()

    def notice(self, note: str | None = None) -> None:
        self.receipt.notices += 1
        if note:
            self.receipt.note(note)

    def reject(self, reason: str) -> None:
        self.receipt.rejects.append(Reject(self.line, reason))

    def flush(self) -> Parsed:
        """Hand over what was collected, and start afresh."""
        parts = [part for records in self._flat.values() for part in self._as_table(records)]
        self._convert()
        parts += [Columns.joined(self._converted)] if self._converted else []
        self._converted, self._converted_rows = [], 0
        receipt = self.receipt
        self.receipt, self._flat, self._flat_count = Receipt(receipt.file, receipt.start), {}, 0
        return Parsed(to_events(parts, receipt, self.options, stop_at_ruined_ids=False), receipt)

    def _convert(self) -> None:
        for shape, (records, lines) in self._shaped.items():
            shape.read(Fields(records), np.array(lines), events := Events(shape.name, self.receipt, self.options))
            self._converted += events.parts
        self._shaped, self._unconverted, self._converted_rows = {}, 0, sum(len(each.line) for each in self._converted)

    def _as_table(self, records: list[tuple[int, Record]]) -> list[Columns]:
        cells = cells_of([record for _, record in records], np.array([line for line, _ in records]))
        try:
            roles = roles_in_file(cells, self.receipt.file, self.options, is_json=True)
        except UnknownFormat as refusal:
            self.refusal, reason = (
                refusal,
                UNKNOWN if not refusal.question or refusal.question.can_be_named else refusal.question.doubt,
            )
            self.receipt.rejects += [Reject(line, reason.partition(". ")[0]) for line, _ in records]
            return []
        return read_cells(cells, roles, self.receipt, self.options)


def cells_of(records: Sequence[Record], lines: Ints) -> Cells:
    keys = list(dict.fromkeys(chain.from_iterable(dict.fromkeys(map(tuple, records)))))
    return Cells(
        strings(keys).to_pylist(), cache(lambda at: strings([_cell(each.get(keys[at])) for each in records])), lines
    )


def _cell(value: object) -> str | None:
    """The value as text. A list gets a NUL prefix, so that it is rejected as a post or a time."""
    try:
        return as_id(value)
    except (BadRecord, ValueError, TypeError):
        return str(value) if isinstance(value, bool) else f"\0 {json.dumps(value, default=str)}"
