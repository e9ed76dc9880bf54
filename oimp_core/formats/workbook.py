"""Spreadsheets: xlsx, xls and ods."""

from collections.abc import Iterator
from datetime import date
from typing import Any, BinaryIO

from .columns import number_as_id
from .events import UnknownFormat

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # how an xls file starts

Sheet = tuple[str, Iterator[tuple[int, list[str]]]]


def sheets(file: BinaryIO) -> Iterator[Sheet]:
    """Each sheet's name, and its numbered rows as text."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            rows = sheet.iter_rows() if sheet.height else iter(())
            yield name, ((number, [_text(cell) for cell in row]) for number, row in enumerate(rows, 1))
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in the reader's Rust is no Exception
        raise UnknownFormat(f"it is no workbook that can be read ({error}). Save it again, as xlsx or CSV.") from None


def _text(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    return number_as_id(cell) if type(cell) in (int, float) else str(cell)
