"""Mastodon statuses. They are known by their addresses, since an `id` is local to one server."""

import html
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..events import BadRecord
from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Fields, Id, Raw, Shaped
from ..records.wrappers import decoded
from .rows import Record, Rows
from .shapes import Paths, nested_shape

NAME = "mastodon"
_ANCHOR = re.compile(r"(?i)<a(\s[^<>]*)>((?:[^<]|<(?!/?a\b))*)")
_ATTRIBUTE = re.compile(r"""\s([\w-]+)=(?:"([^"]*)"|'([^']*)')""")


class _Account(Shaped):
    url: Id = None
    acct: str | None = None


class _Post(Shaped):
    uri: Id = None
    created_at: Id = None
    account: _Account | None = None
    content: Raw = NO_RAW
    tags: Raw = NO_RAW
    mentions: Raw = NO_RAW


class _Status(_Post):
    reblog: _Post | None = None


def claims(record: Record, options: ReadOptions) -> bool:
    if isinstance(account := record.get("account"), dict) and ("url" in account or "acct" in account):
        return "uri" in record or ("type" in record and "id" in record)
    return _is_frame(record) or {"last_status", "accounts"} <= record.keys()


def read(record: Record, rows: Rows) -> None:
    """A status; or a notification, of a boost or a favourite; or either in a frame of the streaming API."""
    if _is_frame(record):
        if record["event"] not in ("update", "status.update", "notification"):
            return rows.notice()
        payload = record["payload"]
        record = decoded(payload) if isinstance(payload, str) else payload  # type: ignore[assignment]
        if not isinstance(record, dict):
            raise BadRecord("the payload of a Mastodon frame is not a JSON record")
    if "uri" in record:
        return rows.shaped(_STATUS, _with_ids(record))
    if record.get("type") == "reblog":
        return rows.shaped(_STATUS, _with_ids(record | {"reblog": record["status"]}))
    if record.get("type") != "favourite" or "like" not in rows.options.count:
        return rows.notice()
    status, user = record["status"], account_id(record["account"])
    author = account_id(status["account"])
    rows.act("like", post=status["uri"], author=author, user=user, time=record.get("created_at"))


def account_id(account: Record) -> str | None:
    """An account on other software may have no profile page. A name without its server would not be unique."""
    acct = account.get("acct")
    return account.get("url") or account.get("uri") or (acct if isinstance(acct, str) and "@" in acct[1:] else None)


def _with_ids(status: Record) -> Record:
    def named(post: Record) -> Record:
        account = post.get("account")
        return post | {"account": account | {"url": account_id(account)}} if isinstance(account, dict) else post

    return named(status) | ({"reblog": named(reblog)} if isinstance(reblog := status.get("reblog"), dict) else {})


def _are_usual(statuses: Fields) -> NDArray[np.bool_]:
    return statuses.have("uri", "account.url") & (statuses.have("reblog.account.url") | ~statuses.have("reblog"))


def _is_frame(record: Record) -> bool:
    return (
        isinstance(record.get("event"), str)
        and record.keys() <= {"event", "stream", "payload"}
        and ("stream" in record or isinstance(record.get("payload"), str))
    )


def labels(status: Record) -> Labels:
    content = status.get("content") or ""
    tags, _ = labels_in(html.unescape(re.sub(r"</?span[^<>]*>", "", content)))
    _, links = labels_in(html.unescape(_without_mentions(content, status)))
    text = re.sub(r"<[^<>]*>", "", re.sub(r"</p>|<br", r" \g<0>", content))
    return [*tags, *filter(None, (tag.get("name") for tag in status.get("tags") or ()))], links, html.unescape(text)


def _without_mentions(content: str, status: Record) -> str:
    """Mentions and hashtags are written as links. Only their markup and the status's lists tell them from others."""
    listed = {str(each.get("url")).lower() for name in ("mentions", "tags") for each in status.get(name) or ()}

    def kept(anchor: re.Match[str]) -> str:
        values = {name.lower(): html.unescape(a or b).lower() for name, a, b in _ATTRIBUTE.findall(anchor[1])}
        is_marked = {"mention", "hashtag"} & {*values.get("class", "").split()} or "tag" in values.get(
            "rel", ""
        ).split()
        is_spelt_out = "/" in re.sub(r"<[^<>]*>", "", anchor[2])  # a link to the profile of someone also mentioned
        return " " if is_marked or (values.get("href") in listed and not is_spelt_out) else anchor[0]

    return _ANCHOR.sub(kept, content)


_PATHS = Paths(("uri",), "account", ("url",), ("acct",), "created_at", labels)
_STATUS = replace(nested_shape(NAME, _Status, "reblog", _PATHS), are_usual=_are_usual)
