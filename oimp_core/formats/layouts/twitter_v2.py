"""Twitter API v2: pages, stream lines, and tweets flattened by twarc."""

from functools import partial

from ..options import Labels, ReadOptions
from .rows import Record, Rows
from .twitter_v1 import entity_labels

NAME = "twitter-v2"
_NOT_POSTS = {
    "username": "It holds user profiles, which are not posts.",
    "tweet_count": "It holds counts of tweets, not the tweets.",
    "action": "It holds compliance notices, which are not posts.",
}


def claims(record: Record, options: ReadOptions) -> bool:
    if "data" in record:
        items = record["data"] if isinstance(record["data"], list) else [record["data"]]
        return all(isinstance(item, dict) and _is_item(item) for item in items[:1])
    return _is_item(record) or (bool(record) and record.keys() <= {"meta", "errors", "includes", "__twarc"})


def read(record: Record, rows: Rows) -> None:
    data = record.get("data", record if _is_item(record) else [])
    items = data if isinstance(data, list) else [data]
    includes = record.get("includes") or {}
    context = {tweet.get("id"): tweet for tweet in includes.get("tweets") or ()}
    handles = {user.get("id"): user.get("username") for user in includes.get("users") or ()}

    def handle_of(tweet: Record) -> object:
        return handles.get(tweet.get("author_id")) or (tweet.get("author") or {}).get("username")

    if not items:
        rows.notice()
    for tweet in items:
        if note := next((note for key, note in _NOT_POSTS.items() if key in tweet and "text" not in tweet), None):
            rows.notice(note)
        elif not (author := _author(tweet)):
            rows.reject("a tweet has no author_id; collect with expansions=author_id")
        elif link := next((r for r in tweet.get("referenced_tweets") or () if r["type"] == "retweeted"), None):
            original = context.get(link["id"], link)
            rows.retweet(
                post=link["id"],
                author=_author(original),
                published=original.get("created_at"),
                handle=handle_of(original),
                labels=partial(_labels, original if "text" in original else tweet),
                user=author,
                time=tweet.get("created_at"),
            )
        else:
            rows.post(tweet["id"], author, tweet.get("created_at"), handle_of(tweet), partial(_labels, tweet))
    for post, tweet in context.items():
        if post and (author := _author(tweet)):
            rows.context(post, author, tweet.get("created_at"), handle_of(tweet), partial(_labels, tweet))


def _is_item(item: Record) -> bool:
    if "id" not in item:
        return "tweet_count" in item
    if "action" in item:
        return "created_at" in item
    if "username" in item:
        return "name" in item
    return "author_id" in item or "edit_history_tweet_ids" in item or "referenced_tweets" in item or "text" in item


def _author(tweet: Record) -> object:
    return tweet.get("author_id") or (tweet.get("author") or {}).get("id")


def _labels(tweet: Record) -> Labels:
    whole = tweet.get("note_tweet") or tweet
    return entity_labels(whole.get("entities"), whole.get("text"))
