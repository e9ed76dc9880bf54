"""JSON as lines, as arrays or pretty-printed, and what Python's `str()` makes of it, which is parsed and never run."""

import ast
import codecs
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain
from typing import Any

import orjson

from ..containers.streams import MAX_LINE, TOO_LONG, TOO_LONG_REASON, Chunks
from ..events import BadRecord, Damage

MAX_LENGTH = 8 << 20  # a syntax tree takes about a hundred times the room of its text
_WRAPPERS = ("ObjectId", "Int64", "Decimal", "Timestamp")  # each prints its one value
NOTICE = object()  # stands for a value that is no error, but holds no post
_TOO_DEEP = "nested deeper than the limit of about 1,000 levels"
_WHOLE_LINE = re.compile(rb'\{.*\},?|"[\[{]+\\.*[\]}]"|b\'\{.*\'', re.S)
_PYTHON = re.compile(r"""\ufeff?\s*(\[?\s*\{\s*u?'|b'\{)""")
_EVENT_FIELD = re.compile(rb"(data|event|id|retry|):")
_MONGO_SHELL = re.compile(r'\b(?:NumberLong|NumberInt|ISODate|ObjectId)\(("[^"\\]*"|\d+)\)')
_BETWEEN = re.compile(r"[\s,\ufeff]*")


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


_decode_leniently = json.JSONDecoder().raw_decode


def style_of(head: bytes) -> str | None:
    """ "lines", "document", "python" for dicts that were printed over several lines, or None if this is not JSON."""
    text = head.removeprefix(codecs.BOM_UTF8).lstrip()
    lines = [line.rstrip() for line in text.split(b"\n", 200)[:200] if line.strip()]
    if _PYTHON.match(text[:200].decode("latin-1")):
        return (
            "lines" if len(lines) == 1 or lines[0].endswith((b"}", b"]", b"'")) or lines[1][:1] in b"{[" else "python"
        )
    if re.match(rb'\[\s*([\[\]{]|"\{)', text):
        return "document"
    if any(line.startswith(b"data:") for line in lines) and all(_EVENT_FIELD.match(line) for line in lines[:-1]):
        return "lines"
    whole = sum(bool(_WHOLE_LINE.fullmatch(line)) for line in lines)
    if text.startswith(b"{"):
        return "lines" if whole or len(lines) == 1 or lines[1].startswith(b"{") else "document"
    if len(lines) == 1 and re.match(rb'"[\[{]+\\', text):
        return "lines"
    return "lines" if whole and 2 * whole >= len(lines) - 2 else None


def values_in_line(line: bytes) -> list[object]:
    """The values in a line, usually one. An unreadable value becomes a `BadRecord`."""
    if line is TOO_LONG:
        return [BadRecord(TOO_LONG_REASON)]
    try:
        return [orjson.loads(line)]
    except orjson.JSONDecodeError:
        pass
    if field := _EVENT_FIELD.match(line):  # of a server-sent event; a deletion's data is a bare id
        data = line[field.end() :].strip()
        return [] if field[1] != b"data" else values_in_line(data) if data[:1] in (b"{", b"[") else [NOTICE]
    text = line.decode("utf-8", "replace")
    if _PYTHON.match(text):
        return [python_value(text)]
    return list(_unusual_values(_MONGO_SHELL.sub(r"\1", text)))


def values_in_python(blocks: Iterable[list[bytes]]) -> Iterator[tuple[int, object]]:
    """Each value with its line number. A value starts in the first column, and its further lines are indented."""
    first, parts, size = 1, list[bytes](), 0
    for number, line in enumerate(chain(chain.from_iterable(blocks), [b"{"]), 1):
        if line[:1] in b"{[" and size:
            yield first, python_value(b"".join(parts).decode("utf-8", "replace"))
            first, parts, size = number, [], 0
        parts += [line] if size <= MAX_LINE else []
        size += len(line.strip())


def _unusual_values(text: str) -> Iterator[object]:
    """Half an emoji, NaN, a byte-order mark or two records on a line are not valid JSON, but can be read."""
    position = 0
    while (position := _skip_between(text, position)) < len(text):
        try:
            value, position = _decode_leniently(text, position)
        except RecursionError:
            value = BadRecord(_TOO_DEEP)
        except ValueError as error:
            value = BadRecord(_why_not_json(error) + ("; if it is not UTF-8, give --encoding" * ("\ufffd" in text)))
        if not isinstance(value, dict | list):
            yield value if isinstance(value, BadRecord) else BadRecord("not a JSON record")
            return
        yield value


def values_in_document(chunks: Chunks) -> Iterator[tuple[int, object]]:
    """Each value with its line number. Top-level arrays are read an element at a time, so they may be of any size."""
    window, in_array = _Window(chunks), False
    while first := window.next_char():
        line = window.line
        if first == ("]" if in_array else "["):
            in_array = not in_array
            window.move_to(window.position + 1)
            continue
        try:
            yield line, window.take_value()
        except BadRecord as fault:
            yield line, fault
            window.skip_to_next_record()
    if in_array:
        raise Damage(f"the JSON array is cut short at line {window.line}")


def _why_not_json(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON: {error.msg.removesuffix(' at').lower()} at column {error.colno}"
    return "not valid JSON: a number is too long"


def _skip_between(text: str, position: int) -> int:
    return _BETWEEN.match(text, position).end()  # type: ignore[union-attr]


class _Window:
    """The part of a JSON text that is being read."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._indent: str | None = ""  # before the current record; None if it does not start its line
        self.text, self.position, self.line = "", 0, 1

    def move_to(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def next_char(self) -> str:
        while (start := _skip_between(self.text, self.position)) == len(self.text):
            self.move_to(max(self.text.rfind("\n", self.position), self.position, len(self.text) - 200))
            if not self._read_more():
                return ""
        gap = self.text[self.position : start]
        self._indent = gap.rpartition("\n")[2] if "\n" in gap else "" if start == 0 else None
        self.move_to(start)
        return self.text[start]

    def take_value(self) -> object:
        while True:
            try:
                value, end = _decode_leniently(self.text, self.position)
            except RecursionError:
                raise BadRecord(_TOO_DEEP) from None
            except json.JSONDecodeError as error:
                needs_more = error.pos > len(self.text) - 16 or error.msg.startswith("Unterminated")
                if needs_more and len(self.text) - self.position > MAX_LINE:
                    raise BadRecord(TOO_LONG_REASON) from None
                if not (needs_more and self._read_more()):
                    raise BadRecord(_why_not_json(error)) from None
            except ValueError as error:
                raise BadRecord(_why_not_json(error)) from None
            else:
                self.move_to(end)
                return value

    def skip_to_next_record(self) -> None:
        """Skip to the next line that opens a brace at the bad record's indentation."""
        line, opening = self.line, f"\n{self._indent}{{"
        while self._indent is not None:
            if (found := self.text.find(opening, self.position)) >= 0:
                return self.move_to(found)
            self.move_to(max(self.position, len(self.text) - len(opening)))
            if not self._read_more():
                break
        raise Damage(f"the JSON cannot be read past line {line}")

    def _read_more(self) -> bool:
        """At least doubles what is held, so that a large value is not parsed again and again."""
        parts = [self.text[self.position :]]
        added = 0
        for chunk in self._chunks:
            parts.append(self._decoder.decode(chunk))
            if (added := added + len(chunk)) > len(parts[0]):
                break
        if added:
            self.text, self.position = "".join(parts), 0
        return added > 0
