"""Google Cloud Storage, through Google's client. Beam's file system for it has no conditional write."""

import errno
import itertools
import os
import re
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, BinaryIO, TypeVar, cast

from google.api_core import exceptions
from google.auth.exceptions import GoogleAuthError, TransportError
from google.cloud import storage
from google.cloud.storage.retry import DEFAULT_RETRY

from ..errors import InputError
from . import fences
from .objects import ConditionalStore, FileInfo, Revision, seconds_in, split_url
from .ranged import FIRST_BYTES, RangedFile

_RETRY_SECONDS = 20
_ONCE = {"retry": None, "timeout": (10, 30)}  # the seconds for a connection and for an answer; `_ask` does the retries
_WRITE_ID = "oimp-write"

T = TypeVar("T")

_buckets_seen: set[tuple[str, str]] = set()  # each with its endpoint


class GcsFiles(ConditionalStore):
    def __init__(self, make_client: Callable[[], Any]) -> None:
        """`make_client` gives Google's client, with credentials. It is not called for an emulator."""
        self._make_client = make_client

    def open(self, path: str) -> BinaryIO:
        if not (blob := self._about(path)):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        fetch = partial(self._range, path, blob.generation)
        return cast(BinaryIO, RangedFile(fetch(0, min(blob.size, FIRST_BYTES)), blob.size, fetch))

    def is_object(self, path: str) -> bool:
        return self._about(path) is not None

    def entry(self, path: str) -> FileInfo | None:
        return _entry(path, blob) if (blob := self._about(path)) else None

    def starting_with(self, prefix: str) -> list[FileInfo]:
        blobs = self._ask(prefix, lambda bucket, key: list(bucket.list_blobs(prefix=key, **_ONCE)))
        return [_entry(f"gs://{blob.bucket.name}/{blob.name}", blob) for blob in blobs]

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        """The store shows an object only whole, and answers only once it is durable."""
        return self._put(path, data, None if replace else 0)

    def swap(self, path: str, data: bytes, tag: str | None) -> bool:
        return self._put(path, data, int(tag or 0))

    def revision(self, path: str) -> Revision | None:
        while blob := self._about(path):
            if (data := self._download(path, blob.generation, 0, blob.size)) is not None:
                return Revision(data, str(blob.generation), blob.updated.timestamp())
        return None

    def delete(self, paths: Sequence[str]) -> None:
        def delete_one(bucket: Any, key: str) -> None:
            with suppress(exceptions.NotFound):
                bucket.delete_blob(key, **_ONCE)

        for path in paths:
            self._ask(path, delete_one)

    def _about(self, path: str) -> Any:
        """The object's metadata, or None."""

        def look(bucket: Any, key: str) -> Any:
            blob = bucket.get_blob(key, **_ONCE) if key else None
            if not blob and (place := (_endpoint(), bucket.name)) not in _buckets_seen:
                with suppress(exceptions.Forbidden):  # only a listing tells a missing bucket from a missing object
                    list(bucket.list_blobs(prefix=key, max_results=1, **_ONCE))
                _buckets_seen.add(place)
            return blob

        return self._ask(path, look)

    def _range(self, path: str, generation: int, start: int, stop: int) -> bytes:
        if (data := self._download(path, generation, start, stop)) is None:
            raise InputError(f"{path} was replaced while it was being read. Read it again.")
        return data

    def _download(self, path: str, generation: int, start: int, stop: int) -> bytes | None:
        """The bytes as they are stored, even with a Content-Encoding. None if that generation is gone."""

        def download(bucket: Any, key: str) -> bytes | None:
            blob = bucket.blob(key, generation=generation)
            with suppress(exceptions.NotFound):
                return bytes(blob.download_as_bytes(start=start, end=stop - 1, raw_download=True, **_ONCE))
            return None

        data = self._ask(path, download) if start < stop else b""
        if data is not None and len(data) != stop - start:
            raise InputError(
                f"{path}: {_endpoint()} sent {len(data):,} bytes for a range of {stop - start:,}. If the object has a "
                "Content-Encoding, store it without one."
            )
        return data

    def _put(self, path: str, data: bytes, generation: int | None) -> bool:
        """Writes only over that generation, if one is given. Generation 0 stands for no object."""
        mark, attempts = {_WRITE_ID: uuid.uuid4().hex}, itertools.count()

        def upload(bucket: Any, key: str) -> bool:
            if next(attempts):
                fences.check(path)  # a lease may have run out during the first attempt
            blob = bucket.blob(key)
            blob.metadata = mark
            try:
                blob.upload_from_string(data, "application/octet-stream", if_generation_match=generation, **_ONCE)
            except exceptions.PreconditionFailed:  # if a reply was lost, the retry fails against our own first write
                return bool((stored := bucket.get_blob(key, **_ONCE)) and stored.metadata == mark)
            return True

        return self._ask(path, upload)

    def _ask(self, path: str, request: Callable[[Any, str], T]) -> T:
        """Calls `request(bucket, key)`, and again for a while if the failure may pass."""
        seconds = seconds_in("OIMP_GCS_RETRY_SECONDS", _RETRY_SECONDS, least=0)
        retried = DEFAULT_RETRY.with_timeout(seconds).with_delay(initial=0.2, maximum=2)
        name, key = split_url(path)
        if not re.fullmatch(r"[a-z0-9][a-z0-9._-]*[a-z0-9]", name):
            raise InputError(f"{path} is not a Cloud Storage address. Write it like gs://bucket/folder.")
        try:
            client = _client(self._make_client, _emulator(), os.getpid(), threading.get_ident())
            return cast(T, retried(request)(client.bucket(name), key))
        except InputError:
            raise
        except Exception as error:  # the client passes on the exceptions of several libraries
            raise _refusal(path, error) from None


def _entry(path: str, blob: Any) -> FileInfo:
    return FileInfo(path, blob.size, blob.updated.timestamp())


@lru_cache(maxsize=32)
def _client(make: Callable[[], Any], emulator: str | None, *_: int) -> Any:
    """One for each process and thread, which keeps its connection."""
    return storage.Client.create_anonymous_client() if emulator else make()


def _emulator() -> str | None:
    return os.environ.get("STORAGE_EMULATOR_HOST")


def _endpoint() -> str:
    return f"Cloud Storage at {_emulator()}" if _emulator() else "Cloud Storage"


def _refusal(path: str, error: Exception) -> InputError:
    cause = error.cause if isinstance(error, exceptions.RetryError) else error
    said = str(getattr(cause, "message", cause)).rstrip(".")
    if isinstance(cause, exceptions.NotFound):
        text = f"the bucket {split_url(path)[0]} does not exist in {_endpoint()}. Create it, or check its name."
    elif isinstance(cause, OSError | TransportError):
        text = f"{_endpoint()} does not answer ({type(cause).__name__}). Check the network."
    elif isinstance(cause, exceptions.Unauthorized | exceptions.Forbidden | GoogleAuthError):
        text = f"{_endpoint()} refused the credentials ({said}). Check them, and their roles."
    else:
        text = f"{_endpoint()} failed: {said}."
    return InputError(f"{path}: {text}")
