"""SNAP's Higgs activity log: `A B seconds RT` says that A retweeted B."""

import re

from ..events import RETWEET, BadRecord
from ..options import ReadOptions
from .rows import Rows
from .shapes import Event

NAME = "snap-higgs"
_LINE = re.compile(r"\s*(\d+)\s+(\d+)\s+(\d{1,12})\s+(RT|MT|RE)\s*")
_NOTE = "The Higgs log has no post ids, so all retweets of one author within one clock hour count as one cascade."


def claims_lines(head: list[str], options: ReadOptions) -> bool:
    return 2 * sum(bool(_LINE.fullmatch(line)) for line in head) > len(head)


def read_line(line: str, rows: Rows) -> None:
    rows.receipt.count(NAME)
    if not (fields := _LINE.fullmatch(line)):
        raise BadRecord("it is not of the form: user author seconds RT")
    user, author, seconds, kind = fields.groups()
    if kind != "RT":
        return rows.notice()  # a mention or a reply
    rows.receipt.note(_NOTE)
    rows.event(Event(f"{author}@{int(seconds) // 3600}", author, act=RETWEET, user=user, time=seconds))
