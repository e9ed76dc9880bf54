"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..events import Damage

BATCH_ROWS = 500_000


@contextmanager
def opened(file: BinaryIO) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    try:
        parquet = pq.ParquetFile(file)
        yield parquet.schema_arrow, parquet.iter_batches(BATCH_ROWS, use_threads=False)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Damage(f"the Parquet data cannot be read ({error})") from None


def column_of(batch: pa.RecordBatch, position: int) -> pa.Array:
    column = batch.column(position)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
