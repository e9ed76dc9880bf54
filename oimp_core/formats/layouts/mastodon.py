"""Mastodon statuses. They are known by their addresses, since an `id` is local to one server."""

import html
import re

from ..events import BadRecord
from ..options import Labels, ReadOptions, labels_in
from ..records.fields import NO_RAW, Id, Raw, Shaped
from ..records.wrappers import decoded
from .rows import Record, Rows
from .shapes import Paths, nested_shape

NAME = "mastodon"


class _Account(Shaped):
    url: Id = None
    acct: str | None = None


class _Post(Shaped):
    uri: Id = None
    created_at: Id = None
    account: _Account | None = None
    content: Raw = NO_RAW
    tags: Raw = NO_RAW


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
        return rows.shaped(_STATUS, record)
    if record.get("type") == "reblog":
        return rows.shaped(_STATUS, record | {"reblog": record["status"]})
    if record.get("type") != "favourite" or "like" not in rows.options.count:
        return rows.notice()
    status, user = record["status"], record["account"]["url"]
    rows.act("like", post=status["uri"], author=status["account"]["url"], user=user, time=record.get("created_at"))


def _is_frame(record: Record) -> bool:
    return (
        isinstance(record.get("event"), str)
        and record.keys() <= {"event", "stream", "payload"}
        and ("stream" in record or isinstance(record.get("payload"), str))
    )


def labels(status: Record) -> Labels:
    content = status.get("content") or ""
    tags, _ = labels_in(html.unescape(re.sub(r"</?span[^<>]*>", "", content)))
    _, links = labels_in(html.unescape(content))
    text = re.sub(r"<[^<>]*>", "", re.sub(r"</p>|<br", r" \g<0>", content))
    return [*tags, *(tag["name"] for tag in status.get("tags") or ())], links, html.unescape(text)


_PATHS = Paths(("uri",), "account", ("url",), ("acct",), "created_at", labels)
_STATUS = nested_shape(NAME, _Status, "reblog", _PATHS, "uri", "account.url")
