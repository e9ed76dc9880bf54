"""What every reader gives: a table of events, and a receipt that accounts for each record."""

import msgspec
import pyarrow as pa

from ..errors import InputError, Message

CONTEXT, POST, RETWEET = 0, 1, 2  # a context row tells a post's author, but does not make the post known
VERSION = -1  # the row's post is a version of an edited post, and its `user` holds the first version's id
TIME = pa.timestamp("ms", "UTC")

# Ids are keys (see `ids.key_of`). The `_text` columns hold the ids that are not numbers, and are null otherwise.
EVENTS = pa.schema(
    {
        "kind": pa.int8(),
        "post": pa.int64(),
        "author": pa.int64(),
        "user": pa.int64(),
        "time": TIME,
        "published": TIME,
        "match": pa.bool_(),
        "handle": pa.string(),
        "post_text": pa.string(),
        "author_text": pa.string(),
        "user_text": pa.string(),
    }
)


def as_events(columns: dict[str, pa.Array | pa.ChunkedArray]) -> pa.Table:
    """A table of events, with nulls for the columns that are not given."""
    rows = len(columns["post"])
    return pa.table([columns[f.name] if f.name in columns else pa.nulls(rows, f.type) for f in EVENTS], schema=EVENTS)


def with_columns(table: pa.Table, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    """The table, with these columns replacing those of the same names."""
    for name, column in columns.items():
        table = table.set_column(table.schema.get_field_index(name), name, column)
    return table


class BadRecord(Exception):
    """One record cannot be read. It is rejected, and reading goes on."""


class Damage(Exception):
    """The rest of a file cannot be read."""


class UnknownFormat(InputError):
    """The file is not a log. That is an error if the user named it, and a note if it was found in a folder."""


class NeedsOption(InputError):
    """The input is ambiguous, and cannot be read until the user gives an option."""

    cause = ""  # the message, without the place

    @classmethod
    def at(cls, place: str, cause: str) -> "NeedsOption":
        error = cls(Message("{}: {}", place, cause))
        error.cause = str(cause)
        return error


class Reject(msgspec.Struct, array_like=True):
    line: int
    reason: str


class Receipt(msgspec.Struct):
    """What was read from one stretch of a file: counts, rejects and notes."""

    file: str
    start: int = 0  # of the byte range; line numbers count from there
    lines: int = 0  # in this stretch
    formats: dict[str, int] = {}  # records of each format
    notices: int = 0  # deletes, likes and other records that are normal, but are no posts
    rejects: list[Reject] = []
    damage: str | None = None
    skipped: str | None = None
    notes: list[str] = []
    columns: dict[str, str] = {}  # of a table: the header that was taken for each role
    posts: int = 0  # `posts` and `retweets` count records, duplicates included
    retweets: int = 0
    typed_retweets: int = 0  # texts that start with "RT @", among those that were looked at
    complete_to: dict[str, int] = {}  # by campaign: the time up to which a collector has delivered all data

    def count(self, format: str, records: int = 1) -> None:
        self.formats[format] = self.formats.get(format, 0) + records

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


class Parsed(msgspec.Struct):
    events: pa.Table
    receipt: Receipt


def nothing(receipt: Receipt) -> Parsed:
    return Parsed(EVENTS.empty_table(), receipt)
