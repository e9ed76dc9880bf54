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
    if isinstance(record.get("user"), dict):
        return "id_str" in record or ("id" in record and not {"text", "full_text", "created_at"}.isdisjoint(record))
    return _is_notice(record) or _is_profile(record)


def read(record: Record, rows: Rows) -> None:
    if "user" not in record:
        rows.notice("It holds user profiles, which are not posts." if _is_profile(record) else None)
    elif original := record.get("retweeted_status"):
        author = original.get("user") or {}
        rows.retweet(
            post=_id(original),
            author=_id(author),
            published=original.get("created_at"),
            handle=author.get("screen_name"),
            labels=lambda: labels(original),
            user=_id(record["user"]),
            time=record.get("created_at"),
        )
    else:
        user = record["user"]
        rows.post(_id(record), _id(user), record.get("created_at"), user.get("screen_name"), lambda: labels(record))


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
    return holder.get("id_str") or holder.get("id")


def _is_notice(record: Record) -> bool:
    return "user" not in record and next(iter(record), None) in _NOTICES


def _is_profile(record: Record) -> bool:
    return "screen_name" in record and "followers_count" in record


class _User(msgspec.Struct, gc=False):
    id_str: str
    screen_name: str | None = None


class _Original(msgspec.Struct, gc=False):
    id_str: str
    created_at: str
    user: _User


class Tweet(_Original, gc=False):
    """The fields that `read` needs of a usual tweet. Skipping the rest makes decoding three times faster."""

    retweeted_status: _Original | None = None
