"""What every reader gives: a table of events, and a receipt that accounts for each record."""

from collections.abc import Sequence
from typing import Self

import msgspec
import pyarrow as pa

from ..errors import InputError, Message, excerpt, for_shell, without_addresses

CONTEXT, POST, RETWEET = 0, 1, 2  # a context row tells a post's author, but does not make the post known
# The other kinds of activation follow RETWEET: see kinds.py.
VERSION = -1  # the row's post is a version of an edited post, and its `user` holds the first version's id
TIME = pa.timestamp("ms", "UTC")
# An order or a click that names an influencer by a code has its own id under `post`, and a `total`.
MILLIONTHS = 10**6  # the unit of its amounts
UNKNOWN = VOID = 2**63 - 1  # as its total; as what was refunded, if it was cancelled
# `refund` tells apart the rows that are each one refund of their order.
ORDER_COLUMNS = pa.schema({"total": pa.int64(), "refunded": pa.int64(), "refund": pa.int64(), "currency": pa.string()})
_SHOWN_COLUMNS = 40
_ALL_ROLES = "post=...,author=...,user=..."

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


class Column(msgspec.Struct, frozen=True, order=True):
    name: str
    samples: tuple[str, ...]  # from the first rows, cut short
    role: str = ""


class Question(msgspec.Struct, frozen=True, order=True):
    """What keeps a file from being read, with what was seen in it."""

    file: str
    doubt: str
    header: tuple[Column, ...] = ()
    columns: str = ""  # the value of --columns that would most likely work
    can_be_named: bool = True  # whether --columns could help at all
    about: str = ""  # if a row has raised it: columns, date_order, zone, skip_ruined_ids, kinds or statuses
    words: tuple[str, ...] = ()  # the kinds or statuses that are not known

    @property
    def is_about_data(self) -> bool:
        """False for a stray file, such as an image in an archive."""
        return bool(self.header) or "archive of one account" in self.doubt

    def without_values(self) -> "Question":
        """For storing, since a value may be a post's text or someone's name."""
        return msgspec.structs.replace(self, header=tuple(Column(each.name, ()) for each in self.header))

    def message(self) -> Message:
        shown = self.header[:_SHOWN_COLUMNS]
        more = f" and {len(self.header) - len(shown):,} more" if self.header != shown else ""
        seen = f" Its columns are {', '.join(excerpt(each.name) for each in shown)}{more}." if shown else ""
        rows = list(zip(*(each.samples for each in shown), strict=True))[:2]
        seen += f" It begins with {' and '.join(str(list(row)) for row in rows)}." if rows else ""
        if not self.can_be_named:
            return Message("{}.{}", self.doubt, seen)
        advice = "Most likely you need" if self.columns else "Name the columns with"
        text = "{}.{} {} {--columns} {} (user acted on the post, which author wrote; id is a row's own post, if any)."
        return Message(text, self.doubt, seen, advice, for_shell(self.columns) if self.columns else _ALL_ROLES)


class Unreadable(InputError):
    """A file that cannot be read as it is."""

    question: Question | None = None

    @classmethod
    def asking(cls, question: Question) -> Self:
        question = msgspec.structs.replace(question, doubt=without_addresses(question.doubt))
        error = cls(Message("{}: {}", question.file, question.message()))
        error.question = question
        return error


class UnknownFormat(Unreadable):
    """The file is not a log. That is an error if the user named it, and a note if it was found in a folder."""

    @classmethod
    def because(cls, cause: str) -> "UnknownFormat":
        """For a reader that does not know the file's name."""
        return cls.asking(Question("", cause, can_be_named=False))


class NeedsOption(Unreadable):
    """The input is ambiguous, and cannot be read until the user gives an option."""

    @classmethod
    def at(
        cls, place: str, cause: str, about: str = "", header: Sequence[Column] = (), words: Sequence[str] = ()
    ) -> "NeedsOption":
        cause = without_addresses(cause)
        error = cls(Message("{}: {}", place, cause))
        error.question = Question(
            place,
            str(cause).removesuffix("."),
            tuple(header),
            can_be_named=False,
            about=about,
            words=tuple(map(without_addresses, words[:_SHOWN_COLUMNS])),
        )
        return error


class Reject(msgspec.Struct, array_like=True):
    line: int
    reason: str

    def __post_init__(self) -> None:
        self.reason = without_addresses(self.reason)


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
    header: list[Column] = []  # its samples are left out unless the options ask for them
    named: list[str] = []  # the roles of --columns that were found
    question: Question | None = None  # to be raised if the whole input has no activation
    posts: int = 0  # this and the next count records, duplicates included
    kinds: dict[str, int] = {}  # activations of each kind
    handles: list[str] = []  # which of "author" and "user" have handles for ids
    spelt: list[str] = []  # and which have names with capitals that were kept, since nothing shows them to be handles
    typed_retweets: int = 0  # texts that start with "RT @", among those that were looked at
    complete_to: dict[str, int] = {}  # by campaign: the time up to which a collector has delivered all data

    @property
    def activations(self) -> int:
        return sum(self.kinds.values())

    def count(self, format: str, records: int = 1) -> None:
        self.formats[format] = self.formats.get(format, 0) + records

    def note(self, text: str) -> None:
        if (text := without_addresses(text)) not in self.notes:
            self.notes.append(text)


class Parsed(msgspec.Struct):
    events: pa.Table
    receipt: Receipt


def nothing(receipt: Receipt) -> Parsed:
    return Parsed(EVENTS.empty_table(), receipt)
