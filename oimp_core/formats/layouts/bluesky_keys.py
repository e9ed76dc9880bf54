"""The time in the key of a Bluesky record.

A key is usually a TID: 13 digits in base 32, of which the first 11 are microseconds since 1970. Whoever made the record
chose it, by their own clock.
"""

import numpy as np
import pyarrow as pa

from ...ids import MISSING, Ints

LEEWAY_MS = 300_000  # by which a new record's key and the server's time for it may differ
_EARLIEST_MS = 1_640_995_200_000  # 2022, the network's first year; an earlier time is a counter or a broken clock
_DIGITS = b"234567abcdefghijklmnopqrstuvwxyz"
_VALUES = bytes(_DIGITS.find(byte) % 256 for byte in range(256))  # 255 for what is no digit
_WIDTH = 13
_WEIGHTS = 32 ** np.arange(10, -1, -1, dtype=np.int64)


def key_times(addresses: pa.Array) -> Ints:
    """In ms, for strings that end in a slash and a key. MISSING where the key is not a TID of a possible time."""
    times = np.full(len(addresses), MISSING)
    _, offsets, text = addresses.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(addresses) + 1, 4 * addresses.offset) if len(addresses) else times
    is_long = np.diff(bounds) > _WIDTH
    if addresses.null_count:
        is_long &= addresses.is_valid().to_numpy(zero_copy_only=False)
    if not len(rows := np.flatnonzero(is_long)):
        return times
    starts = bounds[1:][rows] - _WIDTH
    keys = np.ndarray(text.size - _WIDTH + 1, f"V{_WIDTH}", text, strides=(1,))[starts]  # one begins at every byte
    digits = np.frombuffer(keys.tobytes().translate(_VALUES), np.uint8).reshape(-1, _WIDTH)
    found = digits[:, : len(_WEIGHTS)] @ _WEIGHTS // 1000
    is_tid = (np.frombuffer(text, np.uint8)[starts - 1] == ord("/")) & (found >= _EARLIEST_MS)
    is_tid[np.flatnonzero(digits.ravel() == 255) // _WIDTH] = False
    times[rows[is_tid]] = found[is_tid]
    return times
