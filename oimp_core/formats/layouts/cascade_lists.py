"""The input of the paper's C++ program: each line is a post, with its author and then its users, between tabs."""

import os

from ..events import RETWEET, UnknownFormat
from ..options import ReadOptions
from .rows import Rows
from .shapes import Event

NAME = "cascade-lists"


def claims_lines(head: list[str], options: ReadOptions) -> bool:
    if options.cascade_lists:
        return True
    rows = [line.split() for line in head]
    if not any("\t" in line for line in head) or not all(field.isdigit() for row in rows for field in row):
        return False
    if len({len(row) for row in rows}) == 1 and len(rows) > 1:
        raise UnknownFormat.because(
            "it has no header, and could be a table or lists of cascades. Add a header such as post, author, user; "
            "or give --cascade-lists if each line is an author and then the users"
        )
    return True


def read_line(line: str, rows: Rows) -> None:
    rows.receipt.count(NAME)
    author, *users = line.split()
    post = f"{os.path.basename(rows.receipt.file)}:{rows.line}"  # every file has a line 1
    rows.event(Event(post, author))
    for user in users:
        rows.event(Event(post, author, act=RETWEET, user=user))
