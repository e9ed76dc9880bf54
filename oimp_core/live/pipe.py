"""Standard input as a source. JSON lines and tables are taken as they come; other formats when the pipe ends."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from itertools import chain

from ..formats.containers import streams
from ..formats.events import Parsed, Receipt
from ..formats.layouts import from_json
from ..formats.layouts.rows import Rows
from ..formats.reader import read_stream
from ..formats.records.json_text import style_of
from ..ids import MISSING
from .clock import complete_to
from .intake import Intake
from .reader import NO_LIMIT

_NAME = "standard input"
_QUIET_SECONDS = 0.3


class Pipe:
    def __init__(self, descriptor: int, intake: Intake) -> None:
        self._intake = intake
        self._chunks: queue.Queue[bytes] = queue.Queue(64)
        self._pending = b""
        self._header: bytes | None = None  # of a table; empty for JSON lines
        self._lines = 0
        self._whole: Iterator[Parsed] | None = None
        self._heard = time.monotonic()
        self._in_order_to = MISSING
        self._eof = self._ended = False
        threading.Thread(target=self._pump, args=[descriptor], daemon=True).start()

    @property
    def limit_ms(self) -> int:
        quiet = self._chunks.empty() and time.monotonic() - self._heard > _QUIET_SECONDS
        return NO_LIMIT if self._ended or quiet else self._in_order_to

    def poll(self, seconds: float) -> None:
        if self._whole:
            if parsed := next(self._whole, None):
                self._take(parsed)
            self._ended = parsed is None
            return
        fresh = self._fetch(seconds)
        self._pending += fresh
        if self._header is None:
            if b"\n" not in self._pending.lstrip() and not self._eof and len(self._pending) < streams.MAX_LINE:
                return
            self._recognise()
        stop = (
            len(self._pending) if self._eof or len(self._pending) > streams.MAX_LINE else self._pending.rfind(b"\n") + 1
        )
        if not self._whole and stop and (self._eof or not self._header or self._pending[:stop].count(b'"') % 2 == 0):
            block, self._pending = self._pending[:stop], self._pending[stop:]
            self._read_block(block)
        self._ended = self._eof and not self._whole

    def drained(self, since: float) -> bool:
        return self._ended or not self._whole

    def at_rest(self, since: float) -> bool:
        return self._ended

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _pump(self, descriptor: int) -> None:
        while chunk := os.read(descriptor, streams.CHUNK):
            self._chunks.put(chunk)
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
        options, self._header = self._intake.sieve.options, b""
        if not self._pending.strip() or (first.rstrip().endswith(b"}") and style_of(first)):
            return
        alone = [parsed.receipt for parsed in read_stream(iter([first]), _NAME, options, named=False)]
        if b"\0" not in first and all(receipt.formats and not any(receipt.formats.values()) for receipt in alone):
            self._header, self._pending, self._lines = first, self._pending[len(first) :], 1
        else:
            rest = chain([self._pending], iter(lambda: self._fetch(None), b""))
            self._whole = read_stream(rest, _NAME, options, named=True)

    def _read_block(self, block: bytes) -> None:
        options = self._intake.sieve.options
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
        if len(times := self._intake.take(parsed.events)):
            self._in_order_to = complete_to(times, self._intake.schedule.grace_ms)
        self._intake.account(parsed.receipt)
