"""Ids as 64-bit keys, and their hashes: for shards, and for randomness that no runner or order of work can change."""

from hashlib import blake2b
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

MISSING = -(2**63)  # stands for null in packed arrays; no id has this key


Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def key_of(text: str) -> int:
    """A numeric id is its own key. Any other gets a negative hash, so the two kinds never collide."""
    if len(text) < 20 and text.isascii() and text.isdigit() and (text[0] != "0" or text == "0") and int(text) < 2**63:
        return int(text)
    digest = int.from_bytes(blake2b(text.encode("utf-8", "replace"), digest_size=8).digest(), "big")
    return -max(digest >> 1, 1)


def text_keys(texts: list[bytes]) -> Ints:
    """`key_of` for many ids that are no numbers, in a loop that runs no Python."""
    blank, parts = blake2b(digest_size=8), []
    for start in range(0, len(texts), 512):  # few enough that the hashes' state stays in the processor's cache
        some = texts[start : start + 512]
        hashes = list(map(blake2b.copy, repeat(blank, len(some))))  # cheaper than making them anew
        any(map(blake2b.update, hashes, some))
        parts.append(b"".join(map(blake2b.digest, hashes)))
    digests = np.frombuffer(b"".join(parts), ">u8")
    keys: Ints = -np.maximum(digests >> np.uint64(1), 1).astype(np.int64)
    return keys


def scramble(keys: Ints) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser. Tweet ids have regular low bits, and would crowd a few shards without it."""
    bits = keys.astype(np.uint64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def scrambled(key: int) -> int:
    """`scramble`, for one key."""
    bits = key % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def shard_of(keys: Ints, shards: int) -> Ints:
    """Checkpointed state is laid out by this function, so it must never change."""
    return ((scramble(keys) >> np.uint64(32)) % np.uint64(shards)).astype(np.int64)


def distinct(keys: Ints) -> Ints:
    """The keys, sorted and without repeats. Sorting is several times faster than np.unique's hash table."""
    ordered = np.sort(keys)
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))] if len(ordered) else ordered


def joined(parts: list[Ints]) -> Ints:
    return np.concatenate(parts) if parts else np.empty(0, np.int64)


def among(keys: Ints, ordered: Ints) -> NDArray[np.bool_]:
    """Which of the keys are in the sorted array."""
    if not len(ordered):
        return np.zeros(len(keys), bool)
    found: NDArray[np.bool_] = ordered.take(ordered.searchsorted(keys), mode="clip") == keys
    return found


def stable_order(numbers: NDArray[np.integer]) -> Ints:
    """`np.argsort(kind="stable")` for numbers under 2**31, by way of the plain sort, which is several times faster."""
    return np.sort(numbers.astype(np.int64) << 32 | np.arange(len(numbers))) & 0xFFFFFFFF


def keyed(*key: int | str) -> int:
    """63 random bits that are a function of the key alone."""
    return int.from_bytes(blake2b("\0".join(map(str, key)).encode(), digest_size=8).digest(), "big") >> 1


def uniforms(items: Ints, *key: int | str) -> Floats:
    """One number in [0, 1) for each item, a function of the item and the key alone."""
    bits = scramble(scramble(items).astype(np.int64) ^ keyed(*key))
    return (bits >> np.uint64(11)).astype(np.float64) * 2.0**-53
