"""JSON and CSV as oimp writes them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

import msgspec

from . import files
from .errors import InputError, as_text
from .wire import check_version

T = TypeVar("T")


class _Versioned(msgspec.Struct):
    version: int = 0


def to_json(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value, enc_hook=as_text), indent=1) + b"\n"


def read_json(path: str, kind: type[T], version: int, way_back: str = "Restore it from a backup.") -> T:
    """Read a stored JSON document that carries a `version`."""
    return from_json(files.read(path), path, kind, version, way_back)


def from_json(content: bytes, path: str, kind: type[T], version: int, way_back: str) -> T:
    try:
        check_version(msgspec.json.decode(content, type=_Versioned).version, version, path)
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged: {error}. {way_back}") from None


def numbers_in(folder: str, suffix: str = "json") -> list[int]:
    """The numbers of the files that are named like 000001.json, in order."""
    found = (re.search(rf"[/\\](\d{{6,}})\.{suffix}$", entry.path) for entry in files.walk(folder))
    return sorted(int(name[1]) for name in found if name)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n", delimiter=delimiter)
    writer.writerow(header)
    for row in rows:
        writer.writerow(f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell for cell in row)
    return text.getvalue().encode()
