"""Turns the user's INPUT into even shares of work."""

import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import pyarrow as pa

from .. import files
from ..errors import InputError, Message, printable
from ..formats.containers import archives
from ..formats.containers.archives import PARQUET, is_plain_text
from ..formats.containers.streams import HEAD, as_utf8, wide_encoding
from ..formats.events import Damage
from ..formats.kinds import plural
from ..formats.layouts import collected
from ..formats.layouts.from_tables import SAMPLE, delimiter_of
from ..formats.options import RULES, ReadOptions
from ..formats.reader import Piece, read_stream
from ..formats.records import parquet
from ..formats.records.blocks import row_start
from ..formats.records.json_text import style_of
from . import delta, store
from .summary import Fault, Summary, merge

SHARE_BYTES = 128 << 20
_ROWS_PER_BUCKET = 1_000_000
_EVENT_BYTES = 64  # with numeric ids; an event with long texts counts as several rows
_BATCHES_LOOKED_AT = 3  # a sample that fills this many batches is taken to have the most rows per byte
_MAX_BUCKETS = 4096
_PARALLEL_FROM_SECONDS = 3


@dataclass
class Plan:
    shares: list[list[Piece]] = field(default_factory=list)
    inherited: Summary = field(default_factory=Summary)  # faults that earlier ingests met
    rows: float = 0  # rough guesses, which only size the job
    seconds: float = 0
    python_seconds: float = 0  # the part of `seconds` that holds the GIL
    pseudonym_keys: set[str | None] = field(default_factory=set)  # None for real ids
    exact_names: bool = False  # one of the inputs was ingested with exact names
    rules: int = RULES  # lower if an earlier release has ingested one, and its ids would now be others
    counted: list[tuple[str, Summary]] = field(default_factory=list)  # each ingest's folder and summary

    @property
    def pieces(self) -> list[Piece]:
        return [piece for share in self.shares for piece in share]

    @property
    def bytes(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def is_large(self) -> bool:
        return self.seconds > _PARALLEL_FROM_SECONDS

    @property
    def spills(self) -> bool:
        return self.rows > _ROWS_PER_BUCKET / 4

    @property
    def needs_processes(self) -> bool:
        return 2 * self.python_seconds > self.seconds

    def options_for(self, given: ReadOptions) -> ReadOptions:
        """An ingest has only the kinds that it counted, under the ids that it gave."""
        wish = given.count_is_a_wish and self.counted
        count = (() if wish else given.count) or next(
            (tuple(each.counted) for _, each in self.counted if len(each.counted) > 1), ()
        )
        for folder, stored in self.counted if count else ():
            held = set(stored.counted or ["repost"])
            if not held <= set(count) or (set(count) - held) & stored.kinds.keys():
                text = "{} holds {} alone, and so cannot give {}. Ingest the files again with this {--count}."
                raise InputError(Message(text, folder, plural(held), plural(count)))
        return replace(
            given, count=count, exact_names=given.exact_names or self.exact_names, rules=min(given.rules, self.rules)
        )

    def buckets(self, workers: int) -> int:
        return min(workers * (1 + int(self.rows / _ROWS_PER_BUCKET / workers)), _MAX_BUCKETS)


def plan_reading(
    inputs: Sequence[str], options: ReadOptions, workers: int, names: dict[str, str] | None = None
) -> Plan:
    """`names` gives a path the name that messages are to use."""
    plan = Plan()
    found: dict[bytes, Piece] = {}
    for given in inputs:
        for piece in _files_of(given, plan, is_alone=len(inputs) == 1):
            found.setdefault(
                piece.path, Piece(piece.path, (names or {}).get(given, piece.name), piece.size, piece.named)
            )
    if len(plan.pseudonym_keys) > 1:
        raise InputError(
            "the inputs are not all pseudonymized under one key, so a user would count twice. Ingest or collect all "
            "of them with --pseudonymize and the same key, or all without it."
        )
    plan.inherited.files = len(found)
    total = sum(piece.size for piece in found.values())
    each_gets = max(-(-total // (SHARE_BYTES * workers)), 4)  # shares; one left over would keep the others waiting
    share_bytes = max(-(-total // (each_gets * workers)), 4 << 20)
    pieces = []
    for piece in found.values():
        inside = _look_inside(piece, options)
        plan.rows += piece.size / inside.bytes_per_row
        seconds = piece.size / inside.bytes_per_second + 0.002
        plan.seconds += seconds
        plan.python_seconds += seconds * inside.needs_python
        parts = -(-piece.size // share_bytes)
        nearest = {inside.start_near(piece.size * part // parts) or 0 for part in range(1, parts)}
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


def _files_of(given: str, plan: Plan, *, is_alone: bool) -> list[Piece]:
    entries = files.match(given := files.slashed(given))
    if not entries:
        what = "holds no files" if not files.is_url(given) and os.path.isdir(given) else "does not exist"
        raise InputError(f"{given} {what}. Check the path; INPUT is a file, a folder, a glob, a URL or -.")
    sizes = {entry.path: entry.size for entry in entries}
    if not (is_alone and given in sizes):  # a shell may have named all of a table's files
        for path in delta.outdated(sizes):
            del sizes[path]
    keys: dict[str, str | None] = {}
    for path in list(sizes):
        if os.path.basename(path) == store.MANIFEST:
            folder = os.path.dirname(path) or "."
            manifest = store.open_manifest(folder)
            if store.needs_exact_names(folder, manifest):
                plan.exact_names = True
                remark = "It keeps links and handles as they were spelt, so all input is read as with --exact-names."
                plan.inherited = merge([plan.inherited, Summary(notes=[Fault(printable(folder), 0, remark)])])
            elif store.needs_old_rules(folder, manifest):
                plan.rules = 2
                remark = (
                    "It was written by release 0.2, so names and links in all input get the ids that they got then."
                )
                plan.inherited = merge([plan.inherited, Summary(notes=[Fault(printable(folder), 0, remark)])])
            plan.counted += [(folder, manifest.summary or Summary())]
            ours = tuple(path.removesuffix(store.MANIFEST) + name for name in ("rejected/", store.MANIFEST))
            sizes = {other: size for other, size in sizes.items() if not other.startswith(ours)}
            keys |= {f"{folder}/{part}": manifest.pseudonym_key for part in manifest.parts}
            if faults := manifest.summary:
                kept = ("rejected", "rejects", "damaged_files", "damage", "handles", "spelt")
                plan.inherited = merge([plan.inherited, Summary(**{name: getattr(faults, name) for name in kept})])
    for path in (path for path in sizes if collected.PART.fullmatch(os.path.basename(path))):
        keys[path] = collected.pseudonym_key_of(files.read(path, 0, 200))
    for folder in {os.path.dirname(os.path.dirname(path)) for path in sizes if path.endswith(".parquet")}:
        if files.exists(f"{folder or '.'}/{store.MANIFEST}"):
            store.open_manifest(folder or ".")  # also refuse a single part of an unfinished ingest
    plan.pseudonym_keys |= {keys.get(path) for path in sizes if path in keys or not keys}
    return [
        Piece(os.fsencode(files.absolute(path)), printable(path), size, named=path == given)
        for path, size in sizes.items()
    ]


class _Inside(NamedTuple):
    bytes_per_row: float = 100
    bytes_per_second: float = 50e6
    start_near: Callable[[int], int | None] = lambda _: None  # where the file can be split
    needs_python: bool = True  # if False, Arrow does the work, and threads are enough


def _look_inside(piece: Piece, options: ReadOptions) -> _Inside:
    if piece.size < SAMPLE:
        return _Inside()
    path = os.fsdecode(piece.path)
    try:
        head = files.read(path, 0, SAMPLE)
        with files.open_file(path) as file:
            if archives.is_tar(head) or archives.is_zip(head):
                return _Inside(200, 5e6, _among(archives.member_starts(file, head)))
            if head.startswith(PARQUET):
                with parquet.opened(file) as source:
                    has_texts = _has_text_ids(source.first_rows(100))
                    size = piece.size / max(source.rows, 1) / (3 if has_texts else 1)
                    return _Inside(size, size * 3e6, _among(source.starts), has_texts)
        sample = head[: head.rfind(b"\n") + 1] if is_plain_text(head) and not wide_encoding(head) else head
        batches = list(islice(read_stream(iter([sample]), piece.name, options, named=False), _BATCHES_LOOKED_AT))
    except OSError as error:
        raise InputError(f"{piece.name} cannot be read: {error.strerror or error}.") from None
    except (InputError, Damage):  # may be due to cutting the sample; if not, the full read reports it
        return _Inside(8, 5e6)
    events, is_known = pa.concat_tables(each.events for each in batches), any(each.receipt.formats for each in batches)
    bytes_per_row = max(len(head) / len(events), 8) if len(events) and len(batches) < _BATCHES_LOOKED_AT else 8
    weight = max(events.nbytes / max(len(events), 1) / _EVENT_BYTES, 1)
    can_split = (
        is_known and is_plain_text(head) and b"\n" in head and as_utf8(head, iter(()), options.encoding)[0] is head
    )
    has_texts = any(events[f"{role}_text"].null_count < len(events) for role in ("post", "author", "user"))
    needs_python = has_texts or bool(options.labels) or not any(each.receipt.columns for each in batches)
    rate = min(3e6 if head.startswith(b"BZh") else 300e6 if can_split else 30e6, bytes_per_row * 500e3)
    style, bytes_per_row = style_of(head[:HEAD]), bytes_per_row / weight
    if can_split and style == "lines":
        return _Inside(bytes_per_row, rate, lambda offset: offset)
    if can_split and not style and (delimiter := delimiter_of(head, options)):
        return _Inside(bytes_per_row, rate, partial(_row_near, path, delimiter), needs_python)
    return _Inside(bytes_per_row, rate, needs_python=needs_python or not is_plain_text(head))


def _among(starts: Sequence[int]) -> Callable[[int], int | None]:
    return lambda offset: starts[bisect_right(starts, offset) - 1] if starts else None


def _row_near(path: str, delimiter: str, offset: int) -> int | None:
    for size in (SAMPLE // 2, 8 * SAMPLE):  # `row_start` needs a few thousand lines
        start = max(offset - size, SAMPLE)
        if found := row_start(files.read(path, start, max(offset - start, 0)), size, delimiter, from_a_start=False):
            return start + found
    return None


def _has_text_ids(rows: pa.Table) -> bool:
    return any(pa.types.is_string(each.type) and each.null_count < len(each) for each in rows.columns)
