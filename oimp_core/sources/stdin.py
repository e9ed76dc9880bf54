"""Standard input as a source. JSON lines and tables are taken as they come; other formats when the pipe ends."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from itertools import chain

from ..errors import InputError
from ..formats.containers import streams
from ..formats.events import Parsed, Receipt
from ..formats.layouts import from_json
from ..formats.layouts.rows import Rows
from ..formats.options import ReadOptions
from ..formats.reader import read_stream
from ..formats.records.json_text import style_of
from ..ids import MISSING
from ..intake.batches import BatchBuilder
from ..intake.filter import filter_for_all, options_for
from ..intake.source import BUSY, IDLE, NO_LIMIT, SOON, SourceReader

_NAME = "standard input"
_QUIET_SECONDS = 0.3


class Pipe:
    """Gives each block to all the campaigns that are listening."""

    def __init__(self, descriptor: int) -> None:
        self.listeners: list[StdinSource] = []
        self._chunks: queue.Queue[bytes] = queue.Queue(64)
        self._pending = b""
        self._header: bytes | None = None  # of a table; empty for JSON lines
        self._lines = 0
        self._whole: Iterator[Parsed] | None = None
        self._heard = time.monotonic()
        self._failure: InputError | None = None
        self._eof = self.has_ended = False
        self.read_error: str | None = None
        threading.Thread(target=self._pump, args=[descriptor], daemon=True).start()

    @property
    def is_quiet(self) -> bool:
        return self._chunks.empty() and time.monotonic() - self._heard > _QUIET_SECONDS

    @property
    def is_within_a_document(self) -> bool:
        return bool(self._whole) and not self.has_ended

    def poll(self) -> bool:
        """Returns whether any input came. Unreadable input raises its error for every listener."""
        try:
            came = not (self._failure or self.has_ended) and self._read_on()
        except InputError as error:
            self._failure = error
        if self._failure:
            raise self._failure
        return came

    @property
    def _options(self) -> ReadOptions:
        return options_for([each.builder.filter for each in self.listeners])

    def _read_on(self) -> bool:
        if self._whole:
            if parsed := next(self._whole, None):
                self._take(parsed)
            self.has_ended = parsed is None
            return True
        fresh = self._fetch(0)
        if not (fresh or self._eof):
            return False
        for each in self.listeners:
            each.builder.config.refresh()
        self._pending += fresh
        if self._eof and self.read_error:  # its last line may be cut within an id
            self._pending = self._pending[: self._pending.rfind(b"\n") + 1]
        if self._header is None:
            if b"\n" not in self._pending.lstrip() and not self._eof and len(self._pending) < streams.MAX_LINE:
                return True
            self._recognise()
        stop = (
            len(self._pending) if self._eof or len(self._pending) > streams.MAX_LINE else self._pending.rfind(b"\n") + 1
        )
        if not self._whole and stop and (self._eof or not self._header or self._pending[:stop].count(b'"') % 2 == 0):
            block, self._pending = self._pending[:stop], self._pending[stop:]
            self._read_block(block)
        self.has_ended = self._eof and not self._whole
        return True

    def _pump(self, descriptor: int) -> None:
        try:
            while chunk := os.read(descriptor, streams.CHUNK):
                self._chunks.put(chunk)
        except OSError as error:
            self.read_error = f"{_NAME} cannot be read to its end: {error.strerror}. Send the data again."
        self._chunks.put(b"")

    def _fetch(self, seconds: float | None) -> bytes:
        parts: list[bytes] = []
        try:
            while not self._eof and len(parts) < 64:
                parts.append(self._chunks.get(block=not parts, timeout=seconds))
                self._eof, self._heard = not parts[-1], time.monotonic()
        except queue.Empty:
            pass
        return b"".join(parts)

    def _recognise(self) -> None:
        first = self._pending[: self._pending.find(b"\n", len(self._pending) - len(self._pending.lstrip())) + 1]
        options, self._header = self._options, b""
        if not self._pending.strip() or (first.rstrip().endswith(b"}") and style_of(first)):
            return
        alone = [parsed.receipt for parsed in read_stream(iter([first]), _NAME, options, named=False)]
        if b"\0" not in first and all(receipt.formats and not any(receipt.formats.values()) for receipt in alone):
            self._header, self._pending, self._lines = first, self._pending[len(first) :], 1
        else:
            rest = chain([self._pending], iter(lambda: self._fetch(None), b""))
            self._whole = read_stream(rest, _NAME, options, named=True)

    def _read_block(self, block: bytes) -> None:
        options = self._options
        if self._header:
            batches = read_stream(iter([self._header + block]), _NAME, options, named=True)
        else:
            batches = from_json.read_lines(streams.line_blocks([block]), Rows(Receipt(_NAME), options))
        for parsed in batches:
            for reject in parsed.receipt.rejects:
                reject.line += self._lines - bool(self._header)
            self._take(parsed)
        self._lines += block.count(b"\n")

    def _take(self, parsed: Parsed) -> None:
        shares = filter_for_all(parsed.events, [each.builder.filter for each in self.listeners])
        for listener, share in zip(self.listeners, shares, strict=True):
            listener.builder.take(share)
            listener.builder.account(parsed.receipt)
            if share.span:
                listener.in_order_to = share.span.complete_to(listener.builder.schedule.grace_ms)


class StdinSource(SourceReader):
    def __init__(self, pipe: Pipe, builder: BatchBuilder) -> None:
        if any(each.builder.filter.options != builder.filter.options for each in pipe.listeners):
            raise InputError("campaigns that share standard input need the same [input] in campaign.toml.")
        self.builder: BatchBuilder = builder
        self._pipe, self.in_order_to = pipe, MISSING
        pipe.listeners.append(self)

    def poll(self) -> float:
        pipe, came = self._pipe, self._pipe.poll()
        if pipe.read_error and pipe.has_ended:
            self.builder.state.problems = [pipe.read_error]
        self.limit_ms = NO_LIMIT if (pipe.has_ended or pipe.is_quiet) and not pipe.read_error else self.in_order_to
        return BUSY if came else IDLE if pipe.is_quiet else SOON

    def drained(self, since: float) -> bool:
        return not self._pipe.is_within_a_document

    def at_rest(self, since: float) -> bool:
        return self._pipe.has_ended

    def close(self) -> None:
        self._pipe.listeners.remove(self)
