"""Twitter API v2: pages, stream lines, and tweets flattened by twarc, in both of X's spellings."""

from itertools import count, repeat
from typing import Any

import numpy as np
import pyarrow as pa

from ...ids import Ints
from ..events import CONTEXT, POST
from ..options import Labels, ReadOptions
from ..records.fields import NO_RAW, Fields, Id, Raw, Shaped
from .rows import Record, Rows
from .shapes import Events, Shape
from .twitter_v1 import entity_labels

NAME = "twitter-v2"
_NOT_POSTS = {
    "username": "It holds user profiles, which are not posts.",
    "tweet_count": "It holds counts of tweets, not the tweets.",
    "post_count": "It holds counts of tweets, not the tweets.",
    "action": "It holds compliance notices, which are not posts.",
}
_OF_INCLUDES = {"users", "tweets", "posts", "places", "media", "polls", "errors"}
_RETWEETED = ("retweeted", "reposted")
_SIGNS = {"referenced_tweets", "referenced_posts", "edit_history_tweet_ids", "edit_history_post_ids", "__twarc"}
_OF_TWEETS = {"author_id", *_SIGNS} - {"__twarc"}
_FIELDS = _SIGNS | {
    *("id", "text", "author_id", "author", "username", "created_at", "conversation_id", "in_reply_to_user_id", "lang"),
    *("source", "entities", "attachments", "geo", "public_metrics", "possibly_sensitive", "reply_settings", "withheld"),
    *("context_annotations", "edit_controls", "note_tweet", "note_post", "in_reply_to_user", "display_text_range"),
}


class _User(Shaped):
    id: Id = None
    username: str | None = None


class _Post(Shaped):
    id: Id = None
    type: str | None = None  # of a reference, which twarc fills with the post's own fields
    author_id: Id = None
    author: _User | None = None
    username: str | None = None
    created_at: Id = None
    edit_history_tweet_ids: list[Id] | None = None
    edit_history_post_ids: list[Id] | None = None
    text: Raw = NO_RAW
    entities: Raw = NO_RAW
    note_tweet: Raw = NO_RAW
    note_post: Raw = NO_RAW


class _Tweet(_Post):
    referenced_tweets: list[_Post] | None = None
    referenced_posts: list[_Post] | None = None


class _Includes(Shaped):
    tweets: list[_Post] | None = None
    posts: list[_Post] | None = None
    users: list[_User] | None = None


class _Page(Shaped):
    data: list[_Tweet] | _Tweet | None = None
    includes: _Includes | None = None


def claims_page(record: Record, options: ReadOptions) -> bool:
    """A page, a line of the stream, or a page's `includes` in a file of its own, as academictwitteR keeps them."""
    if "data" not in record:
        tweets = either_spelling(record, "tweets")
        is_includes = "users" in record and record.keys() <= _OF_INCLUDES and isinstance(tweets, list)
        return is_includes and all(claims_tweet(each, options) and not _is_retweet(each) for each in tweets)
    items = record["data"] if isinstance(record["data"], list) else [record["data"]]
    if not all(isinstance(item, dict) and not {"user", "user_id"} & item.keys() for item in items[:1]):
        return False
    tweets = [item for item in items if isinstance(item, dict)]
    if any("id" in item and not _SIGNS.isdisjoint(item) for item in tweets):
        return True
    return all(claims_tweet(item, options) or _is_item(item) or "includes" in record for item in tweets)


def claims_tweet(record: object, options: ReadOptions) -> bool:
    """An id and an author alone could be anyone's record, unless it has no field that X's lack."""
    if not isinstance(record, dict) or "id" not in record:
        return False
    has_author = "author_id" in record or (
        isinstance(author := record.get("author"), dict) and "id" in author and "text" in record
    )
    return not _SIGNS.isdisjoint(record) or (has_author and record.keys() <= _FIELDS)


def claims_rest(record: Record, options: ReadOptions) -> bool:
    """Profiles, counts, tweets that lack their author, and pages with nothing else."""
    is_tweet = str(record.get("id")).isdigit() and len(str(record["id"])) > 14
    return (_is_item(record) and (is_tweet or "text" not in record)) or (
        bool(record) and record.keys() <= {"meta", "errors", "includes", "__twarc"}
    )


def read(record: Record, rows: Rows) -> None:
    if "data" not in record and claims_tweet(record, rows.options):
        _add_replies([record], rows)
        return rows.shaped(_TWEET, record)
    data = record.get("data", record if _is_item(record) else [])
    items, tweets = data if isinstance(data, list) else [data], []
    for item in items:
        if "text" not in item and _OF_TWEETS.isdisjoint(item) and (kinds := _NOT_POSTS.keys() & item.keys()):
            rows.notice(_NOT_POSTS[min(kinds)])
        else:
            tweets.append(item)
    if not items:
        rows.notice()
    includes = record.get("includes") or (record if "users" in record and not items else None)
    rows.shaped(_PAGE, {"data": tweets, "includes": includes})
    _add_replies(tweets, rows)


def _add_replies(tweets: list[Record], rows: Rows) -> None:
    for tweet in tweets if "comment" in rows.options.count else ():
        for link in (each for each in either_spelling(tweet, "referenced_tweets") if each["type"] == "replied_to"):
            author, user = tweet.get("in_reply_to_user_id") or link.get("author_id"), tweet.get("author_id")
            rows.act("comment", post=link["id"], author=author, user=user, time=tweet.get("created_at"))


class _Included:
    """The tweets or users in the pages' `includes`, looked up by the page's row and an id."""

    def __init__(self, items: Fields, pages: Ints) -> None:
        self.items, self.pages = items, pages
        self._rows = dict(zip(zip(pages.tolist(), items["id"].values, strict=True), count(), strict=False))

    def find(self, pages: Ints, ids: Fields) -> tuple[Ints, Ints]:
        """The positions of the ids that were found, and their rows in `items`."""
        keys = zip(pages.tolist(), ids.values, strict=True) if self._rows else ()
        rows = np.fromiter(map(self._rows.get, keys, repeat(-1)), np.int64)
        return (found := np.flatnonzero(rows >= 0)), rows[found]


def _read_pages(pages: Fields, lines: Ints, out: Events) -> None:
    includes = pages["includes"]
    context, users = _Included(*includes.first_of("tweets", "posts").each()), _Included(*includes["users"].each())
    _read_tweets(*pages["data"].each(), lines, out, context, users)
    rows = np.flatnonzero(context.items["id"].present & _authors(context.items).present)
    posts, pages_of = context.items.take(rows), context.pages[rows]
    _add(posts, posts, np.zeros(len(rows), bool), pages_of, lines, out, users, CONTEXT)


def _read_flat(tweets: Fields, lines: Ints, out: Events) -> None:
    _read_tweets(tweets, np.arange(len(tweets)), lines, out)


def _read_tweets(
    tweets: Fields,
    pages: Ints,
    lines: Ints,
    out: Events,
    context: _Included | None = None,
    users: _Included | None = None,
) -> None:
    if not (has_author := _authors(tweets).present).all():
        out.reject(lines[pages[~has_author]], "a tweet has no author_id; collect with expansions=author_id")
        tweets, pages = tweets.take(np.flatnonzero(has_author)), pages[has_author]
    references, rows = tweets.first_of("referenced_tweets", "referenced_posts").each()
    linking = np.flatnonzero(references["type"].are(*_RETWEETED))
    rows, firsts = np.unique(rows[linking], return_index=True)
    originals = references.take(linking[firsts])
    if context:
        found, used = context.find(pages[rows], originals["id"])
        originals = originals.replaced(found, context.items.take(used))
    is_retweet = np.zeros(len(tweets), bool)
    is_retweet[rows] = True
    _add(tweets, tweets.replaced(rows, originals), is_retweet, pages, lines, out, users, POST)


def _add(
    tweets: Fields,
    posts: Fields,
    is_retweet: np.ndarray,
    pages: Ints,
    lines: Ints,
    out: Events,
    users: _Included | None,
    kind: int,
) -> None:
    def handles(of: Fields) -> pa.Array:
        names = of.first_of("username", "author.username")
        if users and not names.are_all_present:
            found, rows = users.find(pages, _authors(of))
            names = names.replaced(found, users.items.take(rows)["username"])
        return names.text()

    def labelled() -> Fields:
        """The original if it has a text, or else the retweet, whose text repeats the start of the original's."""
        pairs = zip(posts.values, tweets.values, strict=True)
        return Fields([tweet if post.text is NO_RAW else post for post, tweet in pairs])

    columns = out.add(
        lines[pages],
        is_retweet,
        post=posts["id"].column(),
        author=_authors(posts).column(),
        handle=handles(posts),
        published=posts["created_at"].column(),
        user=_authors(tweets).column(),
        time=tweets["created_at"].column(),
        labelled=labelled,
        labels=labels,
        user_handle=lambda: handles(tweets),
        kind=kind,
    )
    out.add_versions(columns, posts.first_of("edit_history_tweet_ids", "edit_history_post_ids"))


def _authors(tweets: Fields) -> Fields:
    return tweets.first_of("author_id", "author.id")


def either_spelling(record: Record, name: str) -> Any:
    """Newer replies say post where older ones say tweet."""
    return record.get(name) or record.get(name.replace("tweet", "post")) or []


def _is_retweet(tweet: Record) -> bool:
    references = either_spelling(tweet, "referenced_tweets")
    return isinstance(references, list) and any(
        isinstance(each, dict) and each.get("type") in _RETWEETED for each in references
    )


def _is_item(item: Record) -> bool:
    if "id" not in item:
        return "tweet_count" in item or "post_count" in item
    if "text" in item:
        return item.keys() <= _FIELDS
    return ("action" in item and "created_at" in item) or ("username" in item and "name" in item)


def labels(tweet: Record) -> Labels:
    whole = either_spelling(tweet, "note_tweet") or tweet
    return entity_labels(whole.get("entities"), whole.get("text"))


def _are_usual_pages(pages: Fields) -> np.ndarray:
    """Which pages have `data` in which every tweet has an id and an author."""
    tweets, rows = pages["data"].each()
    usual = np.zeros(len(pages), bool)
    usual[rows] = True
    usual[rows[~tweets.have("id", "author_id")]] = False
    return usual


def _has_references(page: _Page) -> bool:
    tweets = page.data if isinstance(page.data, list) else [page.data]
    return any(tweet and (tweet.referenced_tweets or tweet.referenced_posts) for tweet in tweets)


def _tweets_in(pages: list[Any]) -> int:
    return len(pages) * (len(data) if isinstance(data := pages[0].data, list) and data else 1)


def _are_usual_tweets(tweets: Fields) -> np.ndarray:
    """An id and an author_id alone could also be a row of someone's own table, with a link under another key."""
    signs = ("edit_history_tweet_ids", "edit_history_post_ids", "author", "referenced_tweets", "referenced_posts")
    return tweets.have("id", "author_id") & tweets.first_of(*signs).present


_TWEET = Shape(
    NAME, _Tweet, _read_flat, _are_usual_tweets, lambda tweet: tweet.referenced_tweets or tweet.referenced_posts
)
_PAGE = Shape(NAME, _Page, _read_pages, _are_usual_pages, _has_references, _tweets_in)
