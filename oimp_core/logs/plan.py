"""Turns the user's INPUT into even shares of work."""

import os
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from .. import files
from ..errors import InputError, printable
from ..formats.containers import archives
from ..formats.containers.encodings import wide_encoding
from ..formats.containers.streams import HEAD
from ..formats.events import Receipt, nothing
from ..formats.layouts.rows import BATCH_ROWS
from ..formats.options import ReadOptions
from ..formats.reader import Piece, read_stream
from ..formats.records.json_text import style_of
from . import store
from .summary import Fault, Summary, merge

SHARE_BYTES = 128 << 20
_LOOK_INSIDE_FROM = 1 << 20
_ROWS_PER_BUCKET = 1_000_000
_MAX_BUCKETS = 4096
_PARALLEL_FROM_SECONDS = 3


@dataclass
class Plan:
    shares: list[list[Piece]] = field(default_factory=list)
    inherited: Summary = field(default_factory=Summary)  # faults that earlier ingests met
    rows: float = 0  # rough guesses, which only size the job
    seconds: float = 0
    pseudonym_keys: set[str | None] = field(default_factory=set)  # None for real ids
    exact_names: bool = False  # an earlier ingest among the inputs was read so

    @property
    def pieces(self) -> list[Piece]:
        return [piece for share in self.shares for piece in share]

    @property
    def bytes(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def is_large(self) -> bool:
        return self.seconds > _PARALLEL_FROM_SECONDS

    def buckets(self, workers: int) -> int:
        return min(workers * (1 + int(self.rows / _ROWS_PER_BUCKET / workers)), _MAX_BUCKETS)


def plan_reading(
    inputs: Sequence[str], options: ReadOptions, workers: int, names: dict[str, str] | None = None
) -> Plan:
    """`names` gives a path the name that messages are to use."""
    plan = Plan()
    found: dict[bytes, Piece] = {}
    for given in inputs:
        for piece in _files_of(given, plan):
            found.setdefault(
                piece.path, Piece(piece.path, (names or {}).get(given, piece.name), piece.size, piece.named)
            )
    if len(plan.pseudonym_keys) > 1:
        raise InputError(
            "the inputs are not all pseudonymized under one key, so a user would count twice. Ingest them alike."
        )
    plan.inherited.files = len(found)
    total = sum(piece.size for piece in found.values())
    share_bytes = max(min(SHARE_BYTES, total // (4 * workers)), 4 << 20)
    pieces = []
    for piece in found.values():
        starts, bytes_per_row, bytes_per_second = _look_inside(piece, options)
        plan.rows += piece.size / bytes_per_row
        plan.seconds += piece.size / bytes_per_second + 0.002
        parts = -(-piece.size // share_bytes) if starts else 1
        nearest = {starts[bisect_right(starts, piece.size * part // parts) - 1] for part in range(1, parts)}
        spans = list(pairwise(sorted({0, *nearest, piece.size})))
        pieces += [Piece(piece.path, piece.name, b - a, span=(a, b)) for a, b in spans] if len(spans) > 1 else [piece]
    room = 0
    for piece in sorted(pieces, key=lambda piece: -piece.size):  # largest first, so that workers finish together
        cost = piece.size + (1 << 16)  # opening a file takes time, too
        if cost > room:
            plan.shares.append([])
            room = share_bytes
        plan.shares[-1].append(piece)
        room -= cost
    return plan


def _files_of(given: str, plan: Plan) -> list[Piece]:
    entries = files.match(given)
    if not entries:
        what = "holds no files" if not files.is_url(given) and os.path.isdir(given) else "does not exist"
        raise InputError(f"{given} {what}. Check the path; INPUT is a file, a folder, a glob, a URL or -.")
    sizes = {entry.path: entry.size for entry in entries}
    keys: dict[str, str | None] = {}
    for path in list(sizes):
        if os.path.basename(path) == store.MANIFEST:
            folder = os.path.dirname(path) or "."
            manifest = store.open_manifest(folder)
            if store.needs_exact_names(folder, manifest):
                plan.exact_names = True
                remark = "It keeps links and handles as they were spelt, so all input is read as with --exact-names."
                plan.inherited = merge([plan.inherited, Summary(notes=[Fault(printable(folder), 0, remark)])])
            ours = tuple(path.removesuffix(store.MANIFEST) + name for name in ("rejected/", store.MANIFEST))
            sizes = {other: size for other, size in sizes.items() if not other.startswith(ours)}
            keys |= {f"{folder}/{part}": manifest.pseudonym_key for part in manifest.parts}
            if faults := manifest.summary:
                kept = ("rejected", "rejects", "damaged_files", "damage")
                plan.inherited = merge([plan.inherited, Summary(**{name: getattr(faults, name) for name in kept})])
    for folder in {os.path.dirname(os.path.dirname(path)) for path in sizes if path.endswith(".parquet")}:
        if files.exists(os.path.join(folder, store.MANIFEST)):
            store.open_manifest(folder or ".")  # a part of an unfinished ingest must not pass for a log either
    plan.pseudonym_keys |= {keys.get(path) for path in sizes if path in keys or not keys}
    return [
        Piece(os.fsencode(files.absolute(path)), printable(path), size, named=path == given)
        for path, size in sizes.items()
    ]


def _look_inside(piece: Piece, options: ReadOptions) -> tuple[Sequence[int], float, float]:
    """Where the file can be split, and about how many of its bytes make a row, and a second of reading."""
    if piece.size < _LOOK_INSIDE_FROM:
        return (), 100, 50e6
    try:
        head = files.read(os.fsdecode(piece.path), 0, _LOOK_INSIDE_FROM)
        if archives.is_tar(head) or archives.is_zip(head):
            with files.open_file(os.fsdecode(piece.path)) as file:
                return archives.member_starts(file, head), 200, 5e6
        batches = read_stream(iter([head]), piece.name, options, named=False)
        first = next(batches, nothing(Receipt(piece.name)))
    except OSError as error:
        raise InputError(f"{piece.name} cannot be read: {error.strerror or error}.") from None
    except InputError:  # the real reading will report it, if it is not due to the cut
        return (), 8, 5e6
    bytes_per_row = max(len(head) / len(first.events), 8) if 0 < len(first.events) < BATCH_ROWS else 8
    is_lines = (
        style_of(head[:HEAD]) == "lines"
        and head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{")
        and b"\n" in head
        and not (wide_encoding(head) or options.encoding)
    )
    rate = 300e6 if is_lines else 3e6 if head.startswith(b"BZh") else 30e6
    return (
        range(piece.size if is_lines and first.receipt.formats else 0),
        bytes_per_row,
        min(rate, bytes_per_row * 500e3),
    )
