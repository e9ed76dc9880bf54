"""A remote file, read in ranges of bytes."""

import io
from collections.abc import Callable
from types import TracebackType

from ..errors import InputError

FIRST_BYTES = 1 << 16
_MOST_AHEAD = 8 << 20


class RangedFile(io.BufferedIOBase):
    def __init__(self, head: bytes, size: int, fetch: Callable[[int, int], bytes]) -> None:
        """`fetch(start, stop)` gives those bytes."""
        self._size, self._fetch = size, fetch
        self._block, self._start, self._position = head, 0, 0
        self._failure: InputError | OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("a seek to before the start of the file")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._position + size, self._size)
        data = self._held(self._position, stop)
        if (start := self._position + len(data)) < stop:
            self._load(start, stop)
            data += self._held(start, stop)
        self._position += len(data)
        return data

    read1 = read

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        """Raise a failed fetch again: archive readers treat any error as a damaged file, which would hide an outage."""
        self.close()
        if self._failure and (error is None or isinstance(error, Exception)):
            raise self._failure

    def _held(self, start: int, stop: int) -> bytes:
        return self._block[start - self._start : stop - self._start] if self._start <= start < stop else b""

    def _load(self, start: int, stop: int) -> None:
        if self._failure:
            raise self._failure
        is_in_order = start == self._start + len(self._block)
        ahead = min(2 * len(self._block), _MOST_AHEAD) if is_in_order else FIRST_BYTES
        try:
            self._block, self._start = self._fetch(start, min(max(stop, start + ahead), self._size)), start
        except (InputError, OSError) as error:
            self._failure = error
            raise
