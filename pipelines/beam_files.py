"""Beam's file systems (hdfs://, azfs://) behind the core's `FileSystem` protocol.

Importing this module does not import Beam, which gs:// needs only for its credentials.
"""

import errno
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from oimp_core import files
from oimp_core.errors import InputError, needs_extra
from oimp_core.filesystems.objects import FileInfo, ObjectStore
from oimp_core.filesystems.ranged import RangedFile

from .beam_internals import gcs_client, modified_at

if TYPE_CHECKING:
    from apache_beam.io.filesystem import FileMetadata, FileSystem

_RAW = "uncompressed"  # Beam's own decompression takes a truncated file for a whole one


def _system(path: str) -> "FileSystem":
    from apache_beam.io.filesystems import FileSystems

    try:
        return FileSystems.get_filesystem(path)
    except ValueError:
        raise InputError(
            f"{path}: Beam has no file system for this scheme. Install Beam's extra for it or, for a web address, "
            "download the file first."
        ) from None


@contextmanager
def _plain_errors(path: str, doing: str) -> Iterator[None]:
    """Turns any error into an InputError, since each file system raises its own client's exceptions."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be {doing}: {error}") from None


def _entry(path: str, item: "FileMetadata") -> FileInfo:
    return FileInfo(path, item.size_in_bytes, modified_at(item))


def _gcs_client() -> Any:
    return gcs_client(_system("gs://"))


class _OpenFile(RangedFile):
    """A read that fails must be told as an outage, and never pass for damage to the file."""

    def __init__(self, path: str, file: BinaryIO) -> None:
        self._path, self._file = path, file
        file.seek(0, io.SEEK_END)
        super().__init__(b"", file.tell(), self._range)

    def _range(self, start: int, stop: int) -> bytes:
        data = b""
        with _plain_errors(self._path, "read"):
            self._file.seek(start)
            while missing := stop - start - len(data):
                if not (more := self._file.read(missing)):
                    raise EOFError("it ended early. Read it again.")
                data += more
        return data

    def close(self) -> None:
        with suppress(Exception):  # nothing was written
            self._file.close()
        super().close()


class BeamFiles(ObjectStore):
    def for_url(self, path: str) -> files.FileSystem:
        if not path.startswith("gs://"):
            return self
        try:
            from oimp_core.filesystems.gcs import GcsFiles
        except ImportError:
            raise needs_extra(f"{path}: gs://", "gcp") from None
        return GcsFiles(_gcs_client)

    def open(self, path: str) -> BinaryIO:
        try:
            with _plain_errors(path, "read"):
                return cast(BinaryIO, _OpenFile(path, _system(path).open(path, compression_type=_RAW)))
        except InputError:
            if self.is_object(path):
                raise
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path) from None

    def is_object(self, path: str) -> bool:
        with _plain_errors(path, "looked up"):
            return bool(_system(path).exists(path))

    def entry(self, path: str) -> FileInfo | None:
        if not self.is_object(path):
            return None
        with _plain_errors(path, "looked up"):
            return _entry(path, _system(path).metadata(path))

    def starting_with(self, prefix: str) -> list[FileInfo]:
        plain = re.split(r"[*?[]", prefix)[0]  # Beam lists only by glob
        with _plain_errors(prefix, "listed"):
            [result] = _system(prefix).match([f"{plain}**"])
        return [_entry(item.path, item) for item in result.metadata_list if item.path.startswith(prefix)]

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        """An object store shows a file only once it is closed, and whole. Beam has no conditional write."""
        if not replace and self.is_object(path):
            return False
        with _plain_errors(path, "written"), _system(path).create(path, compression_type=_RAW) as file:
            file.write(data)
        return True

    def delete(self, paths: Sequence[str]) -> None:
        with _plain_errors(paths[0], "removed"):
            _system(paths[0]).delete(list(paths))
