"""A script that turns the workbook on its standard input into JSON lines of sheet, row number and cells.

It imports nothing of oimp, and so starts at once. It exits with 1 if the file cannot be read, and 2 if it is too large.
"""

import json
import math
import sys
from contextlib import suppress
from datetime import date

from python_calamine import CalamineWorkbook


def _plain(cell: object) -> object:
    if isinstance(cell, date):
        return cell.isoformat()
    return cell if isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell) else str(cell)


def main(max_cells: int, max_memory: int) -> int:
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limits, and a lower one may hold already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (max_memory, max_memory))
    book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height * sheet.width > max_cells:
            return 2
        for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            if row.count("") < len(row):
                print(json.dumps([name, number, [_plain(cell) for cell in row]]))
    return 0


if __name__ == "__main__":
    try:
        status = main(*map(int, sys.argv[1:]))
    except MemoryError:
        status = 2
    except BaseException as error:  # a panic in the reader's Rust is no Exception
        print(error, file=sys.stderr)
        status = 1
    sys.exit(status)
