"""Parquet, a batch of rows at a time."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..events import Damage

BATCH_ROWS = 500_000


@contextmanager
def opened(file: BinaryIO) -> Iterator[tuple[pa.Schema, Iterator[pa.Table]]]:
    """Nested columns are flattened, and named with dots."""
    try:
        parquet = pq.ParquetFile(file)
        batches = (_flat(pa.table(batch)) for batch in parquet.iter_batches(BATCH_ROWS, use_threads=False))
        yield (
            _flat(parquet.schema_arrow.empty_table()).schema.with_metadata(parquet.schema_arrow.metadata or {}),
            batches,
        )
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Damage(f"the Parquet data cannot be read ({error})") from None


def column_of(batch: pa.Table, position: int) -> pa.Array:
    column = batch.column(position).combine_chunks()
    if pa.types.is_nested(column.type):  # as a CSV file would hold it
        return pa.array([(cell and json.dumps(cell, default=str)) or None for cell in column.to_pylist()], pa.string())
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table
