"""The Parquet parts that `oimp ingest` writes."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...wire import check_version
from ..events import POST, NeedsOption, Parsed, Receipt, as_events
from ..kinds import CODES, parse_kinds, plural, tally
from ..names import RENAMED_AFTER
from ..options import ReadOptions
from ..records.parquet import BATCH_ROWS

VERSION = 1
_VERSION_KEY, _KINDS_KEY = b"oimp.version", b"oimp.kinds"


def to_parquet(table: pa.Table, kinds: Sequence[str]) -> bytes:
    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if field.type == pa.string()]
    stamped = table.replace_schema_metadata({_VERSION_KEY: str(VERSION), _KINDS_KEY: ",".join(kinds)})
    pq.write_table(
        stamped,
        sink,
        compression="zstd",
        compression_level=-3,
        use_dictionary=[*texts, "author"],
        row_group_size=BATCH_ROWS,
    )
    content: bytes = sink.getvalue().to_pybytes()
    return content


def claims(schema: pa.Schema, name: str) -> bool:
    if version := (schema.metadata or {}).get(_VERSION_KEY):
        check_version(int(version), VERSION, name)
    return bool(version)


def read(batch: pa.Table, schema: pa.Schema, receipt: Receipt, options: ReadOptions) -> Parsed:
    """The stored ids are already keys, so they need no cleaning."""
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    stored = parse_kinds(schema.metadata.get(_KINDS_KEY, b"").decode()) or ("repost",)
    if len(stored) > 1 and not set(stored) <= set(options.count):
        raise NeedsOption.at(
            receipt.file,
            f"it holds {plural(stored)} as one. Give --count {','.join(stored)}, or ingest the files again.",
        )
    columns["kind"] = pa.array(np.full(len(batch), CODES[stored[0]] if "user" in columns else POST, np.int8))
    columns["match"] = pa.array(np.full(len(batch), not options.labels))
    if options.reads_labels:
        receipt.note(
            "The output of oimp ingest has no hashtags or links, so a filter matches nothing in it. "
            "Filter the original files instead, as in: oimp ingest dump/ --hashtag launch --out DIR"
        )
    receipt.posts, receipt.kinds = len(batch) * ("user" not in columns), tally(columns["kind"].to_numpy())
    receipt.count("oimp-parquet", len(batch))
    return Parsed(as_events(columns), receipt)


def has_raw_names(part: BinaryIO, rules: int) -> bool:
    """Whether some id in it is a link or a handle that the release after `rules` would read as another id."""
    file = pq.ParquetFile(part)
    batches = file.iter_batches(columns=[name for name in file.schema_arrow.names if name.endswith("_text")])
    columns = (column for batch in batches for column in batch.columns if column.null_count < len(column))
    return any(pc.any(pc.match_substring_regex(column, RENAMED_AFTER[rules])).as_py() for column in columns)
