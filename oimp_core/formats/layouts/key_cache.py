"""The keys of the text ids that this process has met, so that each is checked and hashed about once."""

import threading
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...ids import Ints, scramble

MIN_ROWS = 4096  # for fewer, the cache's fixed costs outweigh its gain
_IDLE_ROWS = 100_000  # a process that meets no more than these, as in a sample, needs no cache
_BYTES = 48 << 20
_MAX_WORDS = 12  # of 8 bytes; a longer text is not cached
_AT_ONCE = 4096  # rows whose words fit in the processor's cache
_FACTORS = scramble(np.arange(1, _MAX_WORDS + 1)) | np.uint64(1)
# By a text's length. No byte of UTF-8 is 255, so texts that differ still differ when padded.
_PADDING = (
    (255 * (np.arange(8 * _MAX_WORDS) >= np.arange(8 * _MAX_WORDS + 1)[:, None])).astype(np.uint8).view(np.uint64)
)

Words = NDArray[np.uint64]


class KeyCache:
    """A text has one slot, until another evicts it. The slot holds the whole text, so a hit is never wrong."""

    def __init__(self) -> None:
        self._slots: Words = np.zeros((1, 1), np.uint64)  # each is the words of a text, and then its key
        self._lock, self._offered = threading.Lock(), 0

    def get(self, texts: pa.Array) -> Ints:
        """0 for a text that is not known."""
        keys = np.zeros(len(texts), np.int64)
        with self._lock:
            for rows, words, places in self._located(texts):
                found = self._slots.take(places, axis=0)
                differences = np.bitwise_or.reduce((found[:, :-1] ^ words).T.copy())
                keys[rows] = np.where(differences, 0, found[:, -1].view(np.int64))
        return keys

    def put(self, texts: pa.Array, keys: Ints) -> None:
        with self._lock:
            lengths, self._offered = np.diff(_bounds(texts)), self._offered + len(texts)
            if self._offered < _IDLE_ROWS:
                return
            if (width := -(-lengths[lengths <= 8 * _MAX_WORDS].max(initial=0) // 8) + 1) > self._slots.shape[1]:
                self._slots = np.zeros((_BYTES // (8 * width), width), np.uint64)
            slots = self._slots.view(f"V{self._slots[0].nbytes}").ravel()
            for rows, words, places in self._located(texts):
                slots[places] = np.column_stack((words, keys[rows].view(np.uint64))).view(slots.dtype).ravel()

    def _located(self, texts: pa.Array) -> Iterator[tuple[Ints, Words, Ints]]:
        """The rows whose texts fit in a slot, those texts as words, and their slots."""
        bounds, width = _bounds(texts), self._slots.shape[1] - 1
        lengths, is_valid = np.diff(bounds), texts.is_valid().to_numpy(zero_copy_only=False)
        fitting = np.flatnonzero((lengths > 0) & (lengths <= 8 * width) & is_valid)
        if not len(fitting):
            return
        content = np.append(
            np.frombuffer(texts.buffers()[2], np.uint8)[bounds[0] : bounds[-1]], np.zeros(8 * width, np.uint8)
        )
        windows = np.ndarray(bounds[-1] - bounds[0], f"V{8 * width}", content, strides=(1,))  # one begins at every byte
        padding = _PADDING[:, :width].copy()
        for start in range(0, len(fitting), _AT_ONCE):
            rows = fitting[start : start + _AT_ONCE]
            words = windows[bounds[rows] - bounds[0]].view(np.uint64).reshape(-1, width)
            words |= padding.take(lengths[rows], axis=0)
            hashes = scramble(words @ _FACTORS[:width]) >> np.uint64(32)
            yield rows, words, (hashes * np.uint64(len(self._slots)) >> np.uint64(32)).view(np.int64)


def _bounds(texts: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)
