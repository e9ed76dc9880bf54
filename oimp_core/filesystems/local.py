"""Files on this machine, written atomically. Listings join names with slashes, on Windows too."""

import os
import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from glob import glob
from typing import BinaryIO, TypeVar

from .objects import FileInfo

T = TypeVar("T")

IS_WINDOWS = os.name == "nt"
_PAUSES = [0.002 * 2**step for step in range(10)] if IS_WINDOWS else []  # two seconds in all


def slashed(path: str) -> str:
    """Only on Windows, since elsewhere a backslash may be part of a name."""
    return path.replace("\\", "/") if IS_WINDOWS else path


def retried(operation: Callable[..., T], *args: str) -> T:
    """Windows cannot replace or remove a file that is open, if only for a virus scanner, nor open it meanwhile."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return operation(*args)
        time.sleep(pause)
    return operation(*args)


class LocalFiles:
    def open(self, path: str) -> BinaryIO:
        return retried(lambda: open(path, "rb"))

    def exists(self, path: str) -> bool:
        return os.path.exists(path)

    def match(self, pattern: str) -> list[FileInfo]:
        paths = [pattern] if os.path.exists(pattern) else sorted(map(slashed, glob(pattern, recursive=True)))
        return [entry for path in paths for entry in (self.walk(path) if os.path.isdir(path) else _stat(path))]

    def walk(self, folder: str) -> list[FileInfo]:
        entries, visited = [], set()
        for parent, folders, names in os.walk(folder, onerror=_raise_unless_gone, followlinks=True):
            real = os.path.realpath(parent)
            if real in visited:
                folders.clear()
                continue
            visited.add(real)
            entries += [entry for name in names for entry in _stat(_below(folder, os.path.join(parent, name)))]
        return sorted(entries)

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        folder = os.path.dirname(path) or "."
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
            if durable:
                sync_folder(os.path.dirname(os.path.abspath(folder)))
        draft = os.path.join(folder, f".{uuid.uuid4().hex}.tmp")
        try:
            with open(draft, "wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            if replace:
                retried(os.replace, draft, path)
            elif not _claim(draft, path):
                return False
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        finally:
            with suppress(FileNotFoundError):
                retried(os.unlink, draft)
        if durable:
            sync_folder(folder)
        return True

    def remove(self, path: str) -> None:
        if os.path.isdir(path):
            retried(shutil.rmtree, path)
        elif os.path.exists(path):
            retried(os.unlink, path)


def move(path: str, target: str) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        retried(os.replace, path, target)
    except PermissionError:
        raise
    except OSError:  # to another disk
        shutil.move(path, target)
    for each in (target, path):
        sync_folder(os.path.dirname(each))


def _below(folder: str, path: str) -> str:
    """The folder stays as it was spelt, so that callers can cut it off."""
    return folder + slashed(path.removeprefix(folder))


def _stat(path: str) -> list[FileInfo]:
    try:
        status = retried(os.stat, path)
    except FileNotFoundError:  # renamed since the listing
        return []
    return [FileInfo(path, status.st_size, status.st_mtime)]


def _raise_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def _claim(draft: str, path: str) -> bool:
    """Give the draft its final name, unless that file exists. A hard link checks and creates in one atomic step."""
    try:
        os.link(draft, path)
    except OSError:  # taken, or a file system without links
        if os.path.exists(path):
            return False
        retried(os.replace, draft, path)
    return True


def sync_folder(folder: str) -> None:
    if not IS_WINDOWS:
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
