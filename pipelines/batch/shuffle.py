"""Brings together all rows that have the same value in a column."""

import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
import pyarrow as pa

from oimp_core.logs.activations import partitioned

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
