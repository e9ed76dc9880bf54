"""File access for local paths and URLs alike. URLs other than s3:// go through Beam, set up by `oimp_pipelines`."""

import os
import re
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from glob import glob
from typing import BinaryIO, Protocol

from .errors import InputError
from .stores import fences
from .stores.objects import Entry as Entry


class FileSystem(Protocol):
    def open(self, path: str) -> BinaryIO: ...
    def exists(self, path: str) -> bool: ...
    def match(self, pattern: str) -> list[Entry]: ...
    def walk(self, folder: str) -> list[Entry]: ...
    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool: ...
    def remove(self, path: str) -> None: ...


class UrlSystems(Protocol):
    def for_url(self, path: str) -> FileSystem: ...


class LocalFiles:
    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def exists(self, path: str) -> bool:
        return os.path.exists(path)

    def match(self, pattern: str) -> list[Entry]:
        paths = [pattern] if os.path.exists(pattern) else sorted(glob(pattern, recursive=True))
        return [entry for path in paths for entry in (self.walk(path) if os.path.isdir(path) else _stat(path))]

    def walk(self, folder: str) -> list[Entry]:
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
                _sync_folder(os.path.dirname(os.path.abspath(folder)))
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
            _sync_folder(folder)
        return True

    def remove(self, path: str) -> None:
        if os.path.isdir(path):
            shutil.rmtree(path)
        elif os.path.exists(path):
            os.unlink(path)


def _stat(path: str) -> list[Entry]:
    try:
        status = os.stat(path)
    except FileNotFoundError:  # renamed since the listing
        return []
    return [Entry(path, status.st_size, status.st_mtime)]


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


def _sync_folder(folder: str) -> None:
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


_LOCAL = LocalFiles()
_url_systems: list[Callable[[], UrlSystems]] = []


def use_for_urls(make_system: Callable[[], UrlSystems]) -> None:
    _url_systems[:] = [make_system]


def is_url(path: str) -> bool:
    return bool(re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", path))


def system_of(path: str) -> FileSystem:
    if not is_url(path):
        return _LOCAL
    if path.startswith("s3://"):
        return _s3(path)
    if not _url_systems:
        raise InputError(f"{path}: URLs are read through Beam. Import oimp_pipelines first, or give a local path.")
    return _url_systems[0]().for_url(path)


def _s3(path: str) -> FileSystem:
    try:
        from .stores.s3 import S3Files
    except ModuleNotFoundError:
        raise InputError(f"{path}: s3:// needs the s3 extra. In the checkout, run: pip install '.[s3]'") from None
    return S3Files()


def absolute(path: str | os.PathLike[str]) -> str:
    """A path that means the same to a worker with another working directory."""
    text = os.fspath(path)
    return text.rstrip("/") if is_url(text) else os.path.abspath(text)


def open_file(path: str) -> BinaryIO:
    return system_of(path).open(path)


def read(path: str, start: int = 0, size: int = -1) -> bytes:
    with open_file(path) as file:
        file.seek(start)
        return file.read(size)


def exists(path: str) -> bool:
    return system_of(path).exists(path)


def match(pattern: str) -> list[Entry]:
    """The files that a path, a folder or a glob stands for."""
    return system_of(pattern).match(pattern)


def walk(folder: str) -> list[Entry]:
    """Every file below the folder, sorted; none if it does not exist."""
    return system_of(folder).walk(folder)


def write(path: str, data: bytes, *, replace: bool = True, durable: bool = False) -> bool:
    """Write the whole file or nothing. Without `replace`, an existing file stays, and the answer is False."""
    fences.check(path)
    return system_of(path).write(path, data, replace=replace, durable=durable)


def remove(path: str) -> None:
    """A file, or a folder with all below it. The path is never a glob."""
    fences.check(path)
    system_of(path).remove(path)


def move(path: str, target: str) -> None:
    """After a crash the file is at one of the two places, or at both, and the move can be made again."""
    if is_url(path) or is_url(target):
        fences.check(path)
        write(target, read(path), durable=True)
        return remove(path)
    os.makedirs(os.path.dirname(target), exist_ok=True)
    shutil.move(path, target)
    for each in (target, path):
        _sync_folder(os.path.dirname(each))
