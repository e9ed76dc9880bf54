"""One small synthetic collection of tweets, and the ways in which tools write it down."""

import csv
import io
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Optional

import pyarrow as pa

from oimp_core.logs.activations import resolve, split_edited
from tests.synthetic import BIG, START, Read


@dataclass
class Tweet:
    id: int
    user: int
    time: datetime
    original: Optional["Tweet"] = None
    quoted: Optional["Tweet"] = None

    @property
    def handle(self):
        return f"Synthetic_{self.user}"

    @property
    def text(self):
        return f"RT @{self.original.handle}: made up" if self.original else "made up"

    @property
    def iso(self):
        return self.time.strftime("%Y-%m-%dT%H:%M:%S.000Z")

    def v1(self):
        links = {"retweeted_status": self.original, "quoted_status": self.quoted}
        return {
            "created_at": self.time.strftime("%a %b %d %H:%M:%S +0000 %Y"),
            "id": self.id,
            "id_str": str(self.id),
            "text": self.text,
            "truncated": False,
            "geo": None,
            "user": {"id": self.user, "id_str": str(self.user), "screen_name": self.handle},
        } | {key: tweet.v1() for key, tweet in links.items() if tweet}

    def v2(self, word="tweet"):
        links = [
            {"type": kind, "id": str(t.id)} for kind, t in (("retweeted", self.original), ("quoted", self.quoted)) if t
        ]
        own = {"id": str(self.id), "author_id": str(self.user), "created_at": self.iso, "text": self.text}
        return own | {f"edit_history_{word}_ids": [str(self.id)]} | ({f"referenced_{word}s": links} if links else {})


def _collection():
    tweets = []
    for user, original, quoted in (
        *((101, None, None), (201, 0, None), (202, 0, None), (102, None, None), (201, 3, None)),
        *((101, None, None), (103, None, 0), (203, 6, None), (101, 0, None)),
    ):
        links = (None if at is None else tweets[at] for at in (original, quoted))
        tweets.append(Tweet(BIG + 1 + len(tweets), user, START + timedelta(hours=9, minutes=len(tweets)), *links))
    return tweets


TWEETS = _collection()


def expected(by_handle=False):
    """The posts with their authors, and the activations with their times."""

    def name(tweet):
        return tweet.handle.lower() if by_handle else str(tweet.user)

    retweets = [tweet for tweet in TWEETS if tweet.original and tweet.original.user != tweet.user]
    return (
        {(str(tweet.id), name(tweet)) for tweet in TWEETS if not tweet.original},
        {(str(tweet.original.id), name(tweet), tweet.time) for tweet in retweets},
    )


def found(*contents, **options):
    reads = [Read(content, **options) for content in contents]
    assert [read.rejects for read in reads] == [[]] * len(reads)
    resolved = resolve(pa.concat_tables(split_edited(pa.concat_tables(read.events for read in reads))))
    posts = {row["post"]: row for row in resolved.posts.to_pylist()}

    def name(row, role):
        return row[f"{role}_text"] or str(row[role])

    return (
        {(name(row, "post"), name(row, "author")) for row in posts.values()},
        {
            (name(posts[row["post"]], "post"), name(row, "user"), row["time"])
            for row in resolved.activations.to_pylist()
        },
    )


def flattened(record, joint=".", start=""):
    flat = {}
    for key, value in record.items():
        is_nested = isinstance(value, dict)
        flat |= flattened(value, joint, f"{start}{key}{joint}") if is_nested else {f"{start}{key}": value}
    return flat


def as_csv(records, empty=""):
    writer = csv.DictWriter(
        text := io.StringIO(), list({key: 0 for record in records for key in record}), restval=empty
    )
    writer.writeheader()
    writer.writerows({key: value for key, value in record.items() if value is not None} for record in records)
    return text.getvalue()
