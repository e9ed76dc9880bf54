"""A collector's folder. Data and progress are stored in the same lines, so they cannot get out of step."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal

import filelock
import msgspec

from .. import files
from ..errors import InputError
from ..formats.layouts.collected import PART, VERSION
from ..wire import check_version
from .network import Account, Bill, Period

_PART_BYTES = 1 << 18  # the current part is rewritten after each page, until it reaches this size


class _Line(msgspec.Struct, tag_field="kind", kw_only=True):
    oimp: Literal["collected"] = "collected"
    version: int = VERSION
    network: str = ""


class Begin(_Line, tag="begin", kw_only=True):
    """Starts each file."""

    pseudonym_key: str | None  # its fingerprint


class PostListing(_Line, tag="listing", kw_only=True):
    """How far an account's posts have been listed."""

    given: str
    account: Account
    period: Period
    began_ms: int
    cursor: str | None = None  # of the next page
    is_whole: bool = False
    count: int = 0


class PostLine(_Line, tag="post", kw_only=True):
    post: str
    author: str
    handle: str | None
    published: str
    hashtags: list[str]
    links: list[str]
    users: dict[str, str | None] = {}  # reposters whom no earlier line has, with their handles
    total: int = 0  # the number of reposters, earlier lines included
    ref: str
    shown: int | None
    fetched_at_count: int | None = None  # the value of `shown` when the last fetch of reposters began
    cursor: str | None = None  # of the next page of reposters
    is_gone: bool = False
    earlier: list[str] = []  # refs of an edited post's earlier versions, whose reposters are read before those of `ref`
    earlier_read: int = 0  # how many of those lists have been read to their ends
    earlier_listed: int = 0  # the reposters that they held


class End(_Line, tag="end", kw_only=True):
    is_complete: bool
    paid: Bill | None = None  # what this collection has added to the day's bill


class Delivered(_Line, tag="delivered", kw_only=True):
    """Marks that all earlier lines have been delivered to the campaign's inbox."""

    undone: list[str]  # files in undone/ that were delivered again


class Mark(_Line, tag="mark", kw_only=True):
    campaign: str
    complete_to_ms: int


Line = Begin | PostListing | PostLine | End | Delivered | Mark
_DECODER = msgspec.json.Decoder(Line)
_FACTS = attrgetter("hashtags", "links", "earlier")  # of a post, that can change and matter to a campaign


@dataclass
class Known:
    line: PostLine  # the last
    users: set[str] = field(default_factory=set)


def lines_of(path: str) -> Iterator[Line]:
    for number, text in enumerate(files.read(path).splitlines(), 1):
        if stated := re.search(rb'"version": ?(\d+)', text):
            check_version(int(stated[1]), VERSION, path)
        try:
            yield from [_DECODER.decode(text)] if text.strip() else ()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(
                f"{path}, line {number} is damaged: {error}. Restore the file, or delete it to collect its part again."
            ) from None


class Logbook:
    def __init__(self, folder: str, network: str, pseudonym_key: str | None) -> None:
        self._folder, self._begin = folder, Begin(network=network, pseudonym_key=pseudonym_key)
        self.posts: dict[str, dict[str, Known]] = {}  # by author
        self.listings: dict[str, PostListing] = {}  # since the last collection that was complete
        self.was_cut_off = False  # by Ctrl-C or a kill
        self.undelivered: list[PostLine] = []
        self.redelivered: set[str] = set()
        self.bill = Bill()  # of the last day that has one
        self.parts, self._part = 0, b""
        for entry in files.walk(folder):
            if name := PART.fullmatch(entry.path.removeprefix(f"{folder}/")):
                self._load(entry.path, is_ours=name[1] == network)
                self.parts = max(self.parts, int(name[2]) if name[1] == network else 0)

    def add(self, *lines: Line) -> None:
        """Append the lines. They are on disk when this returns."""
        is_new = not self._part or len(self._part) > _PART_BYTES
        if is_new:
            self.parts, self._part = self.parts + 1, self._encoded([self._begin])
        self._part += self._encoded(lines)
        path = f"{self._folder}/{self._begin.network}-{self.parts:06}.jsonl"
        if not files.write(path, self._part, replace=not is_new, durable=True):
            raise _busy(self._folder)
        for line in lines:
            self._take(line)

    def paid_on(self, day: int) -> set[str]:
        return self.bill.items if day == self.bill.day else set()

    def _encoded(self, lines: Iterable[Line]) -> bytes:
        named = (msgspec.structs.replace(line, network=self._begin.network) for line in lines)
        return b"".join(msgspec.json.encode(line) + b"\n" for line in named)

    def as_file(self, lines: list[Line]) -> bytes:
        return self._encoded([self._begin, *lines])

    def _load(self, path: str, *, is_ours: bool) -> None:
        for line in lines_of(path):
            if isinstance(line, Begin) and line.pseudonym_key != self._begin.pseudonym_key:
                was = "with --pseudonymize, under a key" if line.pseudonym_key else "without --pseudonymize"
                raise InputError(
                    f"{path} was collected {was}. This run would give the same users other ids, so they would count "
                    "twice. Use the same --pseudonymize setting and key as before, or collect into a new folder."
                )
            if not is_ours:
                return
            self._take(line)

    def _take(self, line: Line) -> None:
        self.was_cut_off = isinstance(line, PostListing | PostLine) or (self.was_cut_off and isinstance(line, Begin))
        match line:
            case PostListing():
                self.listings[line.given] = line
            case PostLine():
                posts = self.posts.setdefault(line.author, {})
                old = posts.get(line.post)
                if not old or line.users or _FACTS(line) != _FACTS(old.line):
                    self.undelivered.append(line)
                known = posts[line.post] = Known(msgspec.structs.replace(line, users={}), old.users if old else set())
                known.users.update(line.users)
                if len(known.users) < line.total:  # a file has been deleted
                    known.line.fetched_at_count = known.line.cursor = None
                    known.line.earlier_read = known.line.earlier_listed = 0
            case End():
                self.listings = {} if line.is_complete else self.listings
                if line.paid:
                    self.bill = Bill(line.paid.day, self.paid_on(line.paid.day) | line.paid.items)
            case Delivered():
                self.undelivered = []
                self.redelivered.update(line.undone)


@contextmanager
def alone(folder: str) -> Iterator[None]:
    """Lock the folder. Where that is impossible, `Logbook.add` detects a second collector when it creates a part."""
    with ExitStack() as stack:
        try:
            if not files.is_url(folder):
                os.makedirs(folder, exist_ok=True)
                _lock(folder, stack)
        except (BlockingIOError, filelock.Timeout):
            raise _busy(folder) from None
        except OSError:
            if not os.path.isdir(folder):
                raise
        yield


def _lock(folder: str, stack: ExitStack) -> None:
    """With no file in the folder, where it would be read as part of the log."""
    if sys.platform == "win32":
        stack.enter_context(filelock.FileLock(f"{files.absolute(folder)}.lock", timeout=0))
    else:
        import fcntl

        stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _busy(folder: str) -> InputError:
    return InputError(f"another oimp collect is writing to {folder}. Let it finish first.")
