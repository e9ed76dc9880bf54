"""Twitter API v1.1: twarc, the streaming API and the Internet Archive's Stream Grab."""

import re

from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Id, Raw, Shaped
from .rows import Record, Rows
from .shapes import Paths, nested_shape

NAME = "twitter-v1.1"
_NOTICES = {
    *("delete", "limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "friends"),
    *("friends_str", "info", "event", "direct_message"),
}
# A delete notice, as the stream writes it. Up to a fifth of all lines are these, so a regex spares decoding them.
_ID = rb'"(?:user_)?id(?:_str)?":(?:[1-9]\d*|"\d+")'
DELETION = re.compile(rb'\{"delete":\{"status":\{%b(?:,%b)*\}(?:,"timestamp_ms":"\d+")?\}\}\s*' % (_ID, _ID))


class _User(Shaped):
    id_str: Id = None
    id: Id = None
    screen_name: str | None = None


class History(Shaped):
    edit_tweet_ids: list[Id] | None = None


class _Post(Shaped):
    id_str: Id = None
    id: Id = None
    created_at: Id = None
    user: _User | None = None
    edit_history: History | None = None
    text: Raw = NO_RAW
    full_text: Raw = NO_RAW
    entities: Raw = NO_RAW
    extended_tweet: Raw = NO_RAW


class _Tweet(_Post):
    retweeted_status: _Post | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    if not isinstance(user := record.get("user"), dict):
        return False
    has_id = ("id" in record or "_id" in record) and ("id" in user or "id_str" in user)
    return "id_str" in record or (has_id and ("created_at" in record or "retweeted_status" in record))


def read(record: Record, rows: Rows) -> None:
    own = record.get("_id")  # MongoDB's _id is the tweet's id, unless it is a generated ObjectId
    rows.shaped(_TWEET, record if isinstance(own, dict) and "$oid" in own else {"id": own} | record)
    if "comment" in rows.options.count:
        post, author = (
            record.get(f"{key}_str") or record.get(key) for key in ("in_reply_to_status_id", "in_reply_to_user_id")
        )
        user = record["user"].get("id_str") or record["user"].get("id")
        rows.act("comment", post=post, author=author, user=user, time=record.get("created_at"))


def claims_notice(record: Record, options: ReadOptions) -> bool:
    is_empty_page = record.get("statuses") == [] or record.get("results") == []
    return is_empty_page or _is_profile(record) or ("user" not in record and next(iter(record), None) in _NOTICES)


def read_notice(record: Record, rows: Rows) -> None:
    rows.notice("It holds user profiles, which are not posts." if _is_profile(record) else None)


def labels(tweet: Record) -> Labels:
    whole = tweet.get("extended_tweet") or tweet
    return entity_labels(whole.get("entities"), whole.get("full_text") or whole.get("text"))


def entity_labels(entities: Record | None, text: str | None) -> Labels:
    """Hashtags and links from Twitter's `entities`, and from the text, since an export may omit the entities."""
    entities, (tags, links) = entities or {}, labels_in(text or "")
    keys = ("expanded_url", "unwound_url", "url")
    return (
        [*tags, *(tag.get("text") or tag.get("tag") or "" for tag in entities.get("hashtags") or ())],
        [*links, *(link[key] for link in entities.get("urls") or () for key in keys if link.get(key))],
        text or "",
    )


def _is_profile(record: Record) -> bool:
    return "screen_name" in record and "followers_count" in record


_PATHS = Paths(
    ("id_str", "id"), "user", ("id_str", "id"), ("screen_name",), "created_at", labels, "edit_history.edit_tweet_ids"
)
_TWEET = nested_shape(NAME, _Tweet, "retweeted_status", _PATHS, "id_str", "user", "created_at")
