"""Parquet, a batch of rows at a time."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..events import Damage
from .tables import in_one_piece

BATCH_ROWS = 500_000


class Source:
    """Nested columns are flattened, and named with dots."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = pq.ParquetFile(file)
        self._empty = _flat(self._file.schema_arrow.empty_table())
        self.schema = self._empty.schema.with_metadata(self._file.schema_arrow.metadata or {})
        groups = [self._file.metadata.row_group(at) for at in range(self._file.num_row_groups)]
        self._first_rows = [0, *accumulate(group.num_rows for group in groups)]
        sizes = (sum(group.column(at).total_compressed_size for at in range(group.num_columns)) for group in groups)
        self.starts = [0, *accumulate(sizes)][:-1]  # about where each row group lies in the file
        self.rows = self._first_rows[-1]

    def first_rows(self, count: int) -> pa.Table:
        return next((_flat(pa.table(each)) for each in self._file.iter_batches(count, use_threads=False)), self._empty)

    def batches(self, span: tuple[int, int] | None) -> Iterator[tuple[int, pa.Table]]:
        """Each batch, with the number of rows before it."""
        groups = [at for at, start in enumerate(self.starts) if not span or span[0] <= start < span[1]]
        done = self._first_rows[groups[0]] if groups else 0
        for batch in self._file.iter_batches(BATCH_ROWS, groups, use_threads=False) if groups else ():
            yield done, _flat(pa.table(batch))
            done += len(batch)


@contextmanager
def opened(file: BinaryIO) -> Iterator[Source]:
    try:
        yield Source(file)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Damage(f"the Parquet data cannot be read ({error})") from None


def column_of(batch: pa.Table, position: int) -> pa.Array:
    column = in_one_piece(batch.column(position))
    if pa.types.is_nested(column.type):  # as a CSV file would hold it
        return pa.array([(cell and json.dumps(cell, default=str)) or None for cell in column.to_pylist()], pa.string())
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table
