"""Collects events one at a time, for the formats that come as records."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..events import CONTEXT, POST, RETWEET, BadRecord, Parsed, Receipt, Reject, nothing
from ..names import number_as_id
from ..options import Labels, ReadOptions
from .columns import Columns, to_events

BATCH_ROWS = 50_000

Record = dict[str, Any]
# line, kind, post, author, user, time, published, handle, match
Row = tuple[int, int, str | None, str | None, str | None, str | None, str | None, str | None, bool]


class Rows:
    def __init__(self, receipt: Receipt, options: ReadOptions) -> None:
        self.receipt = receipt
        self.options = options
        self.rows: list[Row] = []
        self.line = 0  # of the record being read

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
    ) -> None:
        """All but `user` and `time` describe the original post."""
        self._add(RETWEET, post, author, user, time, published, handle, labels)

    def notice(self, note: str | None = None) -> None:
        self.receipt.notices += 1
        if note:
            self.receipt.note(note)

    def reject(self, reason: str) -> None:
        self.receipt.rejects.append(Reject(self.line, reason))

    def flush(self) -> Parsed:
        """Hand over what was collected, and start afresh."""
        receipt, rows = self.receipt, self.rows
        self.receipt, self.rows = Receipt(receipt.file, receipt.start), []
        if not rows:
            return nothing(receipt)
        line, kind, *texts, match = zip(*rows, strict=True)
        post, author, user, time, published, handle = map(_strings, texts)
        kinds, matches = pa.array(kind, pa.int8()), pa.array(match, pa.bool_())
        columns = Columns(np.array(line), kinds, post, author, user, time, published, handle, matches)
        return Parsed(to_events(columns, receipt, self.options, stop_at_ruined_ids=False), receipt)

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
            (self.line, kind, _id(post), _id(author), _id(user), _text(time), _text(published), name, match)
        )


def _id(value: object) -> str | None:
    return number_as_id(value) if isinstance(value, float) and np.isfinite(value) else _text(value)


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value or None
    if type(value) not in (int, float):
        raise BadRecord(f"an id or a time is a {type(value).__name__}, not a string or a number")
    return str(value) if np.isfinite(float(value)) else None  # type: ignore[arg-type]


def _strings(values: tuple[str | None, ...]) -> pa.Array:
    try:
        return pa.array(values, pa.string())
    except UnicodeEncodeError:  # half an emoji in a name
        return pa.array([value and value.encode("utf-8", "replace").decode() for value in values], pa.string())
