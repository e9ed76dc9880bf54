"""Parquet: a user's table, or a part of what `oimp ingest` wrote."""

from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..wire import check_version
from .cells import Cells
from .events import POST, RETWEET, Damage, Parsed, Receipt, as_events
from .options import ReadOptions
from .tables import layout_for, no_header, read_block

VERSION = 1
_VERSION_KEY = b"oimp.version"
_BATCH_ROWS = 500_000


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if field.type == pa.string()]
    stamped = table.replace_schema_metadata({_VERSION_KEY: str(VERSION)})
    pq.write_table(stamped, sink, compression="zstd", use_dictionary=[*texts, "author"], row_group_size=_BATCH_ROWS)
    content: bytes = sink.getvalue().to_pybytes()
    return content


def read_parquet(file: BinaryIO, name: str, options: ReadOptions) -> Iterator[Parsed]:
    try:
        parquet = pq.ParquetFile(file)
        schema = parquet.schema_arrow
        batches = parquet.iter_batches(_BATCH_ROWS, use_threads=False)
        version = (schema.metadata or {}).get(_VERSION_KEY)
        if version is not None:
            check_version(int(version), VERSION, name)
            yield from (_read_ingested(batch, Receipt(name), options) for batch in batches)
            return
        if not (layout := layout_for(schema.names, options)):
            raise no_header(",".join(schema.names))
        done = 0
        for batch in batches:
            rows = np.arange(done + 1, done + 1 + len(batch))
            yield read_block(Cells(layout.header, partial(_column, batch), rows, Receipt(name), options), layout.format)
            done += len(batch)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Damage(f"the Parquet data cannot be read ({error})") from None


def _column(batch: pa.RecordBatch, position: int) -> pa.Array:
    column = batch.column(position)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _read_ingested(batch: pa.RecordBatch, receipt: Receipt, options: ReadOptions) -> Parsed:
    """Its ids are keys already."""
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    columns["kind"] = pa.array(np.full(len(batch), RETWEET if "user" in columns else POST, np.int8))
    columns["match"] = pa.array(np.full(len(batch), not options.labels))
    if options.labels:
        receipt.note("What oimp ingest stores has no hashtags or links, so nothing in it can match. Cut as you ingest.")
    receipt.count("oimp-parquet", len(batch))
    return Parsed(as_events(columns), receipt)
