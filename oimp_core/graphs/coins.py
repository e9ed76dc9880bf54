"""Random numbers for the kernels. Each is a function of a key and a counter, and of no earlier draw."""

import numpy as np
from numba import njit


@njit(inline="always")
def mixed(key: int, counter: int) -> int:
    """SplitMix64."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@njit(inline="always")
def coin(key: int, counter: int) -> float:
    """Uniform in [0, 1)."""
    return float(mixed(key, counter)) * 2.0**-53
