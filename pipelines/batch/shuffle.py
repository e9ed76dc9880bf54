"""Brings together all rows that have the same value in a column."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
import pyarrow as pa

from oimp_core import files, wire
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
    path, start = f"{folder}/spill/{uuid.uuid4().hex}", 0
    parts = [(bucket, wire.encode(rows)) for bucket, rows in partitioned(table.events, column, buckets)]
    files.write(path, b"".join(content for _, content in parts))
    for bucket, content in parts:
        yield bucket, Ticket(path, start, len(content))
        start += len(content)


def _fetch(bucket: int, tickets: Iterable[Ticket]) -> tuple[int, list[Events]]:
    return bucket, [Events(wire.decode(files.read(each.path, each.start, each.size), pa.Table)) for each in tickets]
