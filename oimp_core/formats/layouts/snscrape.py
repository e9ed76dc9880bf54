"""snscrape, and twscrape, which writes the same fields."""

from functools import partial

from ..options import Labels, ReadOptions, labels_in
from .rows import Record, Rows

NAME = "snscrape"


def claims(record: Record, options: ReadOptions) -> bool:
    return "retweetedTweet" in record or (isinstance(record.get("user"), dict) and "date" in record and "id" in record)


def read(record: Record, rows: Rows) -> None:
    user = record["user"]
    if original := record.get("retweetedTweet"):
        author = original.get("user") or {}
        rows.retweet(
            post=original["id"],
            author=author.get("id"),
            published=original.get("date"),
            handle=author.get("username"),
            labels=partial(_labels, original),
            user=user["id"],
            time=record.get("date"),
            user_handle=user.get("username"),
        )
    else:
        rows.post(record["id"], user["id"], record.get("date"), user.get("username"), partial(_labels, record))


def _labels(tweet: Record) -> Labels:
    tags, links = labels_in(tweet.get("rawContent") or tweet.get("content") or "")
    listed = [link["url"] for link in tweet.get("links") or ()] + (tweet.get("outlinks") or [])
    return [*tags, *(tweet.get("hashtags") or ())], [*links, *listed]
