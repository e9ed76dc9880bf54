"""Reads JSON, a block of records at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from ..containers.streams import HEAD
from ..events import Damage, Parsed, UnknownFormat
from ..records.fields import Fields, decoder
from ..records.json_text import values_in_line
from . import flat
from .candidates import SAMPLE_ROWS
from .claims import add_value
from .find_roles import unknown_table
from .rows import BATCH_ROWS, Record, Rows, cells_of
from .twitter_v1 import DELETION
from .twitter_v1 import NAME as TWITTER_V1

_GIVE_UP_AFTER = 10_000  # rejects, in JSON in which no record has been of a known format


def read_lines(blocks: Iterable[list[bytes]], rows: Rows) -> Iterator[Parsed]:
    try:
        for lines in blocks:
            add_lines(lines, range(rows.line + 1, rows.line + 1 + len(lines)), rows)
            rows.receipt.lines += len(lines)
            if max(rows.receipt.lines, len(rows)) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


def add_lines(lines: Sequence[bytes], numbers: Sequence[int], rows: Rows) -> None:
    """Decode lines in bulk, assuming the last record's shape. Lines that do not fit go to `_add_carefully`."""
    if not rows.receipt.lines:
        rows.receipt.typed_retweets = _typed_retweets(b"".join(lines[:20])[:HEAD])
    rest, done = iter(lines), 0
    while done < len(lines):
        if shape := rows.last_shape:
            records: list[Any] = []
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):  # the records before it are kept
                records.extend(map(decoder(shape.kind, with_raw=rows.options.reads_labels), rest))
            assert shape.are_usual
            are_usual, start = shape.are_usual(Fields(records)).tobytes() if records else b"", 0
            while start < len(records):
                stop = len(records) if (found := are_usual.find(0, start)) < 0 else found
                if stop > start:
                    rows.add_shaped(shape, records[start:stop], numbers[done + start : done + stop])
                    rows.receipt.count(shape.name, stop - start)
                if stop < len(records):
                    _add_carefully(lines[done + stop], numbers[done + stop], rows)
                start = stop + 1
            done += len(records)
        else:
            next(rest)
        if done < len(lines):
            _add_carefully(lines[done], numbers[done], rows)
            done += 1
    rows.line = numbers[-1] if numbers else rows.line


def _add_carefully(line: bytes, number: int, rows: Rows) -> None:
    rows.line = number
    if DELETION.fullmatch(line) and not rows.options.columns:
        rows.receipt.count(TWITTER_V1)
        return rows.notice()
    for value in values_in_line(line):
        add_value(value, rows)


def read_values(values: Iterator[tuple[int, object]], head: bytes, rows: Rows) -> Iterator[Parsed]:
    """Each of `values` comes with its line number."""
    rows.receipt.typed_retweets = _typed_retweets(head)
    try:
        for count, (rows.line, value) in enumerate(values, 1):
            add_value(value, rows)
            if count % BATCH_ROWS == 0 or len(rows) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


def _typed_retweets(text: bytes) -> int:
    return len(re.findall(rb"""["']RT @""", text))


def once_recognised(batches: Iterator[Parsed], rows: Rows) -> Iterator[Parsed]:
    """JSON with no known record in it is a stray file, not a log full of bad lines."""
    held: list[Parsed] = []
    for parsed in batches:
        held.append(parsed)
        if parsed.receipt.formats:
            yield from held
            yield from batches
            return
        if sum(len(parsed.receipt.rejects) for parsed in held) > _GIVE_UP_AFTER:
            break
    first = next((reject for parsed in held for reject in parsed.receipt.rejects), None)
    if damage := held[-1].receipt.damage:
        raise Damage(f"{damage}; line {first.line} is {first.reason}" if first else damage)
    cause = "it holds no record of a known format"
    if records := [flat.flattened(each) for page in rows.unknown for each in _records_in(page)][:SAMPLE_ROWS]:
        raise rows.refusal or unknown_table(
            cells_of(records, np.arange(len(records))), rows.receipt.file, rows.options, cause
        )
    raise rows.refusal or UnknownFormat.because(
        f"{cause}: line {first.line} is {first.reason}" if first else f"{cause}: it is an empty list"
    )


def _records_in(page: Record, depth: int = 2) -> list[Record]:
    """The longest list of records in it, if it seems to be no more than their envelope."""
    lists = [value for value in page.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    lists += [
        found
        for each in page.values()
        if depth and isinstance(each, dict) and (found := _records_in(each, depth - 1)) != [each]
    ]
    longest = [each for each in max(lists, key=len, default=[]) if isinstance(each, dict)]
    return longest if len(longest) > 1 and len(longest[0]) > 2 else [page]
