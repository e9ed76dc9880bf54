"""Beam's file systems (gs://, hdfs://, azfs://) behind the core's `FileSystem` protocol."""

import errno
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from apache_beam.io.filesystem import CompressionTypes, FileSystem
from apache_beam.io.filesystems import FileSystems

from oimp_core.errors import InputError
from oimp_core.filesystems.objects import ConditionalStore, FileInfo, ObjectStore, Revision, split_url

from .beam_internals import gcs_client

_RAW = CompressionTypes.UNCOMPRESSED  # Beam's own decompression takes a truncated file for a whole one


def _system(path: str) -> FileSystem:
    try:
        return FileSystems.get_filesystem(path)
    except ValueError:
        raise InputError(
            f"{path}: Beam has no file system for this scheme. For gs://, install oimp's gcp extra; for a web "
            "address, download the file first."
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


class BeamFiles(ObjectStore):
    def for_url(self, path: str) -> "BeamFiles":
        return GcsFiles() if path.startswith("gs://") else self

    def open(self, path: str) -> BinaryIO:
        try:
            with _plain_errors(path, "read"):
                file: BinaryIO = _system(path).open(path, compression_type=_RAW)
        except InputError:
            if self.is_object(path):
                raise
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path) from None
        return file

    def is_object(self, path: str) -> bool:
        with _plain_errors(path, "looked up"):
            return bool(_system(path).exists(path))

    def entry(self, path: str) -> FileInfo | None:
        if not self.is_object(path):
            return None
        with _plain_errors(path, "looked up"):
            item = _system(path).metadata(path)
        return FileInfo(path, item.size_in_bytes, item.last_updated_in_seconds)

    def starting_with(self, prefix: str) -> list[FileInfo]:
        plain = re.split(r"[*?[]", prefix)[0]  # Beam lists only by glob
        with _plain_errors(prefix, "listed"):
            [result] = _system(prefix).match([f"{plain}**"])
        found = (FileInfo(item.path, item.size_in_bytes, item.last_updated_in_seconds) for item in result.metadata_list)
        return [entry for entry in found if entry.path.startswith(prefix)]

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


class GcsFiles(BeamFiles, ConditionalStore):
    """Google's client does what Beam's file system cannot: write on a condition, and delete a name with a `[` in it."""

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        return super().write(path, data, replace=True, durable=durable) if replace else self.swap(path, data, None)

    def revision(self, path: str) -> Revision | None:
        bucket, key = _in_bucket(path)
        from google.api_core.exceptions import NotFound

        with _plain_errors(path, "read"):
            while blob := bucket.get_blob(key):
                tag, modified = str(blob.generation), blob.updated.timestamp()
                with suppress(NotFound):  # that generation has been replaced since
                    return Revision(blob.download_as_bytes(), tag, modified)
        return None

    def swap(self, path: str, data: bytes, tag: str | None) -> bool:
        bucket, key = _in_bucket(path)
        from google.api_core.exceptions import PreconditionFailed

        blob, write_id = bucket.blob(key), {"oimp-write": uuid.uuid4().hex}
        blob.metadata = write_id
        with _plain_errors(path, "written"):
            try:
                blob.upload_from_string(data, "application/octet-stream", if_generation_match=int(tag or 0))
            except PreconditionFailed:  # the client may have retried a write of ours that had succeeded
                return bool((stored := bucket.get_blob(key)) and stored.metadata == write_id)
        return True

    def delete(self, paths: Sequence[str]) -> None:
        bucket, keys = _in_bucket(paths[0])[0], [split_url(path)[1] for path in paths]
        with _plain_errors(paths[0], "removed"):
            bucket.delete_blobs(keys, on_error=lambda _: None)  # called for one that is gone already


def _in_bucket(path: str) -> tuple[Any, str]:
    """Through Beam's own client, which has the job's credentials."""
    bucket, key = split_url(path)
    with _plain_errors(path, "reached"):
        return gcs_client(_system(path)).bucket(bucket), key
