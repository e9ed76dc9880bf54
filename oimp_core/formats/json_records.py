"""JSON, as lines, as arrays or pretty-printed. Each record goes to the first format that claims it."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import orjson

from . import twitter_v1
from .events import POST, RETWEET, BadRecord, Damage, Parsed
from .registry import RECORD_FORMATS
from .rows import Rows
from .streams import MAX_LINE, TOO_LONG, Chunks

BATCH_ROWS = 50_000
TOO_LONG_REASON = f"longer than the limit of {MAX_LINE >> 20} MiB"
_TOO_DEEP = "nested deeper than the limit of about 1,000 levels"
_BETWEEN = re.compile(r"[\s,\ufeff]*")
_decode_tweet = msgspec.json.Decoder(twitter_v1.Tweet).decode
_decode_leniently = json.JSONDecoder().raw_decode


def layout_of(head: bytes) -> str | None:
    """ "lines", "document", or None if this is not JSON."""
    text = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if re.match(rb"\[\s*[\[\]{]", text):
        return "document"
    lines = [line.rstrip() for line in text.split(b"\n", 200)[:200] if line.strip()]
    whole = sum(line.startswith(b"{") and line.endswith((b"}", b"},")) for line in lines)
    if text.startswith(b"{"):
        return "lines" if whole or len(lines) == 1 or lines[1].startswith(b"{") else "document"
    return "lines" if whole and 2 * whole >= len(lines) - 2 else None


def read_lines(blocks: Iterable[list[bytes]], rows: Rows) -> Iterator[Parsed]:
    try:
        for lines in blocks:
            add_lines(lines, range(rows.line + 1, rows.line + 1 + len(lines)), rows)
            rows.receipt.lines += len(lines)
            if rows.receipt.lines >= BATCH_ROWS or len(rows.rows) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


def add_lines(lines: Sequence[bytes], numbers: Sequence[int], rows: Rows) -> None:
    """The hot loop: usual v1.1 tweets take a short cut that gives what `twitter_v1.read` would."""
    add, options = rows.rows.append, rows.options
    needs_labels, labelled = bool(options.labels), options.labelled_authors
    tweets, expect_tweet = 0, True
    for number, line in zip(numbers, lines, strict=True):
        if expect_tweet:
            try:
                tweet = _decode_tweet(line)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                pass
            else:
                post = tweet.retweeted_status or tweet
                author = post.user
                if not needs_labels or (labelled is not None and author.id_str not in labelled):
                    if post is tweet:
                        kind, user, published = POST, None, None
                    else:
                        kind, user, published = RETWEET, tweet.user.id_str, post.created_at
                    time, handle = tweet.created_at, author.screen_name
                    add((number, kind, post.id_str, author.id_str, user, time, published, handle, not needs_labels))
                    tweets += 1
                    continue
        rows.line = number
        expect_tweet = _add_line(line, rows) in (twitter_v1.NAME, None)
    if numbers:
        rows.line = numbers[-1]
    if tweets:
        rows.receipt.count(twitter_v1.NAME, tweets)


def _add_line(line: bytes, rows: Rows) -> str | None:
    if line is TOO_LONG:
        rows.reject(TOO_LONG_REASON)
        return None
    try:
        value = orjson.loads(line)
    except orjson.JSONDecodeError:
        _add_unusual_line(line.decode("utf-8", "replace"), rows)
        return None
    return _add_value(value, rows)


def _add_unusual_line(text: str, rows: Rows) -> None:
    """Half an emoji, NaN, a byte-order mark or two records on a line are not valid JSON, but can be read."""
    position = 0
    while (position := _skip_between(text, position)) < len(text):
        try:
            value, position = _decode_leniently(text, position)
        except RecursionError:
            return rows.reject(_TOO_DEEP)
        except ValueError as error:
            return rows.reject(_why_not_json(error) + ("; if it is not UTF-8, give --encoding" * ("\ufffd" in text)))
        if not isinstance(value, dict | list):
            return rows.reject("not a JSON record")
        _add_value(value, rows)


def _add_value(value: object, rows: Rows) -> str | None:
    name = None
    records: list[Any] = value if isinstance(value, list) else [value]
    for record in records:
        format = isinstance(record, dict) and next((f for f in RECORD_FORMATS if f.claims(record, rows.options)), None)
        if not format:
            rows.reject("valid JSON, but no post of a known format")
            continue
        name = format.NAME
        rows.receipt.count(name)
        try:
            format.read(record, rows)
        except BadRecord as fault:
            rows.reject(str(fault))
        except KeyError as missing:
            rows.reject(f"a {name} record without the field {missing}")
        except (TypeError, AttributeError, IndexError, ValueError, OverflowError):
            rows.reject(f"a {name} record with a field of the wrong type")
    return name


def _why_not_json(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON: {error.msg.removesuffix(' at').lower()} at column {error.colno}"
    return "not valid JSON: a number is too long"


def _skip_between(text: str, position: int) -> int:
    return _BETWEEN.match(text, position).end()  # type: ignore[union-attr]


def read_document(chunks: Chunks, rows: Rows) -> Iterator[Parsed]:
    """Top-level arrays are read an element at a time, so they may be of any size."""
    window, in_array, values = _Window(chunks), False, 0
    try:
        while first := window.next_char():
            rows.line = window.line
            if first == ("]" if in_array else "["):
                in_array = not in_array
                window.move_to(window.position + 1)
                continue
            try:
                _add_value(window.take_value(), rows)
            except BadRecord as fault:
                rows.reject(str(fault))
                window.skip_to_next_record()
            if (values := values + 1) % BATCH_ROWS == 0 or len(rows.rows) >= BATCH_ROWS:
                yield rows.flush()
        if in_array:
            raise Damage(f"the JSON array is cut short at line {window.line}")
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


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
        """That is the next line that opens a brace at the bad record's indentation."""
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
