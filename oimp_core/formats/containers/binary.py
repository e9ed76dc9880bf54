"""Names the binary files that oimp cannot read, so that none is taken for text."""

import re

from .streams import wide_encoding

_EXPORT = "Export its rows as CSV, JSON or Parquet"
_UNPACK = "Unpack it first"
_KINDS = (
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"PGDMP", "a dump of PostgreSQL", _EXPORT),
    (rb"ORC[^ -~]|ORC.[^ -~]", "an ORC file", _EXPORT),
    (rb"ARROW1|FEA1|\xff{4}.\S?\0\0", "an Arrow or Feather file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"X\n\0\0\0|RD[AXB][23]\n", "a data file of R", _EXPORT),
    (rb"<stata_dta>", "a data file of Stata", _EXPORT),
    (rb"\$FL[23]@", "a data file of SPSS", _EXPORT),
    (rb"SEQ[\x04-\x06]", "a SequenceFile of Hadoop", _EXPORT),
    (rb"..\0\0[\x02\x07\x10\x12]_id\0", "a BSON dump of MongoDB", "Convert it with bsondump"),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x04\"M\x18", "compressed with LZ4", _UNPACK),
    (rb"\xff\x06\0\0sNaPpY", "compressed with Snappy", _UNPACK),
    (rb"%PDF-", "a PDF document", "Ask for the table behind it"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP", "an image", "Ask for the table behind it"),
    (rb"....ftyp|RIFF....(WAVE|AVI )", "a video or a sound", "Give an export of who acted on the posts"),
)


def binary_kind(head: bytes) -> str | None:
    """What it is and what to do, or None for text. A few stray bytes are damage, and do not make a file binary."""
    for magic, kind, advice in _KINDS:
        if re.match(magic, head, re.S):
            return f"it is {kind}, which oimp does not read. {advice}"
    runs = re.findall(rb"[\0-\x08\x0e-\x19\x1c-\x1f]+", head[:4096])
    if len(runs) > max(len(head[:4096]) // 50, 1) and not wide_encoding(head):
        return f"it is a binary file of an unknown kind, which starts with the bytes {head[:8].hex(' ')}. {_EXPORT}"
    return None
