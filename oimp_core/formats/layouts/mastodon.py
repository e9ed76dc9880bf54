"""Mastodon statuses. They are known by their addresses, since an `id` is local to one server."""

import html
import re
from functools import partial

from ..options import Labels, ReadOptions, labels_in
from .rows import Record, Rows

NAME = "mastodon"


def claims(record: Record, options: ReadOptions) -> bool:
    return "uri" in record and isinstance(record.get("account"), dict)


def read(record: Record, rows: Rows) -> None:
    account, time = record["account"], record.get("created_at")
    if original := record.get("reblog"):
        rows.retweet(
            post=original["uri"],
            author=original["account"]["url"],
            published=original.get("created_at"),
            handle=original["account"].get("acct"),
            labels=partial(_labels, original),
            user=account["url"],
            time=time,
        )
    else:
        rows.post(record["uri"], account["url"], time, account.get("acct"), partial(_labels, record))


def _labels(status: Record) -> Labels:
    content = status.get("content") or ""
    tags, _ = labels_in(html.unescape(re.sub(r"</?span[^<>]*>", "", content)))
    _, links = labels_in(html.unescape(content))
    return [*tags, *(tag["name"] for tag in status.get("tags") or ())], links
