"""How files would be read, and what follows from that. It needs no pipeline, since it reads only so many rows."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import printable, without_addresses
from ..formats.events import EVENTS, POST, RETWEET, Column, Parsed, Question, Unreadable
from ..formats.kinds import CODES, by_default
from ..formats.layouts.order_tables import NO_CODES
from ..formats.options import LabelFilter, ReadOptions
from ..formats.reader import Piece, read_piece
from ..formats.times import iso
from .summary import alarms_of, merge, of_receipt

_MOST_ROWS = 500_000
_FIRST_ROWS = 5_000  # of each further file, so that its header is still seen
_MOST_TEXTS, _MOST_CODES, _MOST_NAMES = 5_000, 30, 200


class ShownTable(msgspec.Struct):
    file: str  # the first that has this header
    header: list[Column]  # each with its role and its first values
    question: Question | None = None
    others: int = 0  # further files with this header


class Preview(msgspec.Struct, kw_only=True):
    tables: list[ShownTable]  # one without a header stands for a file that cannot be read at all
    formats: dict[str, int]
    records: int
    posts: int
    authors: int
    people: int  # who did what counts
    kinds: dict[str, int]  # records of each
    counted: list[str]  # empty if the user has to choose
    first: str | None
    last: str | None
    rejected: int
    warnings: list[str]
    notes: list[str]
    is_whole: bool  # if not, the figures are of the first rows
    codes: list[str] = []  # the commonest, if there is no roster yet
    names: list[str] = []  # of the commonest authors whose ids are no numbers
    texts: dict[str, str] = {}  # the start of each post's

    @property
    def questions(self) -> list[Question]:
        return [each.question for each in self.tables if each.question]

    @property
    def is_by_code(self) -> bool:
        return bool(self.formats.keys() & {"orders", "clicks"})


class _AnyCode(dict[str, str]):
    """Before there is a roster, each code stands for an influencer of its own."""

    def __contains__(self, code: object) -> bool:
        return True

    def __missing__(self, code: str) -> str:
        return code


def preview_of(paths: Sequence[str], options: ReadOptions) -> Preview:
    options = replace(options, shows_samples=True, shows_texts=True, keeps_labels=True, labels=LabelFilter())
    by_any_code = replace(options, codes=options.codes or _AnyCode(any="any"))
    found = _read(paths, by_any_code if {"order", "click"} & {*options.count} else options)
    return _read(paths, by_any_code) if any(each.doubt == NO_CODES for each in found.questions) else found


def _read(paths: Sequence[str], options: ReadOptions) -> Preview:
    parts, tables, alarms, rows, is_whole = list[Parsed](), list[ShownTable](), list[str](), 0, True
    for path in paths:
        name, own, limit = printable(os.path.basename(path)), list[Parsed](), max(_MOST_ROWS, rows + _FIRST_ROWS)
        try:
            for parsed in read_piece(Piece(os.fsencode(path), name, os.path.getsize(path), named=True), options):
                own.append(parsed)
                if (rows := rows + len(parsed.events)) > limit:
                    is_whole = False
                    break
        except Unreadable as refusal:
            assert refusal.question
            tables.append(ShownTable(name, list(refusal.question.header), refusal.question))
        else:
            parts += own
            alarms += map(str, alarms_of([each.receipt for each in own]))
    summary = merge(of_receipt(each.receipt) for each in parts)
    tables += _tables_of(parts, asks=not (summary.kinds or options.codes))
    events = pa.concat_tables([each.events.select(EVENTS.names) for each in parts] or [EVENTS.empty_table()])
    counted = options.count or by_default(summary.kinds)
    acts = events.filter(pc.is_in(events["kind"], pa.array([CODES[kind] for kind in counted], pa.int8())))
    first, last = (time.as_py() for time in pc.min_max(events["time"].cast(pa.int64())).values())
    by_header: dict[object, list[ShownTable]] = {}
    for table in tables:
        by_header.setdefault(tuple(each.name for each in table.header) or table.file, []).append(table)
    return Preview(
        tables=[
            msgspec.structs.replace(alike[0], others=len({each.file for each in alike}) - 1)
            for alike in by_header.values()
        ],
        formats=summary.formats,
        records=summary.records,
        posts=pc.count_distinct(events.filter(pc.field("kind") >= POST)["post"]).as_py(),
        authors=pc.count_distinct(events["author"]).as_py(),
        people=pc.count_distinct(
            acts.filter((pc.field("user") != pc.field("author")) | pc.field("author").is_null())["user"]
        ).as_py(),
        kinds=summary.kinds,
        counted=list(counted),
        first=None if first is None else iso(first),
        last=None if last is None else iso(last),
        rejected=summary.rejected,
        warnings=[*alarms, *map(str, summary.damage + summary.skipped + summary.rejects[:3])],
        notes=list(map(str, summary.notes)),
        is_whole=is_whole,
        codes=_commonest(acts, _MOST_CODES) if isinstance(options.codes, _AnyCode) else [],
        names=_commonest(events.filter(pc.field("author_text").is_valid()), _MOST_NAMES),
        texts=_texts_in(parts),
    )


def _tables_of(parts: Sequence[Parsed], *, asks: bool) -> Iterator[ShownTable]:
    """A table that shows only posts is no cause for a question, as long as something else shows who acted."""
    for receipt in (each.receipt for each in parts):
        question = receipt.question if asks and receipt.question and receipt.question.is_about_data else None
        if header := list(question.header) if question else receipt.header:
            yield ShownTable(receipt.file, header, question)


def _commonest(events: pa.Table, most: int) -> list[str]:
    authors = Counter(pc.coalesce(events["author_text"], events["author"].cast(pa.string())).drop_null().to_pylist())
    return [without_addresses(author) for author, _ in authors.most_common(most)]


def _texts_in(parts: Sequence[Parsed]) -> dict[str, str]:
    """A comment's row may hold the comment's own text. So it must agree with the post's other rows."""
    tables = [each.events.select(["post", "post_text", "kind", "labels"]) for each in parts if len(each.events)]
    if not tables:
        return {}
    rows = pa.concat_tables(tables).filter(pc.field("labels") != "")
    groups = rows.group_by(["post", "post_text", "kind"], use_threads=False).aggregate(
        [("labels", "first"), ("labels", "count"), ("labels", "count_distinct")]
    )
    agree = (pc.field("labels_count") > 1) & (pc.field("labels_count_distinct") == 1)
    sure = groups.filter((pc.field("kind") <= RETWEET) | agree).sort_by("kind").slice(0, _MOST_TEXTS)
    return {each["post_text"] or str(each["post"]): each["labels_first"] for each in reversed(sure.to_pylist())}
