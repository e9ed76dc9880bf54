"""Collects events one at a time, for the formats that come as records."""

from collections.abc import Callable, Sequence
from functools import cache
from math import isfinite
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..events import CONTEXT, POST, RETWEET, VERSION, BadRecord, Parsed, Receipt, Reject
from ..names import number_as_id
from ..options import Labels, ReadOptions
from ..records.wrappers import bare
from .cells import Cells
from .columns import Columns, to_events
from .roles import Unclear, roles_of
from .table import read_cells

BATCH_ROWS = 50_000

Record = dict[str, Any]
# line, kind, post, author, user, time, published, handle, match
Row = tuple[int, int, str | None, str | None, str | None, str | None, str | None, str | None, bool]


class Rows:
    def __init__(self, receipt: Receipt, options: ReadOptions) -> None:
        self.receipt = receipt
        self.options = options
        self.rows: list[Row] = []
        self._flat: dict[tuple[str, ...], list[tuple[int, Record]]] = {}  # by their keys
        self._flat_count = 0
        self.line = 0  # of the record being read

    def __len__(self) -> int:
        return len(self.rows) + self._flat_count

    def post(self, post: object, author: object, time: object, handle: object, labels: Callable[[], Labels]) -> None:
        self._add(POST, post, author, None, time, None, handle, labels)

    def context(self, post: object, author: object, time: object, handle: object, labels: Callable[[], Labels]) -> None:
        self._add(CONTEXT, post, author, None, time, None, handle, labels)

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
        if isinstance(user_handle, str) and user_handle.lower() in self.options.excluded_handles:
            user = user_handle.lower()
        self._add(RETWEET, post, author, user, time, published, handle, labels)

    def versions(self, history: object, author: object, handle: object) -> None:
        """`history` lists the ids of a post's versions, oldest first."""
        if isinstance(history, list) and len(history) > 1 and author:
            for version in history:
                self._add(VERSION, version, author, history[0], None, None, handle, lambda: ((), ()))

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
        if self.rows:
            line, kind, *texts, match = zip(*self.rows, strict=True)
            post, author, user, time, published, handle = map(_strings, texts)
            kinds, matches = pa.array(kind, pa.int8()), pa.array(match, pa.bool_())
            parts.append(Columns(np.array(line), kinds, post, author, user, time, published, handle, matches))
        receipt = self.receipt
        self.receipt, self.rows, self._flat, self._flat_count = Receipt(receipt.file, receipt.start), [], {}, 0
        return Parsed(to_events(parts, receipt, self.options, stop_at_ruined_ids=False), receipt)

    def _as_table(self, keys: tuple[str, ...], records: list[tuple[int, Record]]) -> list[Columns]:
        header, lines = _strings(keys).to_pylist(), np.array([line for line, _ in records])
        cells = Cells(header, cache(lambda at: _strings([_cell(record[keys[at]]) for _, record in records])), lines)
        try:
            roles = roles_of(header, self.options, cells, is_json=True)
        except Unclear as doubt:
            raise InputError(f"{self.receipt.file}: {doubt}") from None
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
    ) -> None:
        wanted = self.options.labels
        match = wanted.passes(labels()) if wanted else True
        name = handle if isinstance(handle, str) else None
        self.rows.append(
            (self.line, kind, _text(post), _text(author), _text(user), _time(time), _time(published), name, match)
        )


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value or None
    if isinstance(value, float):
        return number_as_id(value) if isfinite(value) else None
    if isinstance(value, dict) and (inner := bare(value)) is not value:
        return _text(inner)
    if type(value) is not int:
        raise BadRecord(f"an id or a time is a {type(value).__name__}, not a string or a number")
    return str(value)


def _time(value: object) -> str | None:
    return f"{value:f}" if isinstance(value, float) and isfinite(value) else _text(value)


def _cell(value: object) -> str | None:
    """What is no id or time is spelt so that it cannot pass for one."""
    try:
        return _text(value)
    except (BadRecord, ValueError, TypeError):
        return str(value) if isinstance(value, bool) else f"\0 {value}"


def _strings(values: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(values, pa.string())
    except UnicodeEncodeError:  # half an emoji in a name
        return pa.array([value and value.encode("utf-8", "replace").decode() for value in values], pa.string())
