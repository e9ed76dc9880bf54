"""Files on this machine, written atomically."""

import os
import shutil
import uuid
from contextlib import suppress
from glob import glob
from typing import BinaryIO

from .objects import FileInfo


class LocalFiles:
    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def exists(self, path: str) -> bool:
        return os.path.exists(path)

    def match(self, pattern: str) -> list[FileInfo]:
        paths = [pattern] if os.path.exists(pattern) else sorted(glob(pattern, recursive=True))
        return [entry for path in paths for entry in (self.walk(path) if os.path.isdir(path) else _stat(path))]

    def walk(self, folder: str) -> list[FileInfo]:
        entries, visited = [], set()
        for parent, folders, names in os.walk(folder, onerror=_raise_unless_gone, followlinks=True):
            real = os.path.realpath(parent)
            if real in visited:
                folders.clear()
                continue
            visited.add(real)
            entries += [entry for name in names for entry in _stat(os.path.join(parent, name))]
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
                os.replace(draft, path)
            elif not _claim(draft, path):
                return False
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)
        if durable:
            sync_folder(folder)
        return True

    def remove(self, path: str) -> None:
        if os.path.isdir(path):
            shutil.rmtree(path)
        elif os.path.exists(path):
            os.unlink(path)


def _stat(path: str) -> list[FileInfo]:
    try:
        status = os.stat(path)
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
        os.replace(draft, path)
    return True


def sync_folder(folder: str) -> None:
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
