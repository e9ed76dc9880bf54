"""Reads JSON, a block of records at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from ..events import POST, RETWEET, Damage, Parsed, UnknownFormat
from ..records.json_text import values_in_line
from . import twitter_v1
from .claims import add_value
from .rows import BATCH_ROWS, Rows

_GIVE_UP_AFTER = 10_000  # rejects, in JSON in which no record has been of a known format
_decode_tweet = msgspec.json.Decoder(twitter_v1.Tweet).decode


def read_lines(blocks: Iterable[list[bytes]], rows: Rows) -> Iterator[Parsed]:
    try:
        for lines in blocks:
            add_lines(lines, range(rows.line + 1, rows.line + 1 + len(lines)), rows)
            rows.receipt.lines += len(lines)
            if rows.receipt.lines >= BATCH_ROWS or len(rows) >= BATCH_ROWS:
                yield rows.flush()
    except Damage as damage:
        rows.receipt.damage = str(damage)
    yield rows.flush()


def add_lines(lines: Sequence[bytes], numbers: Sequence[int], rows: Rows) -> None:
    """The hot loop: usual v1.1 tweets take a short cut that gives what `twitter_v1.read` would."""
    add, options = rows.rows.append, rows.options
    needs_labels, labelled = bool(options.labels), options.labelled_authors
    needs_look = needs_labels or bool(options.excluded_handles)
    if not rows.receipt.lines:
        rows.receipt.typed_retweets = _typed_retweets(b"".join(lines[:100]))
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
                is_other = (
                    needs_look
                    and labelled is not None
                    and labelled.isdisjoint((author.id_str, (author.screen_name or "").lower()))
                )
                if (not needs_look or is_other) and not post.edit_history:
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
            expect_tweet = add_value(value, rows) in (twitter_v1.NAME, None)
    if numbers:
        rows.line = numbers[-1]
    if tweets:
        rows.receipt.count(twitter_v1.NAME, tweets)


def read_values(values: Iterator[tuple[int, object]], head: bytes, rows: Rows) -> Iterator[Parsed]:
    """`values` come with their lines."""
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
