"""Twitter API v2: pages, stream lines, and tweets flattened by twarc, in both of X's spellings."""

from functools import partial
from typing import Any

from ..options import Labels, ReadOptions
from ..records.wrappers import bare
from .rows import Record, Rows
from .twitter_v1 import entity_labels

NAME = "twitter-v2"
_NOT_POSTS = {
    "username": "It holds user profiles, which are not posts.",
    "tweet_count": "It holds counts of tweets, not the tweets.",
    "post_count": "It holds counts of tweets, not the tweets.",
    "action": "It holds compliance notices, which are not posts.",
}
_OF_TWEETS = {
    *("author_id", "referenced_tweets", "referenced_posts", "edit_history_tweet_ids", "edit_history_post_ids"),
}


def claims_page(record: Record, options: ReadOptions) -> bool:
    """Or a line of the stream, or a page's `includes` in a file of its own, as academictwitteR keeps them."""
    if "data" not in record:
        tweets = _either(record, "tweets")
        is_includes = "users" in record and record.keys() <= {
            "users",
            "tweets",
            "posts",
            "places",
            "media",
            "polls",
            "errors",
        }
        return (
            is_includes and isinstance(tweets, list) and all(claims_tweet(t, options) and not _link(t) for t in tweets)
        )
    items = record["data"] if isinstance(record["data"], list) else [record["data"]]
    is_ours = (claims_tweet(item, options) or (isinstance(item, dict) and _is_item(item)) for item in items[:1])
    return all(is_ours) and not any({"user", "user_id"} & item.keys() for item in items[:1])


def claims_tweet(record: object, options: ReadOptions) -> bool:
    if not isinstance(record, dict) or "id" not in record:
        return False
    return not _OF_TWEETS.isdisjoint(record) or (isinstance(record.get("author"), dict) and "text" in record)


def claims_rest(record: Record, options: ReadOptions) -> bool:
    """Profiles, counts, tweets that lack their author, and pages with nothing else."""
    return _is_item(record) or (bool(record) and record.keys() <= {"meta", "errors", "includes", "__twarc"})


def read(record: Record, rows: Rows) -> None:
    data = record.get("data", record if "id" in record or _is_item(record) else [])
    items = data if isinstance(data, list) else [data]
    includes = record.get("includes") or (record if "users" in record and not items else {})
    context = {bare(tweet.get("id")): tweet for tweet in _either(includes, "tweets")}
    handles = {bare(user.get("id")): user.get("username") for user in includes.get("users") or ()}

    def handle_of(tweet: Record) -> object:
        return tweet.get("username") or handles.get(_author(tweet)) or (tweet.get("author") or {}).get("username")

    if not items:
        rows.notice()
    for tweet in items:
        if "text" not in tweet and _OF_TWEETS.isdisjoint(tweet) and (kinds := _NOT_POSTS.keys() & tweet.keys()):
            rows.notice(_NOT_POSTS[min(kinds)])
            continue
        if not (author := _author(tweet)):
            rows.reject("a tweet has no author_id; collect with expansions=author_id")
            continue
        post = context.get(bare(link["id"]), link) if (link := _link(tweet)) else tweet
        if link:
            rows.retweet(
                post=link["id"],
                author=_author(post),
                published=post.get("created_at"),
                handle=handle_of(post),
                labels=partial(_labels, post if "text" in post else tweet),
                user=author,
                time=tweet.get("created_at"),
                user_handle=handle_of(tweet),
            )
        else:
            rows.post(tweet["id"], author, tweet.get("created_at"), handle_of(tweet), partial(_labels, tweet))
        if post is link or not link:
            rows.versions(_either(post, "edit_history_tweet_ids"), _author(post), handle_of(post))
    for id, tweet in context.items():
        if id and (author := _author(tweet)):
            rows.context(id, author, tweet.get("created_at"), handle_of(tweet), partial(_labels, tweet))
            rows.versions(_either(tweet, "edit_history_tweet_ids"), author, handle_of(tweet))


def _either(record: Record, name: str) -> Any:
    """Newer replies say post where older ones say tweet."""
    return record.get(name) or record.get(name.replace("tweet", "post")) or []


def _link(tweet: Record) -> Record | None:
    references = _either(tweet, "referenced_tweets")
    if not isinstance(references, list) or not all(isinstance(each, dict) for each in references):
        return {"id": [references]}  # which is no id, and so is rejected
    return next((each for each in references if each.get("type") in ("retweeted", "reposted")), None)


def _is_item(item: Record) -> bool:
    if "id" not in item:
        return "tweet_count" in item or "post_count" in item
    return "text" in item or ("action" in item and "created_at" in item) or ("username" in item and "name" in item)


def _author(tweet: Record) -> object:
    return bare(tweet.get("author_id") or (tweet.get("author") or {}).get("id"))


def _labels(tweet: Record) -> Labels:
    whole = _either(tweet, "note_tweet") or tweet
    return entity_labels(whole.get("entities"), whole.get("text"))
