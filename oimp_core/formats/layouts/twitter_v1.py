"""Twitter API v1.1: twarc, the streaming API and the Internet Archive's Stream Grab."""

import msgspec

from ..options import Labels, ReadOptions, labels_in
from .rows import Record, Rows

NAME = "twitter-v1.1"
_NOTICES = {
    *("delete", "limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "friends"),
    *("friends_str", "info", "event", "direct_message"),
}


def claims(record: Record, options: ReadOptions) -> bool:
    if not isinstance(record.get("user"), dict):
        return False
    has_id = "id" in record or "_id" in record
    return "id_str" in record or (has_id and not {"text", "full_text", "created_at"}.isdisjoint(record))


def read(record: Record, rows: Rows) -> None:
    user, original = record["user"], record.get("retweeted_status")
    post = original or record
    author = post.get("user") or {}
    if original:
        rows.retweet(
            post=_id(original),
            author=_id(author),
            published=original.get("created_at"),
            handle=author.get("screen_name"),
            labels=lambda: labels(original),
            user=_id(user),
            time=record.get("created_at"),
            user_handle=user.get("screen_name"),
        )
    else:
        rows.post(_id(record), _id(user), record.get("created_at"), user.get("screen_name"), lambda: labels(record))
    rows.versions((post.get("edit_history") or {}).get("edit_tweet_ids"), _id(author), author.get("screen_name"))


def claims_notice(record: Record, options: ReadOptions) -> bool:
    is_empty_page = record.get("statuses") == [] or record.get("results") == []
    return is_empty_page or _is_profile(record) or ("user" not in record and next(iter(record), None) in _NOTICES)


def read_notice(record: Record, rows: Rows) -> None:
    rows.notice("It holds user profiles, which are not posts." if _is_profile(record) else None)


def labels(tweet: Record) -> Labels:
    whole = tweet.get("extended_tweet") or tweet
    return entity_labels(whole.get("entities"), whole.get("full_text") or whole.get("text"))


def entity_labels(entities: Record | None, text: str | None) -> Labels:
    """For the `entities` that all of Twitter's formats have, and the text, in case they were not asked for."""
    entities, (tags, links) = entities or {}, labels_in(text or "")
    keys = ("expanded_url", "unwound_url", "url")
    return (
        [*tags, *(tag.get("text") or tag.get("tag") or "" for tag in entities.get("hashtags") or ())],
        [*links, *(link[key] for link in entities.get("urls") or () for key in keys if link.get(key))],
    )


def _id(holder: Record) -> object:
    """MongoDB's `_id` is the tweet's own only if the user has made it so."""
    own = holder.get("_id")
    return holder.get("id_str") or holder.get("id") or (None if isinstance(own, dict) and "$oid" in own else own)


def _is_profile(record: Record) -> bool:
    return "screen_name" in record and "followers_count" in record


class _User(msgspec.Struct, gc=False):
    id_str: str
    screen_name: str | None = None


class _Original(msgspec.Struct, gc=False):
    id_str: str
    created_at: str
    user: _User
    edit_history: Record | None = None


class Tweet(_Original, gc=False):
    """The fields that `read` needs of a usual tweet. Skipping the rest makes decoding three times faster."""

    retweeted_status: _Original | None = None
