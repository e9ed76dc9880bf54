"""The responses of X's web client, whole or as Zeeschuimer keeps them."""

from collections.abc import Iterator

from ..options import ReadOptions
from . import twitter_v1
from .rows import Record, Rows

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
        link = tweet["legacy"].get("retweeted_status_result")
        if (original := next(_tweets(link), None)) or "retweeted_status_result" not in tweet["legacy"]:
            twitter_v1.read(_as_v1(tweet) | {"retweeted_status": original and _as_v1(original)}, rows)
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


def _as_v1(tweet: Record) -> Record:
    """`legacy` is a tweet of API v1.1, from which a few parts have moved out."""
    user = ((tweet.get("core") or {}).get("user_results") or {}).get("result") or {}
    handle = (user.get("core") or {}).get("screen_name") or (user.get("legacy") or {}).get("screen_name")
    control = tweet.get("edit_control") or {}
    note = ((tweet.get("note_tweet") or {}).get("note_tweet_results") or {}).get("result")
    return dict(tweet["legacy"]) | {
        "id_str": tweet["rest_id"],
        "user": {"id_str": tweet["legacy"]["user_id_str"], "screen_name": handle},
        "edit_history": control.get("edit_control_initial") or control,
        "extended_tweet": note and {"entities": note.get("entity_set"), "full_text": note.get("text")},
    }
