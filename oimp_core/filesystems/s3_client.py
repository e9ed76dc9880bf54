"""A process's connection to S3, and its failures in plain words."""

import errno
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import boto3
from botocore import exceptions
from botocore.config import Config

from ..errors import InputError
from . import fences
from .objects import split_url

_ATTEMPTS = 3
_CONNECT_SECONDS = 3
_SILENCE_SECONDS = 10
_CREDENTIALS = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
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
        made = boto3.Session().client("s3", config=config)
    except (exceptions.BotoCoreError, ValueError) as error:
        raise InputError(f"the settings for S3 cannot be used: {error}. Check the AWS variables.") from None
    made.meta.events.register("before-parameter-build.s3.PutObject", _note_path)
    made.meta.events.register("request-created.s3.PutObject", _fence_a_retry)
    return made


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
    return InputError(f"{path}: {_endpoint()} answered {code}: {error.response.get('Error', {}).get('Message')}")


def _endpoint() -> str:
    return re.sub(r"//[^/]*@", "//", client().meta.endpoint_url)
