"""The responses of X's web client, whole or as Zeeschuimer keeps them."""

from collections.abc import Iterator
from functools import partial

from ..options import Labels, ReadOptions
from .rows import Record, Rows
from .twitter_v1 import entity_labels

NAME = "x-graphql"


def claims(record: Record, options: ReadOptions) -> bool:
    data = record.get("data", record)
    if (
        not isinstance(data, dict)
        or "author_id" in data
        or not ("data" in record or "legacy" in data or "tweet" in data)
    ):
        return False
    return next(_tweets(data), None) is not None or "instructions" in str(data)[:1000]


def read(record: Record, rows: Rows) -> None:
    tweets = list(_tweets(record))
    if not tweets:
        rows.notice()  # the last page of a timeline
    for tweet in tweets:
        legacy = tweet["legacy"]
        if "retweeted_status_result" not in legacy:
            rows.post(
                tweet["rest_id"],
                legacy["user_id_str"],
                legacy.get("created_at"),
                _handle(tweet),
                partial(_labels, tweet),
            )
            _add_versions(tweet, rows)
        elif original := next(_tweets(legacy["retweeted_status_result"]), None):
            rows.retweet(
                post=original["rest_id"],
                author=original["legacy"]["user_id_str"],
                published=original["legacy"].get("created_at"),
                handle=_handle(original),
                labels=partial(_labels, original),
                user=legacy["user_id_str"],
                time=legacy.get("created_at"),
                user_handle=_handle(tweet),
            )
            _add_versions(original, rows)
        else:
            rows.reject(f"the retweet {tweet['rest_id']} does not say what was retweeted")


def _tweets(root: object) -> Iterator[Record]:
    """The outermost tweets, wherever this endpoint puts them. Tweets that they quote are left out."""
    stack = [root]
    while stack:
        node = stack.pop()
        if isinstance(node, list):
            stack += reversed(node)
        elif isinstance(node, dict):
            if "rest_id" in node and isinstance(node.get("legacy"), dict) and "user_id_str" in node["legacy"]:
                yield node
            else:
                stack += reversed(node.values())


def _add_versions(tweet: Record, rows: Rows) -> None:
    control = tweet.get("edit_control") or {}
    history = (control.get("edit_control_initial") or control).get("edit_tweet_ids")
    rows.versions(history, tweet["legacy"]["user_id_str"], _handle(tweet))


def _handle(tweet: Record) -> object:
    user = ((tweet.get("core") or {}).get("user_results") or {}).get("result") or {}
    return (user.get("core") or {}).get("screen_name") or (user.get("legacy") or {}).get("screen_name")


def _labels(tweet: Record) -> Labels:
    if note := ((tweet.get("note_tweet") or {}).get("note_tweet_results") or {}).get("result"):
        return entity_labels(note.get("entity_set"), note.get("text"))
    return entity_labels(tweet["legacy"].get("entities"), tweet["legacy"].get("full_text"))
