"""What Python's `str()` makes of a record. It is parsed and walked, and never run."""

import ast
import re
import warnings
from datetime import datetime
from typing import Any

from ..events import BadRecord

MAX_LENGTH = 8 << 20  # a syntax tree takes about a hundred times the room of its text
_WRAPPERS = ("ObjectId", "Int64", "Decimal", "Timestamp")  # each prints its one value


def python_value(text: str) -> object:
    """A `BadRecord` if it is anything but data."""
    if len(text) > MAX_LENGTH:
        return BadRecord(f"a printed Python dict longer than the limit of {MAX_LENGTH >> 20} MiB; save it as JSON")
    source = re.sub(r"(?<=\d)L(?=[,}\]])", "", text.strip("\ufeff \t\r\n,"))  # Python 2's long integers
    try:
        with warnings.catch_warnings(action="ignore"):
            return _data(ast.parse(source, mode="eval").body)
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        return BadRecord("a printed Python dict that is cut short, or holds something other than plain values")


def _data(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(bytes(value)):
            return value.decode("utf-8", "replace")
        case ast.Constant(value):
            return value
        case ast.Dict(keys, values):
            return {str(_data(key)): _data(value) for key, value in zip(keys, values, strict=True)}
        case ast.List(items) | ast.Tuple(items) | ast.Set(items):
            return [_data(item) for item in items]
        case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
            return -number
        case ast.Name("nan" | "inf"):
            return None
        case ast.Call(ast.Name(name), [ast.Constant(value)]) if name in _WRAPPERS:
            return value
        case ast.Call(ast.Attribute(ast.Name("datetime"), "datetime"), fields, zone) if _is_utc(zone):
            return datetime(*map(_data, fields)).isoformat()
    raise ValueError


def _is_utc(keywords: list[ast.keyword]) -> bool:
    return all("utc" in ast.unparse(keyword.value).lower() for keyword in keywords)
