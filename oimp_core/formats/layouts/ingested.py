"""The Parquet parts that `oimp ingest` writes."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...wire import check_version
from ..events import POST, RETWEET, Parsed, Receipt, as_events
from ..options import ReadOptions
from ..records.parquet import BATCH_ROWS

VERSION = 1
_VERSION_KEY = b"oimp.version"


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if field.type == pa.string()]
    stamped = table.replace_schema_metadata({_VERSION_KEY: str(VERSION)})
    pq.write_table(stamped, sink, compression="zstd", use_dictionary=[*texts, "author"], row_group_size=BATCH_ROWS)
    content: bytes = sink.getvalue().to_pybytes()
    return content


def claims(schema: pa.Schema, name: str) -> bool:
    if version := (schema.metadata or {}).get(_VERSION_KEY):
        check_version(int(version), VERSION, name)
    return bool(version)


def read(batch: pa.RecordBatch, receipt: Receipt, options: ReadOptions) -> Parsed:
    """Its ids are keys already."""
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    columns["kind"] = pa.array(np.full(len(batch), RETWEET if "user" in columns else POST, np.int8))
    columns["match"] = pa.array(np.full(len(batch), not options.labels))
    if options.labels:
        receipt.note("What oimp ingest stores has no hashtags or links, so nothing in it can match. Cut as you ingest.")
    receipt.count("oimp-parquet", len(batch))
    return Parsed(as_events(columns), receipt)
