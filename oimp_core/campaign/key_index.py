"""A hash table for whole arrays of keys. It needs a quarter of a dict's memory, and no Python loop over users."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ids import Ints, scramble, scrambled

_FREE = -1
_FEW = 32


def grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    """The array, padded with zeros to hold `size` entries. It grows by half, so appends are amortised O(1)."""
    if size <= len(array):
        return array
    larger = np.zeros(max(size, len(array) * 3 // 2), array.dtype)
    larger[: len(array)] = array
    return larger


class KeyIndex:
    """Numbers 64-bit keys 0, 1, 2... as they are first seen."""

    def __init__(self, known: Ints | None = None) -> None:
        """`known` keys are sorted and distinct. They are searched in place, since hashing millions takes seconds."""
        self._known = np.zeros(0, np.int64) if known is None else known
        self._later = _Table()

    @property
    def size(self) -> int:
        return len(self._known) + self._later.size

    def add(self, keys: Ints) -> Ints:
        """The number of each of these distinct keys. The new ones get the numbers from `size` up."""
        if not len(self._known):
            return self._later.add(keys)
        numbers = self._known.searchsorted(keys)
        others = np.flatnonzero(self._known.take(numbers, mode="clip") != keys)
        numbers[others] = len(self._known) + self._later.add(keys[others])
        return numbers


class _Table:
    def __init__(self) -> None:
        self.size = 0
        self._keys = np.zeros(256, np.int64)
        self._cells = np.full(1024, _FREE, np.int32)

    def add(self, keys: Ints) -> Ints:
        if len(keys) <= _FEW and 2 * (self.size + len(keys)) <= len(self._cells):
            return self._add_few(keys)
        numbers = self._find(keys)
        new = np.flatnonzero(numbers == _FREE)
        first, self.size = self.size, self.size + len(new)
        numbers[new] = np.arange(first, self.size)
        self._keys = grown(self._keys, self.size)
        self._keys[first : self.size] = keys[new]
        if 2 * self.size > len(self._cells):
            self._cells, first = np.full(1 << (2 * self.size).bit_length(), _FREE, np.int32), 0
        self._place(np.arange(first, self.size))
        return numbers

    def _add_few(self, keys: Ints) -> Ints:
        """Like `add`, but one key at a time, which is faster than thirty NumPy calls when there are few keys."""
        self._keys = grown(self._keys, self.size + len(keys))
        cells, known, numbers = self._cells.data, self._keys.data, []
        for key in keys.tolist():
            cell = scrambled(key) % len(cells)
            while (number := cells[cell]) != _FREE and known[number] != key:
                cell = (cell + 1) % len(cells)
            if number == _FREE:
                number = cells[cell] = self.size
                known[number], self.size = key, self.size + 1
            numbers.append(number)
        return np.array(numbers, np.int64)

    def _home(self, keys: Ints) -> Ints:
        return scramble(keys).astype(np.int64) & (len(self._cells) - 1)

    def _find(self, keys: Ints) -> Ints:
        numbers = np.full(len(keys), _FREE, np.int64)
        todo, cells = np.arange(len(keys)), self._home(keys)
        while len(todo):
            held = self._cells[cells]
            taken = held != _FREE
            hit = taken & (self._keys[held] == keys[todo])
            numbers[todo[hit]] = held[hit]
            onward = taken & ~hit
            todo, cells = todo[onward], (cells[onward] + 1) & (len(self._cells) - 1)
        return numbers

    def _place(self, numbers: Ints) -> None:
        cells = self._home(self._keys[numbers])
        while len(numbers):
            free = self._cells[cells] == _FREE
            self._cells[cells[free]] = numbers[free]  # of several that want one cell, one gets it
            onward = self._cells[cells] != numbers
            numbers, cells = numbers[onward], (cells[onward] + 1) & (len(self._cells) - 1)
