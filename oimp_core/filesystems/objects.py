"""Folders and globs over an object store's flat list of keys, with the meaning that they have on a disk."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..errors import InputError, excerpt


class FileInfo(NamedTuple):
    path: str
    size: int
    modified: float


class Revision(NamedTuple):
    data: bytes
    tag: str  # changes with the data
    modified: float  # by the store's clock


class ObjectStore(ABC):
    @abstractmethod
    def is_object(self, path: str) -> bool: ...

    @abstractmethod
    def entry(self, path: str) -> FileInfo | None: ...

    @abstractmethod
    def starting_with(self, prefix: str) -> list[FileInfo]:
        """All objects with this prefix, at any depth, folder markers included. The prefix is not a glob."""

    @abstractmethod
    def delete(self, paths: Sequence[str]) -> None: ...

    def exists(self, path: str) -> bool:
        """A name with a dot counts as a folder only if it ends in a slash.

        Jobs poll for files, and this spares a costly listing on each poll.
        """
        may_be_folder = "." not in path.rpartition("/")[2]
        return (_may_be_file(path) and self.is_object(path)) or (may_be_folder and bool(self._below(path)))

    def match(self, pattern: str) -> list[FileInfo]:
        entry = self.entry(pattern) if _may_be_file(pattern) else None
        found = self._below(pattern) + ([entry] if entry else [])
        if not found and (magic := re.search(r"[*?[]", pattern)):
            folder = pattern[: pattern.rfind("/", 0, magic.start()) + 1]
            parts = re.split("/+", pattern.removeprefix(folder))
            listed = self.starting_with(pattern[: magic.start()])
            found = [each for each in listed if _covers(parts, each.path.removeprefix(folder).split("/"))]
        return _without_markers(found)

    def walk(self, folder: str) -> list[FileInfo]:
        return _without_markers(self._below(folder))

    def remove(self, path: str) -> None:
        """A store can hold both `a` and `a/b`. Removing the file must leave the folder."""
        is_file = _may_be_file(path) and self.is_object(path)
        if paths := [path] if is_file else [entry.path for entry in self._below(path)]:
            self.delete(paths)

    def _below(self, folder: str) -> list[FileInfo]:
        return self.starting_with(f"{folder.rstrip('/')}/")


class ConditionalStore(ObjectStore):
    """A store that can check a condition and write in one atomic step."""

    @abstractmethod
    def revision(self, path: str) -> Revision | None: ...

    @abstractmethod
    def swap(self, path: str, data: bytes, tag: str | None) -> bool:
        """Write only if the object still has this tag or, with None, does not exist."""


def split_url(path: str) -> tuple[str, str]:
    """The bucket and the key. Nothing is unquoted: `%`, `?` and `#` are part of a key."""
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key


def seconds_in(variable: str, default: int, *, least: int) -> float:
    """A store's timing, which an environment variable may set."""
    given = os.environ.get(variable, str(default))
    with suppress(ValueError):
        if least <= float(given) <= 86_400:
            return float(given)
    raise InputError(f"{variable} is {excerpt(given)}. Give a number of seconds from {least} to 86400.")


def _may_be_file(path: str) -> bool:
    return bool(split_url(path)[1]) and not path.endswith("/")


def _without_markers(entries: Iterable[FileInfo]) -> list[FileInfo]:
    """Drop the empty objects that web consoles and Hadoop create to represent folders."""
    return sorted(entry for entry in entries if entry.size or not entry.path.endswith(("/", "_$folder$")))


def _covers(parts: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the glob matches the file, or a folder above it. As in a shell, a wildcard skips hidden names."""
    if not parts or not names:
        return not parts
    part, is_hidden = parts[0], names[0].startswith(".")
    if not part:  # after a last slash
        return True
    if part == "**":
        return _covers(parts[1:], names) or (not is_hidden and _covers(parts, names[1:]))
    return fnmatchcase(names[0], part) and (not is_hidden or part.startswith(".")) and _covers(parts[1:], names[1:])
