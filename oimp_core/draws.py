"""Randomness keyed by what it is for, so that results do not depend on the runner or on the order of work."""

from hashlib import blake2b

import numpy as np

from .ids import Floats, Ints, scramble


def keyed(*key: int | str) -> int:
    """63 random bits that are a function of the key alone."""
    return int.from_bytes(blake2b("\0".join(map(str, key)).encode(), digest_size=8).digest(), "big") >> 1


def uniforms(items: Ints, *key: int | str) -> Floats:
    """One number in [0, 1) for each item, a function of the item and the key alone."""
    bits = scramble(scramble(items).astype(np.int64) ^ keyed(*key))
    return (bits >> np.uint64(11)).astype(np.float64) * 2.0**-53
