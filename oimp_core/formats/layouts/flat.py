"""JSON records of no known layout. They are rows of a table, whose headers are the dotted paths to their values."""

import re
from collections.abc import Iterator
from functools import lru_cache

from ..kinds import CODES
from ..options import ReadOptions
from ..records.tables import header_name
from ..records.wrappers import bare
from . import headers
from .find_roles import roles_of
from .mapping import fits
from .roles import Roles
from .rows import Record, Rows
from .tweet_tables import LINKS

_DEPTH = 6
_REPLIES = ("replies", "answers", "reply_comment")
_ACT_LISTS = re.compile(
    f"{headers.ACTS}|answers|replycomment|(?:reposter|retweeter|liker|commenter|sharer)s|(?:reposted|retweeted|liked|shared)by"
)
_LINK_KEY = re.compile(
    "|".join(each for link in LINKS for each in (*link.id, f"(?:{link.start})(?:tweet|post|status)?"))
)
_POST_KEY = "|".join((*headers.POST, *headers.OWN_ID, "(?:video|media|aweme)id"))
_OWN_LINKS = ("retweeted_status", "retweetedTweet", "reblog", "referenced_tweets", "referenced_posts")
_ID = re.compile("id(str)?|key|uri|url|pk|[um]id|(post|tweet|status|item)id")
_ACCOUNT = re.compile("user|author|account|owner|from|by$|screenname|handle|creator|actor")


def is_named(record: Record, options: ReadOptions) -> bool:
    """Whether --columns is about this record. It then wins over any layout."""
    for columns in (options.columns, *(table.columns for table in options.tables)):
        paths = [header_name(columns[role]) for role in ("post", "id", "user", "user_id") if role in columns]
        starts = {re.split("[.+]", path)[0] for path in paths}.union(paths)
        if paths and not starts.isdisjoint(map(header_name, record)):
            rows = list(_rows_of(record, options))
            if any(fits(columns, tuple(row)) for row in rows) and any(_roles(tuple(row), options) for row in rows):
                return True
    return False


def points_elsewhere(record: Record) -> bool:
    """Whether it holds another post or people's acts, or links to a post, under a key that no layout would look at."""
    if any(map(record.get, _OWN_LINKS)):
        return False
    for key, is_list in _suspect_keys(tuple(record)):
        value = record[key]
        if _items(value) if is_list else value and value is not True and str(value) != str(record.get("id")):
            return True
    return holds_post(record)


def holds_post(record: Record) -> bool:
    """Whether one of its values is a record like itself, with another id."""
    for key, value in record.items():
        inner = value[0] if isinstance(value, list) and value else value
        if (
            isinstance(inner, dict)
            and len(shared := inner.keys() & record.keys()) > 1
            and not headers.HARMLESS.search(key.lower())
        ):
            ids = [name for name in shared if _ID.fullmatch(headers.squeezed(name))]
            has_account = any(
                isinstance(inner[name], dict) or _ACCOUNT.search(headers.squeezed(name)) for name in shared
            )
            if has_account and any(inner[name] != record[name] for name in ids):
                return True
    return False


def claims_link(record: Record, options: ReadOptions) -> bool:
    """Whether a key names the post that was acted on."""
    return any((roles := _roles(tuple(row), options)) and roles.post is not None for row in _rows_of(record, options))


def claims(record: Record, options: ReadOptions) -> bool:
    return any(_roles(tuple(row), options) for row in _rows_of(record, options))


def read(record: Record, rows: Rows) -> None:
    for row in _rows_of(record, rows.options):
        if _roles(keys := tuple(row), rows.options):
            rows.flat(_table_of(keys, rows.options), row)


def flattened(record: Record, start: str = "", depth: int = 0) -> Record:
    """Of a list of records, the first stands for all, behind `.0.`."""
    flat: Record = {}
    for key, value in record.items():
        if depth < _DEPTH and isinstance(value, dict) and bare(value) is value:
            flat |= flattened(value, f"{start}{key}.", depth + 1)
        elif (
            depth < _DEPTH
            and isinstance(value, list)
            and value
            and isinstance(value[0], dict)
            and not key.startswith("referenced_")
        ):
            flat |= flattened(value[0], f"{start}{key}.0.", depth + 1)
        else:
            flat[start + key] = value
    return flat


def _rows_of(record: Record, options: ReadOptions) -> Iterator[Record]:
    """The record itself, and a further row for each item of its lists of acts."""
    keys = _lists(tuple(record), options)
    lists = {key: items for key in keys if (items := _items(record[key]))}
    yield (own := flattened({key: value for key, value in record.items() if key not in lists} if lists else record))
    roles = _roles(tuple(own), options) if lists else None
    for key, items in lists.items():
        for item in _with_replies(items):
            if roles and roles.post is not None and roles.kind == "comment" and key in _REPLIES:  # on the same post
                places = roles.places()
                kept = (list(own)[at] for role in ("post", "author") for at in places.get(role, ()) if at < len(own))
                yield {name: own[name] for name in kept} | flattened(item)
            else:
                yield own | flattened(item, f"{key}.")


def _with_replies(items: list[Record]) -> Iterator[Record]:
    for item in items:
        replies = [key for key in _REPLIES if _items(item.get(key))]
        yield {key: value for key, value in item.items() if key not in replies}
        yield from (reply for key in replies for reply in _with_replies(_items(item[key])))


def _items(value: object) -> list[Record]:
    """APIs often put a list under one more key."""
    if isinstance(value, dict):
        value = next((value[key] for key in ("data", "edges", "comments", "items") if key in value), None)
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


@lru_cache(1024)
def _lists(keys: tuple[str, ...], options: ReadOptions) -> list[str]:
    given = [options.columns, *(table.columns for table in options.tables)]
    paths = [header_name(columns[role]) for columns in given for role in ("user", "user_id") if role in columns]
    named = {path.partition(".")[0] for path in paths if ".0." not in path}
    return [key for key in keys if _ACT_LISTS.fullmatch(headers.squeezed(key)) or header_name(key) in named]


@lru_cache(1024)
def _suspect_keys(keys: tuple[str, ...]) -> list[tuple[str, bool]]:
    """Each with whether it would be a list of acts. Beside Twitter's `id_str`, a `post_id` is no link."""
    links = _LINK_KEY if "id_str" in keys else re.compile(f"{_LINK_KEY.pattern}|{_POST_KEY}")
    names = {key: headers.squeezed(key) for key in keys}
    return [
        (key, is_list)
        for key, name in names.items()
        if (is_list := bool(_ACT_LISTS.fullmatch(name))) or links.fullmatch(name)
    ]


@lru_cache(4096)
def _roles(keys: tuple[str, ...], options: ReadOptions) -> Roles | None:
    return roles_of([key.encode("utf-8", "replace").decode() for key in keys], options, None, is_json=True)


@lru_cache(4096)
def _table_of(keys: tuple[str, ...], options: ReadOptions) -> object:
    """Posts and their reposts are one table, although a post has no link, and so are records that leave keys out."""
    roles = _roles(keys, options)
    assert roles
    named = roles.headers()
    return tuple(
        map(named.get, ("id", "user", "time") if "id" in named else ("post", "author", "user", "time", *CODES))
    )
