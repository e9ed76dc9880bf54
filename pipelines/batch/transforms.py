"""The transforms from events to cascades, and the shuffle between them."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pvalue import TaggedOutput

from oimp_core.formats.options import ReadOptions
from oimp_core.logs import store, summary
from oimp_core.logs.activations import partitioned, resolve, split_edited
from oimp_core.logs.cascades import candidates_in, write_candidates
from oimp_core.logs.pseudonyms import pseudonymized
from oimp_core.logs.summary import Summary
from oimp_core.logs.verdict import as_counted, kinds_to_count

from ..coders import use_wire_coder
from .read import Events


class Ticket(msgspec.Struct, array_like=True):
    """Where a table was left."""

    path: str
    start: int
    size: int


use_wire_coder(Ticket)


@dataclass
class BucketBy(beam.PTransform):
    """Input: collections of tables. Output: (bucket, tables), where a bucket has all the rows of its values.

    The local runner groups in memory, and keeps several copies. Given a `spill` folder, the tables wait there, and
    only tickets for them are grouped.
    """

    column: str
    buckets: int
    spill: str | None = None

    def expand(self, collections: Any) -> beam.PCollection:
        parts = [tables | f"Split{number}" >> self._split() for number, tables in enumerate(collections)]
        grouped = (parts[0] if len(parts) == 1 else parts | "Flatten" >> beam.Flatten()) | "Group" >> beam.GroupByKey()
        return (
            grouped | "Fetch" >> beam.MapTuple(_fetch).with_output_types(tuple[int, list[Events]])
            if self.spill
            else grouped
        )

    def _split(self) -> beam.PTransform:
        if self.spill:
            return beam.FlatMap(_spill, self.column, self.buckets, self.spill).with_output_types(tuple[int, Ticket])
        return beam.FlatMap(_partition, self.column, self.buckets).with_output_types(tuple[int, Events])


def _partition(table: Events, column: str, buckets: int) -> Iterator[tuple[int, Events]]:
    return ((bucket, Events(rows)) for bucket, rows in partitioned(table.events, column, buckets))


def _spill(table: Events, column: str, buckets: int, folder: str) -> Iterator[tuple[int, Ticket]]:
    """As plain Arrow, without its empty columns: packing would cost more than the disk saves."""
    path, tickets = f"{folder}/{uuid.uuid4().hex}", []
    os.makedirs(folder, exist_ok=True)
    with pa.OSFile(path, "wb") as file:
        for bucket, rows in partitioned(_without_empty_columns(table.events), column, buckets):
            start = file.tell()
            with pa.ipc.new_stream(file, rows.schema) as writer:
                writer.write_table(rows)
            tickets.append((bucket, Ticket(path, start, file.tell() - start)))
    yield from tickets


def _fetch(bucket: int, tickets: Iterable[Ticket]) -> tuple[int, list[Events]]:
    tables = []
    for path, start, size in map(msgspec.structs.astuple, tickets):
        with pa.memory_map(path) as file:
            tables.append(Events(_with_empty_columns(pa.ipc.open_stream(file.read_at(size, start)).read_all())))
    return bucket, tables


def _without_empty_columns(table: pa.Table) -> pa.Table:
    """A column of Arrow's null type takes no room. The true schema rides along."""
    columns = [pa.nulls(len(table)) if each.null_count == len(table) else each for each in table.columns]
    return pa.table(columns, table.column_names, metadata={b"schema": table.schema.serialize().to_pybytes()})


def _with_empty_columns(table: pa.Table) -> pa.Table:
    return table.cast(pa.ipc.read_schema(pa.py_buffer(table.schema.metadata[b"schema"])))


class Findings(msgspec.Struct):
    """The small results of a job. Those of its parts add up."""

    summary: Summary = msgspec.field(default_factory=Summary)
    parts: dict[str, int] = {}  # Parquet files written, with their sizes
    indexes: list[str] = []  # files that list candidates


use_wire_coder(Findings)


def add_findings(findings: Iterable[Findings]) -> Findings:
    found = list(findings)
    return Findings(
        summary.merge(each.summary for each in found),
        {part: size for each in found for part, size in each.parts.items()},
        sorted(path for each in found for path in each.indexes),
    )


@dataclass
class ResolveActivations(beam.PTransform):
    """Input: tables of events. Output: collections of tables of distinct posts and activations, and of findings.

    `records` is one `Findings` about all the receipts. With a `folder`, the tables are written there as
    Parquet instead of being passed on.
    """

    buckets: int
    spill: str | None
    records: beam.PCollection
    options: ReadOptions
    folder: str | None = None
    pseudonymize: bool = False

    def expand(self, events: beam.PCollection) -> Any:
        usual = self._resolved(events, "", self.buckets, 0)
        # The versions of an edited post lie in different buckets, and so go round once more under one id.
        edited = self._resolved(usual.edited, "Edited", 1 + self.buckets // 16, self.buckets)
        return (usual.rows, edited.rows), (usual.findings, edited.findings)

    def _resolved(self, events: beam.PCollection, label: str, buckets: int, first_part: int) -> Any:
        resolve = beam.FlatMap(
            _resolve, beam.pvalue.AsSingleton(self.records), self.options, first_part, self.folder, self.pseudonymize
        )
        resolved = (
            (events,)
            | f"{label}ByPost" >> BucketBy("post", buckets, self.spill)
            | f"Resolve{label}" >> resolve.with_outputs("findings", "edited", main="rows")
        )
        resolved.rows.element_type = resolved.edited.element_type = Events
        resolved.findings.element_type = Findings
        return resolved


def _resolve(
    keyed: tuple[int, Iterable[Events]],
    records: Findings,
    options: ReadOptions,
    first_part: int,
    folder: str | None,
    pseudonymize: bool,
) -> Iterator[Any]:
    bucket, tables = first_part + keyed[0], keyed[1]
    events, edited = split_edited(pa.concat_tables(table.events for table in tables))
    if len(edited):
        yield TaggedOutput("edited", Events(edited))
    resolved = resolve(as_counted(events, records.summary, options), with_delays=not folder)
    kinds = kinds_to_count(records.summary, options)
    parts = (
        store.write_bucket(folder, bucket, pseudonymized(resolved) if pseudonymize else resolved, kinds)
        if folder
        else {}
    )
    yield TaggedOutput("findings", Findings(summary.of_posts(resolved), parts))
    if not folder:
        yield Events(resolved.posts.filter(pc.field("author").is_valid()))
        yield Events(resolved.activations.select(["post", "author", "user"]))


@dataclass
class BuildCascades(beam.PTransform):
    """Input: collections of tables of posts and activations. Output: findings, and files in `candidates_dir`."""

    buckets: int
    spill: str | None
    min_posts: int
    candidates_dir: str | None = None
    wanted: Sequence[str] = ()

    def expand(self, rows: Any) -> beam.PCollection:
        return (
            rows
            | "ByAuthor" >> BucketBy("author", self.buckets, self.spill)
            | "Build" >> beam.Map(_build, self.min_posts, self.candidates_dir, self.wanted).with_output_types(Findings)
        )


def _build(
    keyed: tuple[int, Iterable[Events]], min_posts: int, candidates_dir: str | None, wanted: Sequence[str]
) -> Findings:
    bucket, grouped = keyed
    tables = [table.events for table in grouped]
    posts = pa.concat_tables(table for table in tables if "user" not in table.column_names)
    no_activations = pa.schema(dict.fromkeys(("post", "author", "user"), pa.int64())).empty_table()
    activations = pa.concat_tables([no_activations, *(table for table in tables if "user" in table.column_names)])
    indexes = (
        [write_candidates(candidates_in(posts, activations, min_posts, wanted), f"{candidates_dir}/{bucket:05}")]
        if candidates_dir
        else []
    )
    return Findings(summary.of_authors(posts, activations, min_posts), indexes=indexes)
