"""File access for local paths and URLs alike. URLs other than s3:// go through Beam, set up by `oimp_pipelines`.

Paths have slashes on every system. A user's path gets them from `absolute` or `slashed`.
"""

import os
import re
from collections.abc import Callable
from typing import BinaryIO, Protocol

from .errors import InputError, needs_extra
from .filesystems import fences, local
from .filesystems.objects import FileInfo as FileInfo


class FileSystem(Protocol):
    def open(self, path: str) -> BinaryIO: ...
    def exists(self, path: str) -> bool: ...
    def match(self, pattern: str) -> list[FileInfo]: ...
    def walk(self, folder: str) -> list[FileInfo]: ...
    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool: ...
    def remove(self, path: str) -> None: ...


class UrlSystems(Protocol):
    def for_url(self, path: str) -> FileSystem: ...


_LOCAL = local.LocalFiles()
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
        from .filesystems.s3 import S3Files
    except ModuleNotFoundError:
        raise needs_extra(f"{path}: s3://", "s3") from None
    return S3Files()


def absolute(path: str | os.PathLike[str]) -> str:
    """A path that means the same to a worker with another working directory."""
    text = os.fspath(path)
    return text.rstrip("/") if is_url(text) else local.slashed(os.path.abspath(text))


def slashed(path: str) -> str:
    return path if is_url(path) else local.slashed(path)


def is_absolute(path: str) -> bool:
    """On any system, since a campaign's folder may have come from another."""
    return is_url(path) or bool(re.match(r"/|\\\\|[a-zA-Z]:[/\\]", path))


def is_below(path: str, folder: str) -> bool:
    """For absolute paths. Windows ignores their case."""
    return os.path.normcase(path).startswith(os.path.normcase(f"{folder}/"))


def open_file(path: str) -> BinaryIO:
    return system_of(path).open(path)


def read(path: str, start: int = 0, size: int = -1) -> bytes:
    with open_file(path) as file:
        file.seek(start)
        return file.read(size)


def exists(path: str) -> bool:
    return system_of(path).exists(path)


def match(pattern: str) -> list[FileInfo]:
    """The files that a path, a folder or a glob stands for."""
    return system_of(pattern).match(pattern)


def walk(folder: str) -> list[FileInfo]:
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
    local.move(path, target)
