"""Delimited text, in blocks. Arrow splits the usual rows, and `delimited.py` the odd ones, into the same cells."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...ids import Ints
from ..containers.streams import MAX_LINE, TOO_LONG, Chunks, line_blocks
from ..events import BadRecord, Damage, Reject
from .tables import MAX_LINES_IN_ROW, NumberedRow, data_rows, header_name, split_rows, text_lines

BLOCK_ROWS, BLOCK_BYTES = 100_000, 16 << 20
_CAREFUL_BYTES = 16 << 10  # a block that Arrow cannot take is halved down to this size
_PADDING = 12  # bytes around an empty cell, or around a header
_QUOTE, _NEWLINE, _SPACE = b'"\n '


@dataclass
class Block:
    """Rows of a table, all as text."""

    cells: pa.Table
    lines: Ints
    rejects: list[Reject] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Iterator[NumberedRow], width: int) -> "Block":
        """From rows that `data_rows` has passed."""
        numbered = list(rows)
        good = [(line, row + [""] * (width - len(row))) for line, row in numbered if isinstance(row, list)]
        columns = [pa.array([row[at] for _, row in good], pa.string()) for at in range(width)]
        rejects = [Reject(line, str(row)) for line, row in numbered if isinstance(row, BadRecord)]
        return cls(pa.table(columns, _names(width)), np.array([line for line, _ in good], np.int64), rejects)


def row_start(text: bytes, near: int, delimiter: str, *, from_a_start: bool) -> int | None:
    """Where a row surely starts, shortly before `near`. Not every line does, since a cell may hold newlines."""
    end = low = text.rfind(b"\n", 0, near) + 1
    if from_a_start and text.find(b'"', 0, end) < 0:
        return end or None
    for _ in range(2 * MAX_LINES_IN_ROW):
        if not (low := text.rfind(b"\n", 0, max(low - 1, 0)) + 1):
            break
    ends = [low + found.end() for found in re.finditer(b"\n", text[low:end])]
    runs = [run for run in re.compile(b'"+').finditer(text, low, end) if len(run[0]) % 2]
    edges = (delimiter.encode(), b"\n", b"\r", b" ")
    # After a quote that can only close a cell, or after more lines than a row may have, we are outside all quotes.
    closing = (
        at
        for at, run in enumerate(runs)
        if text[run.start() - 1 : run.start()] not in (*edges, b"") and text[run.end() : run.end() + 1] in edges[:3]
    )
    if (last := max(closing, default=None)) is not None:
        outside, runs = runs[last].end(), runs[last + 1 :]
    elif not runs and (from_a_start or low):
        outside = low
    elif from_a_start and not low:
        outside = 0
    else:
        return None
    later = [run.start() for run in runs]
    return next((each for each in reversed(ends) if each > outside and (not later or each <= later[0])), None)


def row_blocks(chunks: Chunks, delimiter: str, row_bytes: float) -> Iterator[bytes]:
    """Blocks of whole rows. On `Damage`, the unfinished line is dropped, so a cut id is never read as a whole one."""
    parts: list[bytes] = []
    usual = min(int(BLOCK_ROWS * row_bytes), BLOCK_BYTES)
    size, skipping, limit = 0, False, 3 * usual // 2  # keeps the last block large enough to show its date order
    try:
        for chunk in chunks:
            if skipping:
                skipping = (end := chunk.find(b"\n")) < 0
                chunk = b"" if skipping else chunk[end + 1 :]
            parts.append(chunk)
            if (size := size + len(chunk)) < limit:
                continue
            text = b"".join(parts)
            cut = row_start(text, usual, delimiter, from_a_start=True) or row_start(
                text, size, delimiter, from_a_start=True
            )
            if not cut and size > MAX_LINE:
                cut = text.rfind(b"\n") + 1
                skipping = size - cut > MAX_LINE
            if cut:
                yield text[:cut]
            if skipping:
                yield TOO_LONG
            parts = [] if skipping else [text[cut or 0 :]]
            size = sum(map(len, parts))
            limit = 3 * usual // 2 if cut or skipping else size + usual
    except Damage:
        text = b"".join(parts)
        yield text[: text.rfind(b"\n") + 1]
        raise
    yield b"".join(parts)


@dataclass
class Splitter:
    header: list[str]
    delimiter: str
    note: Callable[[str], None]

    def split(self, text: bytes, first_line: int) -> Block:
        blocks = list(self._blocks(text, first_line))
        if len(blocks) == 1:
            return blocks[0]
        cells, lines = pa.concat_tables(each.cells for each in blocks), np.concatenate([each.lines for each in blocks])
        if (lines[1:] < lines[:-1]).any():
            order = np.argsort(lines)
            cells, lines = cells.take(order), lines[order]
        return Block(cells, lines, [reject for each in blocks for reject in each.rejects])

    def carefully(self, text: bytes, first_line: int) -> Block:
        lines = enumerate(text_lines([[text]] if text is TOO_LONG else line_blocks([text]), self.note), first_line)
        return Block.of(data_rows(split_rows(lines, self.delimiter, len(self.header)), self.header), len(self.header))

    def _blocks(self, text: bytes, first_line: int) -> Iterator[Block]:
        is_hopeless = text is TOO_LONG or self.delimiter == " "
        if text and not is_hopeless and (blocks := self._by_arrow(text, first_line)):
            yield from blocks
        elif len(text) > _CAREFUL_BYTES and (cut := row_start(text, len(text) // 2, self.delimiter, from_a_start=True)):
            yield from self._blocks(text[:cut], first_line)
            yield from self._blocks(text[cut:], first_line + text.count(b"\n", 0, cut))
        else:
            yield self.carefully(text, first_line)

    def _by_arrow(self, text: bytes, first_line: int) -> list[Block] | None:
        """None unless Arrow is sure to give the same result as `carefully`."""
        text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
        text += b"" if text.endswith(b"\n") else b"\n"
        if b"\r" in text or b"\x1a" in text or (b"\xef" in text and b"\xef\xbb\xbf" in text):
            return None
        is_quoted, starts = self._quoting(text)
        if (is_quoted and starts is None) or not _is_utf8(text):
            return None
        odd: dict[int, str] = {}

        def set_aside(row: csv.InvalidRow) -> str:
            odd[row.number - 1] = row.text
            return "skip"

        names = _names(len(self.header))
        try:
            cells = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
                csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=is_quoted and '"',
                    newlines_in_values=is_quoted,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        rows_read = len(cells) + len(odd)
        if starts is not None and rows_read != len(starts):
            return None
        if any("\n" in row for row in odd.values()) or len(text) > MAX_LINE:
            return None
        lines = first_line + (np.arange(rows_read) if starts is None else starts)
        rows = split_rows(iter([(int(lines[at]), row) for at, row in odd.items()]), self.delimiter, len(names))
        lines = np.delete(lines, list(odd)) if odd else lines
        doubtful = self._may_be_no_data(cells)
        if not odd and not len(doubtful):
            return [Block(cells, lines)]
        looked_at = zip(
            lines[doubtful].tolist(), (list(row.values()) for row in cells.take(doubtful).to_pylist()), strict=True
        )
        usual = np.delete(np.arange(len(cells)), doubtful)
        others = Block.of(data_rows(iter([*rows, *looked_at]), self.header), len(names))
        return [Block(cells.take(usual) if len(doubtful) else cells, lines[usual]), others]

    def _quoting(self, text: bytes) -> tuple[bool, Ints | None]:
        """Whether any cell is quoted and, if all quotes are well formed, each row's first line, counted from 0."""
        if b'"' not in text:
            return False, None
        data, delimiter = np.frombuffer(text, np.uint8), ord(self.delimiter)
        quotes = np.flatnonzero(data == _QUOTE)
        before, after = data[quotes - 1], data[quotes + 1]  # index -1 wraps round to the final newline
        opens = (before == delimiter) | (before == _NEWLINE)
        has_padding = text[0] == _SPACE or b"\n " in text or bytes([delimiter, _SPACE]) in text
        if not opens.any() and not (has_padding and (before == _SPACE).any()):
            return False, None
        closes = (after == delimiter) | (after == _NEWLINE) | (after == _QUOTE)
        if len(quotes) % 2 or not (opens | (before == _QUOTE))[::2].all() or not closes[1::2].all():
            return True, None
        last_lines = np.flatnonzero(np.searchsorted(quotes, np.flatnonzero(data == _NEWLINE)) % 2 == 0)
        starts = np.concatenate(([0], last_lines[:-1] + 1))
        return True, starts if (last_lines - starts).max() <= MAX_LINES_IN_ROW else None

    def _may_be_no_data(self, cells: pa.Table) -> Ints:
        """The rows that may be empty, or the header again."""
        at, name = next((at, name) for at, cell in enumerate(self.header) if (name := header_name(cell)))
        column = cells.column(at)
        is_short = pc.less_equal(pc.binary_length(column), len(name.encode()) + _PADDING)
        if not pc.any(is_short).as_py() or not len(
            rows := pc.indices_nonzero(pc.and_not(is_short, pc.ascii_is_decimal(column)))
        ):
            return np.empty(0, np.int64)
        word = max(re.findall("[a-z0-9]+", name), key=len, default="")
        is_header = pc.match_substring(pc.utf8_lower(column.take(rows)), word)
        empty = rows
        for each in cells.columns:
            empty = empty.filter(pc.equal(pc.utf8_trim_whitespace(each.take(empty)), "").combine_chunks())
        return np.union1d(rows.filter(is_header.combine_chunks()).to_numpy(), empty.to_numpy()).astype(np.int64)


def _is_utf8(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeDecodeError:
        return False


def _names(width: int) -> list[str]:
    return [str(at) for at in range(width)]
