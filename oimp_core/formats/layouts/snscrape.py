"""snscrape, and twscrape, which writes the same fields."""

from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Id, Raw, Shaped
from .rows import Record, Rows
from .shapes import Paths, nested_shape

NAME = "snscrape"


class _User(Shaped):
    id: Id = None
    username: str | None = None


class _Edits(Shaped, rename="camel"):
    edit_tweet_ids: list[Id] | None = None


class _Post(Shaped, rename="camel"):
    id: Id = None
    date: Id = None
    user: _User | None = None
    edit_state: _Edits | None = None
    raw_content: Raw = NO_RAW
    content: Raw = NO_RAW
    hashtags: Raw = NO_RAW
    links: Raw = NO_RAW
    outlinks: Raw = NO_RAW


class _Tweet(_Post):
    retweeted_tweet: _Post | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    return "retweetedTweet" in record or (
        isinstance(user := record.get("user"), dict) and "id" in user and {"date", "id"} <= record.keys()
    )


def read(record: Record, rows: Rows) -> None:
    rows.shaped(_TWEET, record)


def _labels(tweet: Record) -> Labels:
    tags, links = labels_in(text := tweet.get("raw_content") or tweet.get("content") or "")
    listed = [link["url"] for link in tweet.get("links") or ()] + (tweet.get("outlinks") or [])
    return [*tags, *(tweet.get("hashtags") or ())], [*links, *listed], text


_PATHS = Paths(("id",), "user", ("id",), ("username",), "date", _labels, "edit_state.edit_tweet_ids")
_TWEET = nested_shape(NAME, _Tweet, "retweeted_tweet", _PATHS, "id", "user.id", "date")
