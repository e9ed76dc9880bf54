"""S3, and the stores that speak its protocol. Beam's client for it has no conditional write."""

import time
import uuid
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO, cast

from botocore import exceptions

from ..errors import InputError
from . import fences
from .objects import ConditionalStore, FileInfo, Revision, split_url
from .ranged import FIRST_BYTES, RangedFile
from .s3_client import client, code_of, plain_errors

_TRIES = 4  # for what the client does not retry by itself
_KEYS_IN_A_DELETE = 1000
_WRITE_ID = "oimp-write"
_CUT_OFF = (exceptions.IncompleteReadError, exceptions.ResponseStreamingError, exceptions.ReadTimeoutError)


class S3Files(ConditionalStore):
    def open(self, path: str) -> BinaryIO:
        head, answer = _first_bytes(path, FIRST_BYTES)
        return cast(BinaryIO, RangedFile(head, _size(answer), partial(_range, path, answer["ETag"])))

    def is_object(self, path: str) -> bool:
        return self.entry(path) is not None

    def entry(self, path: str) -> FileInfo | None:
        answer = _about(path)
        return _entry(path, _size(answer), answer) if answer else None

    def starting_with(self, prefix: str) -> list[FileInfo]:
        bucket, key = split_url(prefix)
        with plain_errors(prefix):
            pages = client().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key)
            items = (item for page in pages for item in page.get("Contents", ()))
            return [_entry(f"s3://{bucket}/{item['Key']}", item["Size"], item) for item in items]

    def write(self, path: str, data: bytes, *, replace: bool, durable: bool) -> bool:
        """S3 shows an object only whole, and answers only once it is durable."""
        if not replace:
            return self.swap(path, data, None)
        with plain_errors(path):
            client().put_object(**_address(path), Body=data)
        return True

    def revision(self, path: str) -> Revision | None:
        try:
            with plain_errors(path):
                data, answer = _get(path)
        except FileNotFoundError:
            return None
        return Revision(data, answer["ETag"], answer["LastModified"].timestamp())

    def swap(self, path: str, data: bytes, tag: str | None) -> bool:
        condition, write_id = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}, uuid.uuid4().hex
        with plain_errors(path):
            for attempt in range(_TRIES):
                try:
                    client().put_object(**_address(path), Body=data, Metadata={_WRITE_ID: write_id}, **condition)
                    return True
                except exceptions.ClientError as error:
                    if code_of(error) in ("PreconditionFailed", "NoSuchKey"):
                        # If a reply was lost, the retry fails against our own first write. The write id shows that;
                        # equal bytes could also come from another writer.
                        stored = (_about(path) or {}).get("Metadata", {})
                        return (_WRITE_ID, write_id) in ((name.lower(), value) for name, value in stored.items())
                    if code_of(error) != "ConditionalRequestConflict":  # with a write that is still under way
                        raise
                time.sleep(0.1 * 2**attempt)
                fences.check(path)
        raise InputError(f"{path} cannot be written, since others keep writing it. Run the command again.")

    def delete(self, paths: Sequence[str]) -> None:
        with plain_errors(paths[0]):
            if len(paths) == 1:
                client().delete_object(**_address(paths[0]))
                return
            bucket, keys = split_url(paths[0])[0], [{"Key": split_url(path)[1]} for path in paths]
            for start in range(0, len(keys), _KEYS_IN_A_DELETE):
                some = {"Objects": keys[start : start + _KEYS_IN_A_DELETE], "Quiet": True}
                for failure in client().delete_objects(Bucket=bucket, Delete=some).get("Errors", ()):
                    raise InputError(f"s3://{bucket}/{failure['Key']} cannot be removed: {failure['Code']}.")


def _address(path: str) -> dict[str, str]:
    bucket, key = split_url(path)
    return {"Bucket": bucket, "Key": key}


def _get(path: str, **options: str) -> tuple[bytes, dict[str, Any]]:
    tries_left = _TRIES
    while True:
        answer = client().get_object(**_address(path), **options)
        try:
            return answer["Body"].read(), answer
        except _CUT_OFF:
            if not (tries_left := tries_left - 1):
                raise


def _first_bytes(path: str, count: int) -> tuple[bytes, dict[str, Any]]:
    with plain_errors(path):
        try:
            return _get(path, Range=f"bytes=0-{count - 1}")
        except exceptions.ClientError as error:
            if code_of(error) != "InvalidRange":  # every range is invalid for an empty object
                raise
        return _get(path)


def _about(path: str) -> dict[str, Any] | None:
    """The object's metadata, or None. Uses GET, since HEAD cannot tell a missing key from a missing bucket."""
    try:
        return _first_bytes(path, 1)[1]
    except FileNotFoundError:
        return None


def _range(path: str, tag: str, start: int, stop: int) -> bytes:
    with plain_errors(path):
        return _get(path, Range=f"bytes={start}-{stop - 1}", IfMatch=tag)[0]


def _size(answer: dict[str, Any]) -> int:
    return int(answer["ContentRange"].rpartition("/")[2] if "ContentRange" in answer else answer["ContentLength"])


def _entry(path: str, size: int, facts: dict[str, Any]) -> FileInfo:
    """S3 times are whole seconds. A fraction made from the ETag lets an inbox notice a rewrite within one second."""
    fraction = zlib.crc32(facts.get("ETag", "").encode()) / 2**32
    return FileInfo(path, size, int(facts["LastModified"].timestamp()) + fraction)
