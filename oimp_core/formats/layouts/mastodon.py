"""Mastodon statuses. They are known by their addresses, since an `id` is local to one server."""

import html
import re
from functools import partial

from ..events import BadRecord
from ..options import Labels, ReadOptions, labels_in
from ..records.wrappers import decoded
from .rows import Record, Rows

NAME = "mastodon"


def claims(record: Record, options: ReadOptions) -> bool:
    if isinstance(record.get("account"), dict):
        return "uri" in record or ("type" in record and "id" in record)
    return _is_frame(record) or {"last_status", "accounts"} <= record.keys()


def read(record: Record, rows: Rows) -> None:
    """A status; or a notification, of which only a boost matters; or either in a frame of the streaming API."""
    if _is_frame(record):
        if record["event"] not in ("update", "status.update", "notification"):
            return rows.notice()
        payload = record["payload"]
        record = decoded(payload) if isinstance(payload, str) else payload  # type: ignore[assignment]
        if not isinstance(record, dict):
            raise BadRecord("the payload of a Mastodon frame is not a JSON record")
    if "uri" not in record and record.get("type") != "reblog":
        return rows.notice()
    account, time = record["account"], record.get("created_at")
    if original := record.get("reblog") if "uri" in record else record["status"]:
        rows.retweet(
            post=original["uri"],
            author=original["account"]["url"],
            published=original.get("created_at"),
            handle=original["account"].get("acct"),
            labels=partial(labels, original),
            user=account["url"],
            time=time,
            user_handle=account.get("acct"),
        )
    else:
        rows.post(record["uri"], account["url"], time, account.get("acct"), partial(labels, record))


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
    return [*tags, *(tag["name"] for tag in status.get("tags") or ())], links
