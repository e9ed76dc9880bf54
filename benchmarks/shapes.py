"""Synthetic logs in the shapes that people bring, and what DuckDB makes of each.

Every shape holds the same kind of activations: ten to a post on average, skewed, and three to a user.
"""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from isal import igzip

_STEP = 500_000
_LETTERS = np.frombuffer(b"abcdefghijklmnopqrstuvwxyz234567", np.uint8)
_TEXT = "synthetic words that stand for the text of a post, of about the usual length, and no more than that"


def activations(rows: int) -> Iterator[dict[str, pa.Array]]:
    """In the order of time, with the posts in no order."""
    rng = np.random.default_rng(0)
    posts, accounts = rng.integers(2**60, 2**61, rows // 10), rng.integers(10**8, 2**60, rows // 3)
    authors = accounts[(len(posts) // 20 * rng.random(len(posts)) ** 2).astype(np.int64)]
    for start in range(0, rows, _STEP):
        size = min(_STEP, rows - start)
        chosen = (len(posts) * rng.random(size) ** 3).astype(np.int64)
        times = 1_700_000_000_000 + (start + np.arange(size)) * (30 * 86_400_000 / rows)
        yield {
            "id": pa.array(2**61 + start + np.arange(size)),
            "post": pa.array(posts[chosen]),
            "author": pa.array(authors[chosen]),
            "user": pa.array(rng.choice(accounts, size)),
            "time": pa.array(times.astype(np.int64), pa.timestamp("ms")),
        }


def _letters(numbers: pa.Array, length: int) -> pa.Array:
    seeds = (
        numbers.to_numpy().astype(np.uint64)[:, None]
        * (2 * np.arange(length, dtype=np.uint64) + 0x9E3779B97F4A7C15) ** 3
    )
    return pa.array(_LETTERS[seeds >> np.uint64(59)].view(f"S{length}").ravel()).cast(pa.string())


def _filled(template: str, rows: dict[str, pa.Array]) -> pa.Array:
    """The template with each <name> replaced, once for each row."""
    fields = {
        "iso": lambda: pc.binary_join_element_wise(
            pc.replace_substring(rows["time"].cast(pa.string()), " ", "T"), "Z", ""
        ),
        "us": lambda: pc.multiply(rows["time"].cast(pa.int64()), 1000).cast(pa.string()),
        "text": lambda: _TEXT,
        **{name: lambda name=name: rows[name].cast(pa.string()) for name in ("id", "post", "author", "user")},
        **{f"{name}-did": lambda name=name: _letters(rows[name], 24) for name in ("author", "user")},
        **{f"{name}-key": lambda name=name: _letters(rows[name], 13) for name in ("id", "post", "author", "user")},
        **{f"{name}-cid": lambda name=name: _letters(rows[name], 52) for name in ("id", "post")},
    }
    parts = template.replace(">", "<").split("<")
    made = {name: fields[name]() for name in set(parts[1::2])}
    return pc.binary_join_element_wise(*(made[part] if at % 2 else part for at, part in enumerate(parts)), "")


def _lines(header: str, template: str) -> Callable[[Path, int], None]:
    def write(path: Path, rows: int) -> None:
        with open(path, "wb") as file:
            file.write(header.encode())
            for block in activations(rows):
                for lines in pa.table([_filled(f"{template}\n", block)], ["lines"])["lines"].chunks:
                    file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])

    return write


_METRICS = '"public_metrics":{"retweet_count":12,"reply_count":0,"like_count":0,"quote_count":0},"lang":"en"'
_ORIGINAL = f'"id":"<post>","author_id":"<author>","created_at":"2023-11-14T00:00:00.000Z","text":"<text>",{_METRICS},"edit_history_tweet_ids":["<post>"]'
_RETWEET = f'"id":"<id>","author_id":"<user>","created_at":"<iso>","text":"RT @<author-key>: <text>",{_METRICS},"edit_history_tweet_ids":["<id>"]'
_USER = '{"id":"<user>","name":"Synthetic","username":"<user-key>"}'
_AUTHOR = _USER.replace("<user", "<author")
_URI = "at://did:plc:<author-did>/app.bsky.feed.post/<post-key>"
_FLAT = f'{{{_RETWEET},"author":{_USER},"referenced_tweets":[{{"type":"retweeted",{_ORIGINAL},"author":{_AUTHOR}}}]}}'
_REPOST = (
    '{"did":"did:plc:<user-did>","time_us":<us>,"kind":"commit","commit":{"rev":"<id-key>","operation":"create",'
    '"collection":"app.bsky.feed.repost","rkey":"<id-key>","record":{"$type":"app.bsky.feed.repost","createdAt":"<iso>",'
    f'"subject":{{"cid":"bafyrei<post-cid>","uri":"{_URI}"}}}},"cid":"bafyrei<id-cid>"}}}}'
)
_numeric = _lines("post,author,user,time\n", "<post>,<author>,<user>,<iso>")


def _pages(path: Path, rows: int) -> None:
    retweet = f'{{{_RETWEET},"referenced_tweets":[{{"type":"retweeted","id":"<post>"}}]}}'
    with open(path, "w") as file:
        for block in activations(rows):
            columns = [_filled(each, block).to_pylist() for each in (retweet, f"{{{_ORIGINAL}}}", _USER, _AUTHOR)]
            for start in range(0, len(columns[0]), 100):
                data, tweets, *users = (",".join(dict.fromkeys(each[start : start + 100])) for each in columns)
                includes = f'{{"tweets":[{tweets}],"users":[{",".join(users)}]}}'
                file.write(f'{{"data":[{data}],"includes":{includes},"meta":{{"result_count":100}}}}\n')


def _parquet(path: Path, rows: int) -> None:
    pq.write_table(pa.concat_tables(pa.table(block).drop_columns("id") for block in activations(rows)), path)


def _gzipped(path: Path, rows: int) -> None:
    _numeric(plain := path.with_suffix(".plain"), rows)
    with open(plain, "rb") as source, igzip.open(path, "wb") as packed:
        shutil.copyfileobj(source, packed, 1 << 20)
    plain.unlink()


class Shape(NamedTuple):
    file: str
    rows: int
    write: Callable[[Path, int], None]
    query: str  # gives post, author, user and time


_TABLE = "SELECT * FROM '{file}'"
_JSON = "read_json('{file}', format = 'newline_delimited', columns = {{%s}})"
_V2 = "author_id VARCHAR, created_at TIMESTAMP, referenced_tweets STRUCT(type VARCHAR, id VARCHAR, author_id VARCHAR)[]"
_LINK = "list_filter(referenced_tweets, lambda r: r.type = 'retweeted')[1]"
SHAPES = {
    "csv": Shape("numeric.csv", 10_000_000, _numeric, _TABLE),
    "bluesky-csv": Shape(
        "bluesky.csv",
        3_000_000,
        _lines("post,author,user,time\n", f"{_URI},did:plc:<author-did>,did:plc:<user-did>,<iso>"),
        _TABLE,
    ),
    "jetstream": Shape(
        "jetstream.jsonl",
        3_000_000,
        _lines("", _REPOST),
        """SELECT commit.record.subject.uri AS post, split_part(post, '/', 3) AS author, did AS "user", make_timestamp(time_us) AS time
           FROM %s WHERE commit.operation = 'create' AND commit.collection = 'app.bsky.feed.repost'"""
        % (
            _JSON
            % "did: 'VARCHAR', time_us: 'BIGINT', commit: 'STRUCT(operation VARCHAR, collection VARCHAR, record STRUCT(subject STRUCT(uri VARCHAR)))'"
        ),
    ),
    "v2-flat": Shape(
        "flat.jsonl",
        2_000_000,
        _lines("", _FLAT),
        f"""SELECT link.id::BIGINT AS post, link.author_id::BIGINT AS author, author_id::BIGINT AS "user", created_at AS time
            FROM (SELECT *, {_LINK} AS link FROM %s)"""
        % (
            _JSON
            % "author_id: 'VARCHAR', created_at: 'TIMESTAMP', referenced_tweets: 'STRUCT(type VARCHAR, id VARCHAR, author_id VARCHAR)[]'"
        ),
    ),
    "v2-pages": Shape(
        "pages.jsonl",
        2_000_000,
        _pages,
        f"""WITH pages AS MATERIALIZED (FROM %s),
            originals AS (SELECT DISTINCT id::BIGINT AS post, author_id::BIGINT AS author FROM (SELECT unnest(includes.tweets, max_depth := 2) FROM pages)),
            retweets AS (SELECT {_LINK}.id::BIGINT AS post, author_id::BIGINT AS "user", created_at AS time FROM (SELECT unnest(data, max_depth := 2) FROM pages))
            SELECT * FROM retweets JOIN originals USING (post)"""
        % (_JSON % f"data: 'STRUCT({_V2})[]', includes: 'STRUCT(tweets STRUCT(id VARCHAR, author_id VARCHAR)[])'"),
    ),
    "parquet": Shape("table.parquet", 10_000_000, _parquet, _TABLE),
    "csv.gz": Shape("numeric.csv.gz", 10_000_000, _gzipped, _TABLE),
}
