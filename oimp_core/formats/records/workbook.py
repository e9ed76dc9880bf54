"""Spreadsheets: xlsx, xls and ods."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import IO, BinaryIO

import orjson

from ..events import UnknownFormat
from ..names import number_as_id

MAX_CELLS = 50_000_000  # in the rectangle around a sheet's values
MAX_MEMORY = 4 << 30

Sheet = tuple[str, Iterator[tuple[int, list[str]]]]


class Number(str):
    """A cell that held a number, so its decimal mark is not in doubt."""

    value: float


def sheets(file: BinaryIO) -> Iterator[Sheet]:
    """Each sheet that has values: its name, and its numbered rows as text."""
    with tempfile.TemporaryFile() as book, tempfile.TemporaryFile() as cells:
        shutil.copyfileobj(file, book)
        book.seek(0)
        _convert(book, cells)
        cells.seek(0)
        for name, rows in groupby(map(orjson.loads, cells), key=lambda row: row[0]):
            yield name, ((number, [_text(cell) for cell in row]) for _, number, row in rows)


def _convert(book: IO[bytes], cells: IO[bytes]) -> None:
    """Uses a subprocess, since a tiny file can make the reader ask for any amount of memory, and abort if refused."""
    command = [
        sys.executable,
        "-P",
        "-Xutf8",
        str(Path(__file__).with_name("workbook_process.py")),
        str(MAX_CELLS),
        str(MAX_MEMORY),
    ]
    done = subprocess.run(command, stdin=book, stdout=cells, stderr=subprocess.PIPE, check=False)
    if done.returncode == 1:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise UnknownFormat.because(f"it cannot be read as a workbook ({cause}). Save it again, as xlsx or CSV")
    if done.returncode:
        raise UnknownFormat.because(
            f"one of its sheets is over the limit of {MAX_CELLS:,} cells or {MAX_MEMORY >> 30} GiB of memory. Empty "
            "cells between values count too. Delete any stray cell far from the table, or save the sheet as CSV"
        )


def _text(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell
    number = Number(number_as_id(cell))
    number.value = cell
    return number
