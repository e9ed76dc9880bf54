"""Hands each JSON record to the first layout that claims it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from ..containers.streams import Chunks
from ..events import POST, RETWEET, BadRecord, Damage, Parsed, UnknownFormat
from ..records.json_text import values_in_document, values_in_line
from . import twitter_v1
from .registry import RECORD_FORMATS
from .rows import BATCH_ROWS, Rows

_GIVE_UP_AFTER = 10_000  # rejects, in JSON in which no record has been of a known format
_decode_tweet = msgspec.json.Decoder(twitter_v1.Tweet).decode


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
        for value in values_in_line(line):
            expect_tweet = _add_value(value, rows) in (twitter_v1.NAME, None)
    if numbers:
        rows.line = numbers[-1]
    if tweets:
        rows.receipt.count(twitter_v1.NAME, tweets)


def read_document(chunks: Chunks, rows: Rows) -> Iterator[Parsed]:
    try:
        for count, (rows.line, value) in enumerate(values_in_document(chunks), 1):
            _add_value(value, rows)
            if count % BATCH_ROWS == 0 or len(rows.rows) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


def _add_value(value: object, rows: Rows) -> str | None:
    if isinstance(value, BadRecord):
        rows.reject(str(value))
        return None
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


def once_recognised(batches: Iterator[Parsed]) -> Iterator[Parsed]:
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
    cause = f"line {first.line} is {first.reason}" if first else "it is an empty list"
    raise UnknownFormat(
        f"it holds no record of a known format: {cause}. oimp reads tweets as the APIs give them, and flat records "
        "with post, author and user. Name other keys with --columns post=...,author=...,user=..."
    )
