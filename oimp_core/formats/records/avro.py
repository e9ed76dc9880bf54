"""Avro's object container files. Their records are read as JSON's are."""

import io
from collections.abc import Iterator

import orjson

from ...errors import InputError
from ..containers.streams import ChunkFile, Chunks
from ..events import Damage


def values_in_avro(chunks: Chunks) -> Iterator[tuple[int, object]]:
    """Each record with its number."""
    import fastavro

    number = 0
    try:
        for number, record in enumerate(fastavro.reader(io.BufferedReader(ChunkFile(chunks))), 1):
            yield number, orjson.loads(orjson.dumps(record, _plain))
    except (Damage, OSError, InputError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise Damage(
            f"the Avro data cannot be read past record {number:,} ({str(error) or 'it is cut short'})"
        ) from None


def _plain(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
