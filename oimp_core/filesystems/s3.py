"""S3, and the stores that speak its protocol. Beam's client for it has no conditional write."""

import base64
import errno
import hashlib
import io
import os
import re
import threading
import time
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, BinaryIO, cast
from urllib.parse import urlsplit

import boto3
import botocore.session
from botocore import exceptions
from botocore.config import Config

from ..errors import InputError
from . import fences
from .objects import ConditionalStore, FileInfo, Revision, split_url
from .ranged import FIRST_BYTES, RangedFile

_TRIES = 4  # for what the client does not retry by itself
_KEYS_IN_A_DELETE = 1000
_WRITE_ID = "oimp-write"
_CUT_OFF = (exceptions.IncompleteReadError, exceptions.ResponseStreamingError, exceptions.ReadTimeoutError)
_ATTEMPTS = 3
_CONNECT_SECONDS = 3
_SILENCE_SECONDS = 10
_CREDENTIALS = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")
_ABOUT_CHECKSUMS = re.compile(r"(?i)checksum|crc32|sha256|MissingContent|Content-MD5|aws-chunked|trailer")
_CHECKSUM_ADVICE = (
    "If the store lacks Amazon's newer checksums, set AWS_REQUEST_CHECKSUM_CALCULATION and "
    "AWS_RESPONSE_CHECKSUM_VALIDATION to when_required."
)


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


_making = threading.Lock()


def client() -> Any:
    with _making:
        return _client(os.getpid(), *((name, os.environ[name]) for name in os.environ if name.startswith("AWS_")))


@lru_cache(maxsize=1)
def _client(*_: object) -> Any:
    """Cached, as it takes 0.1 s to make. The arguments force a new client after a fork or a change of settings."""
    attempts = {} if "AWS_MAX_ATTEMPTS" in os.environ else {"total_max_attempts": _ATTEMPTS}
    config = Config(
        connect_timeout=_CONNECT_SECONDS,
        read_timeout=_SILENCE_SECONDS,
        retries={"mode": "standard", **attempts},
        max_pool_connections=64,
    )
    try:
        session = boto3.Session(botocore_session=(settings := botocore.session.get_session()))
        made = session.client("s3", config=config)
        if not re.search(r"\.amazonaws\.com(\.cn)?$", urlsplit(made.meta.endpoint_url).hostname or ""):
            made = _for_another_store(session, config, settings.get_scoped_config())
    except (exceptions.BotoCoreError, ValueError) as error:
        raise InputError(f"the settings for S3 cannot be used: {error}. Check the AWS variables.") from None
    made.meta.events.register("before-parameter-build.s3.PutObject", _note_path)
    made.meta.events.register("request-created.s3.PutObject", _fence_a_retry)
    return made


def _for_another_store(session: Any, config: Config, profile: dict[str, Any]) -> Any:
    """Many stores refuse the checksums that boto3 sends by default, but know Content-MD5. The user's settings hold."""
    unset = [name for name in _CHECKSUM_SETTINGS if f"AWS_{name.upper()}" not in os.environ and name not in profile]
    made = session.client("s3", config=config.merge(Config(**dict.fromkeys(unset, "when_required"))))
    if made.meta.config.request_checksum_calculation == "when_required":
        for operation in ("PutObject", "DeleteObjects"):
            made.meta.events.register(f"before-sign.s3.{operation}", _check_by_md5)
    return made


def _check_by_md5(request: Any, **_: object) -> None:
    """DeleteObjects needs a checksum, and gets a CRC32 from boto3 whatever the settings say."""
    for name in [name for name in request.headers if "checksum" in name.lower()] + ["Content-MD5"]:
        del request.headers[name]
    body = request.data.getvalue() if isinstance(request.data, io.BytesIO) else request.data
    request.headers["Content-MD5"] = base64.b64encode(hashlib.md5(body or b"", usedforsecurity=False).digest()).decode()


def _note_path(params: dict[str, Any], context: dict[str, Any], **_: object) -> None:
    context["oimp_path"] = f"s3://{params['Bucket']}/{params['Key']}"


def _fence_a_retry(request: Any, **_: object) -> None:
    """Check the fences again before a retry, since a lease may have expired during the first attempt."""
    if request.context.get("oimp_was_sent"):
        fences.check(request.context["oimp_path"])
    request.context["oimp_was_sent"] = True


def code_of(error: exceptions.ClientError) -> str:
    return str(error.response.get("Error", {}).get("Code", ""))


@contextmanager
def plain_errors(path: str) -> Iterator[None]:
    try:
        yield
    except exceptions.ClientError as error:
        raise _refusal(path, error) from None
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
        raise InputError(f"{path}: there are no credentials for S3. Set {_CREDENTIALS}.") from None
    except exceptions.SSLError:
        raise InputError(f"{path}: TLS with {_endpoint()} failed. Check AWS_ENDPOINT_URL and AWS_CA_BUNDLE.") from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError):
        raise InputError(
            f"{path}: the object store at {_endpoint()} does not answer. Check AWS_ENDPOINT_URL and the network."
        ) from None
    except exceptions.ParamValidationError:
        raise InputError(f"{path} is not an S3 address. Write it like s3://bucket/folder.") from None
    except exceptions.FlexibleChecksumError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}. {_CHECKSUM_ADVICE}") from None
    except exceptions.BotoCoreError as error:
        raise InputError(f"{path}: {error}") from None


def _refusal(path: str, error: exceptions.ClientError) -> Exception:
    code, status = code_of(error), error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if code == "NoSuchKey":
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    if code == "NoSuchBucket":
        return InputError(
            f"{path}: the bucket {split_url(path)[0]} does not exist at {_endpoint()}. Create it, or check its name."
        )
    if code == "PreconditionFailed":
        return InputError(f"{path} was replaced while it was being read. Read it again.")
    if code in ("ExpiredToken", "InvalidToken") or (status in (401, 403) and code != "InvalidObjectState"):
        return InputError(
            f"{path}: {_endpoint()} refused the credentials ({code}). Check {_CREDENTIALS}, and their permissions."
        )
    said = f"{code}: {error.response.get('Error', {}).get('Message')}"
    if _ABOUT_CHECKSUMS.search(said) and client().meta.config.request_checksum_calculation != "when_required":
        said = f"{said.rstrip('.')}. {_CHECKSUM_ADVICE}"
    return InputError(f"{path}: {_endpoint()} answered {said}")


def _endpoint() -> str:
    return re.sub(r"//[^/]*@", "//", client().meta.endpoint_url)
