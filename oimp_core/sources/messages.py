"""Records that come one to a message, as from Kafka and Pub/Sub."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import pyarrow as pa

from ..formats.events import NeedsOption, Parsed, Receipt, Reject, nothing
from ..formats.layouts.from_json import add_lines
from ..formats.layouts.rows import Rows
from ..formats.options import ReadOptions
from ..formats.times import iso
from ..logs.summary import Fault


class Messages:
    """Parses them as they come. A reject's line is its message's place among those since the last flush."""

    def __init__(self, source: str, options: ReadOptions, *, is_careful: bool = False) -> None:
        """Without `is_careful`, which is slower, a flush may raise `NeedsOption` instead of rejecting one message."""
        self._rows, self._is_careful = Rows(Receipt(source), options), is_careful
        self._parts: list[Parsed] = []
        self._count = 0

    def __len__(self) -> int:
        """About how many events wait."""
        return len(self._rows) + sum(len(part.events) for part in self._parts)

    def add(self, contents: Sequence[Any]) -> None:
        """Bytes, or None for an empty message."""
        values = contents if all(contents) else [content or b"" for content in contents]
        if self._is_careful:
            self._parts.append(_parse(values, self._rows.receipt.file, self._rows.options, self._count))
        else:
            add_lines(values, range(self._count, self._count + len(values)), self._rows)
            self._rows.receipt.lines += len(values)
        self._count += len(values)

    def flush(self) -> Parsed:
        parts, self._parts, self._count = self._parts, [], 0
        return _joined(parts) if parts else self._rows.flush()


def parse_messages(contents: Sequence[bytes], source: str, options: ReadOptions) -> Parsed:
    """Rejects a bad message instead of raising, since the error would come back on every retry."""
    return _parse(contents, source, options, 0)


def faults_of(parsed: Parsed, place: Callable[[int], str]) -> list[Fault]:
    """`place` names the message at an index."""
    return [Fault(place(reject.line), 0, reject.reason) for reject in parsed.receipt.rejects]


def content_of(message: object) -> bytes:
    """The bytes of a record from a Beam source: a Kafka (key, value) pair, or a message with `data` or `value`."""
    if isinstance(message, tuple) and len(message) == 2:
        message = message[1]
    elif not isinstance(message, dict):
        message = getattr(message, "data", getattr(message, "value", message))
    if isinstance(message, bytes | bytearray | None):
        return bytes(message or b"")
    if isinstance(message, str):
        return message.encode(errors="replace")
    return msgspec.json.encode(message if isinstance(message, dict | list) else repr(message), enc_hook=str)


def place_of(message: object, stamp_micros: int) -> str:
    """Identifies a message by its id, offset or time stamp. Its text is never stored."""
    if id := getattr(message, "message_id", None):
        return f"message {id}"
    if (offset := getattr(message, "offset", None)) is not None:
        return f"{getattr(message, 'topic', 'Kafka')}, partition {getattr(message, 'partition', '?')}, offset {offset}"
    return f"the message stamped {iso(stamp_micros // 1000)}" if 0 <= stamp_micros < 2**57 else "a message"


def _joined(parts: Sequence[Parsed]) -> Parsed:
    receipt = Receipt(parts[0].receipt.file)
    for part in (each.receipt for each in parts):
        receipt.rejects += part.rejects
        for name in ("notices", "posts", "typed_retweets"):
            setattr(receipt, name, getattr(receipt, name) + getattr(part, name))
        for format, count in part.formats.items():
            receipt.count(format, count)
        for note in part.notes:
            receipt.note(note)
        receipt.kinds = dict(Counter(receipt.kinds) + Counter(part.kinds))
        receipt.columns, receipt.named = receipt.columns or part.columns, sorted({*receipt.named, *part.named})
    return Parsed(pa.concat_tables([each.events for each in parts if len(each.events)] or [parts[0].events]), receipt)


def _parse(values: Sequence[bytes], source: str, options: ReadOptions, first: int) -> Parsed:
    rows = Rows(Receipt(source), options)
    add_lines(values, range(first, first + len(values)), rows)
    try:
        return rows.flush()
    except NeedsOption as error:
        if len(values) == 1:
            assert error.question
            return nothing(Receipt(source, rejects=[Reject(first, str(error.question.without_values().message()))]))
    half = len(values) // 2
    return _joined(
        [_parse(values[:half], source, options, first), _parse(values[half:], source, options, first + half)]
    )
