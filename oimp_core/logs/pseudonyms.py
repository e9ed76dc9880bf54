"""Replaces retweeters' ids by keyed hashes. Without the key, no one can reverse them or test a guessed id."""

import os
from collections.abc import Iterable
from dataclasses import replace
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..formats.events import with_columns
from ..ids import Ints
from .activations import Resolved

KEY_VARIABLE = "OIMP_PSEUDONYM_KEY"
_MIN_KEY_LENGTH = 16


def _keyed_hash() -> "blake2b":
    """Each worker reads the key from its own environment, so that the key is never stored in a job's graph."""
    secret = os.environ.get(KEY_VARIABLE, "")
    if len(secret) < _MIN_KEY_LENGTH:
        raise InputError(
            f"--pseudonymize needs a secret of {_MIN_KEY_LENGTH} characters or more in {KEY_VARIABLE}. "
            "Every worker needs it. Keep it: logs can be joined only under the same key."
        )
    return blake2b(key=blake2b(secret.encode("utf-8", "surrogateescape")).digest(), digest_size=8)


def fingerprint() -> str:
    """A short hash that tells keys apart without revealing them."""
    return _keyed_hash().hexdigest()[:8]


def pseudonymized(resolved: Resolved) -> Resolved:
    """Authors keep their ids, in their self-retweets too."""
    return replace(resolved, activations=_hashed(resolved.activations), unattributed=_hashed(resolved.unattributed))


def pseudonyms_of(keys: Iterable[int]) -> Ints:
    keyed, digests = _keyed_hash(), []
    for key in keys:
        digest = keyed.copy()
        digest.update(key.to_bytes(8, "big", signed=True))
        digests.append(digest.digest())
    return (np.frombuffer(b"".join(digests), ">u8") >> np.uint64(1)).astype(np.int64)


def _hashed(pairs: pa.Table) -> pa.Table:
    users = pairs["user"].combine_chunks().dictionary_encode()
    hashes = pa.array(pseudonyms_of(users.dictionary.to_pylist()))
    return with_columns(pairs, user=hashes.take(users.indices), user_text=pa.nulls(len(pairs), pa.string()))
