"""Beam's file systems (gs://, s3://, hdfs://, azfs://) behind the core's `FileSystem` protocol."""

from typing import BinaryIO

from apache_beam.io.filesystem import BeamIOError, CompressionTypes, FileSystem
from apache_beam.io.filesystems import FileSystems

from oimp_core.errors import InputError
from oimp_core.files import Entry

_RAW = CompressionTypes.UNCOMPRESSED  # Beam's own decompression takes a truncated file for a whole one


def _system(path: str) -> FileSystem:
    try:
        return FileSystems.get_filesystem(path)
    except ValueError:
        raise InputError(
            f"{path}: Beam has no file system for this scheme. For gs://, install oimp's gcp extra; for s3://, "
            "apache-beam[aws]; for a web address, download the file first."
        ) from None


class BeamFiles:
    def open(self, path: str) -> BinaryIO:
        file: BinaryIO = _system(path).open(path, compression_type=_RAW)
        return file

    def exists(self, path: str) -> bool:
        return bool(_system(path).exists(path))

    def match(self, pattern: str) -> list[Entry]:
        return self._list(pattern) or self.walk(pattern)

    def walk(self, folder: str) -> list[Entry]:
        return self._list(f"{folder.rstrip('/')}/**")

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        """An object store shows a file only once it is closed, and whole."""
        if not replace and self.exists(path):
            return False
        with _system(path).create(path, compression_type=_RAW) as file:
            file.write(data)
        return True

    def remove(self, path: str) -> None:
        if paths := [entry.path for entry in self.match(path)]:
            _system(path).delete(paths)

    def _list(self, pattern: str) -> list[Entry]:
        try:
            [result] = _system(pattern).match([pattern])
        except BeamIOError as error:
            raise InputError(f"{pattern} cannot be listed: {error}") from None
        found = (Entry(item.path, item.size_in_bytes, item.last_updated_in_seconds) for item in result.metadata_list)
        return sorted(entry for entry in found if not entry.path.endswith("/"))
