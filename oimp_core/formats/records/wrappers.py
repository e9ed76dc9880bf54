"""What databases and queues put around a record, and around its values."""

import base64
import re
from collections.abc import Iterator
from typing import Any

from .json_text import values_in_line

# A value under one of these keys is part of the record itself, so it is never unwrapped as a record of its own.
_OWN_PARTS = re.compile(
    r"(?i)retweet|repost|reblog|quot|repl(y|ied)|referenced|pinned|^(user|author|account|actor|includes)$|^target"
)
_NUMBERS = ("$numberLong", "$numberInt", "$numberDecimal", "$oid", "$date")
_DYNAMO_TYPES = ("S", "N", "BOOL", "NULL", "M", "L")


def bare(value: Any) -> Any:
    """A value of MongoDB's extended JSON, such as {"$numberLong": "7"}, without its type."""
    while isinstance(value, dict) and len(value) == 1:
        [(kind, inner)] = value.items()
        if kind == "$numberDouble":
            return float(inner)
        if kind not in _NUMBERS:
            break
        value = inner
    return value


def decoded(text: str) -> object:
    """The record that a string holds, as JSON, as Python prints it, or in base64. None if it holds none."""
    content = text.lstrip().encode("utf-8", "replace")
    if content.startswith(b"eyJ"):  # {" in base64
        try:
            content = base64.b64decode(content, validate=True)
        except ValueError:
            return None
    if not content.startswith((b"{", b"[", b'"')):
        return None
    [value, *more] = values_in_line(content) or [None]
    return None if more or isinstance(value, Exception) else value


def contents(envelope: dict[str, Any]) -> Iterator[object]:
    """The values in it that could be a record, or a list of them."""
    for key, value in envelope.items():
        if not _OWN_PARTS.search(key) and (inner := decoded(value) if isinstance(value, str) else value):
            yield inner


def without_types(record: dict[str, Any]) -> dict[str, Any]:
    return _untyped({"M": record}) if len(record) > 1 and all(map(_is_typed, record.values())) else record


def _is_typed(value: object) -> bool:
    """As DynamoDB exports each value."""
    return isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _DYNAMO_TYPES


def _untyped(value: Any) -> Any:
    if not _is_typed(value):
        return value
    [(kind, inner)] = value.items()
    if isinstance(inner, dict):
        return {key: _untyped(item) for key, item in inner.items()}
    return list(map(_untyped, inner)) if isinstance(inner, list) else None if kind == "NULL" else inner
