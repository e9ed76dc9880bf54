"""A roster as people keep it: a list of ids, a table or workbook, or the JSON of `oimp influencers`."""

import io
import re
from collections.abc import Callable

import msgspec

from .. import files
from ..errors import InputError, excerpt
from ..formats import streams
from ..formats.archives import is_zip
from ..formats.cells import header_name
from ..formats.columns import RuinedId, clean_id
from ..formats.delimited import DELIMITERS, split_row, split_rows, text_lines
from ..formats.events import BadRecord
from ..formats.options import ReadOptions
from ..formats.reader import as_utf8
from ..formats.workbook import OLD_WORKBOOK, sheets
from ..selection.roster import Influencer
from .settings import Member

_IDS = "id influencerid userid authorid accountid twitterid idstr did influencer influencers ids author user account"
_HANDLES = "handle screenname username name"
_FEES = "fee cost price"

Table = list[tuple[int, list[str]]]


class _Chosen(msgspec.Struct):
    influencers: list[Influencer]


def read_roster(path: str, options: ReadOptions, note: Callable[[str], None]) -> list[Member]:
    if not files.is_url(path) and not files.exists(path):
        raise InputError(f"{path} does not exist. Give a file with one influencer's id on each line, or a table.")
    content = files.read(path)
    try:
        if is_zip(content) or content.startswith(OLD_WORKBOOK):
            tables = [list(rows) for _, rows in sheets(io.BytesIO(content))]
        else:
            text = b"".join(as_utf8(content, iter([content]), options)[1]).removeprefix(b"\xef\xbb\xbf")
            if text.lstrip().startswith(b"{"):
                chosen = msgspec.json.decode(text, type=_Chosen).influencers
                return [Member(id=each.influencer, handle=each.handle) for each in chosen]
            tables = [_rows(list(text_lines(streams.line_blocks([text]), lambda remark: note(f"{path}: {remark}"))))]
        filled = [[(line, row) for line, row in table if "".join(row).strip()] for table in tables]
        table = next((table for table in filled if _header_at(table) is not None), next(filter(None, filled), []))
        return _members(table, lambda remark: note(f"{path}, {remark}"))
    except (InputError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(lines: list[str | None]) -> Table:
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line and not line.startswith(("#", "sep="))]
    guesses = [
        (delimiter, [(n, split_row(line, delimiter) or []) for n, line in numbered[:50]])
        for delimiter in DELIMITERS[:-1]
    ]
    widths = {d: len(rows[at][1]) for d, rows in guesses if (at := _header_at(rows)) is not None}
    if not widths:
        return [(n, _bare(line)) for n, line in numbered]
    delimiter = max(widths, key=widths.__getitem__)
    table = []
    for line, row in split_rows(iter(numbered), delimiter, widths[delimiter]):
        if isinstance(row, BadRecord):
            raise InputError(f"line {line}: {row}. Mend that line.")
        table.append((line, row))
    return table


def _bare(line: str) -> list[str]:
    """A line of a plain list, where a spreadsheet may have left quotes and empty cells."""
    cells = re.findall(r'=?"[^"]*"|[^,;\t"]+', line.partition(" #")[0])
    return [cell.strip().strip('"') if cell[0] != "=" else cell for cell in cells if cell.strip(' "')]


def _column(header: list[str], names: str) -> int | None:
    plain = [header_name(cell).replace("_", "") for cell in header]
    return next((plain.index(name) for name in names.split() if name in plain), None)


def _header_at(table: Table) -> int | None:
    """The widest row near the top that names an id column, since a title may be the one word Influencers."""
    found = [at for at, (_, row) in enumerate(table[:50]) if _column(row, _IDS) is not None]
    return max(found, key=lambda at: (sum(bool(cell.strip()) for cell in table[at][1]), at), default=None)


def _members(table: Table, note: Callable[[str], None]) -> list[Member]:
    at = _header_at(table)
    header = ["id"] if at is None else table[at][1]
    columns = [_column(header, names) for names in (_IDS, _HANDLES, _FEES)]
    members: dict[str, Member] = {}
    for line, row in table[0 if at is None else at + 1 :]:
        if at is None:
            row = [cell for cell in row if cell.strip()]
            if len(row) > 1:
                raise InputError(f"line {line} has several cells, and no header names the ids. Head their column id.")
        raw, handle, fee = ("" if column is None or column >= len(row) else row[column].strip() for column in columns)
        try:
            influencer = clean_id(raw)
        except RuinedId as error:
            raise InputError(f"line {line}: {error}. Enter the ids again, in a column formatted as text.") from None
        except ValueError as error:
            raise InputError(f"line {line}: the id {error}. Mend or remove that line.") from None
        if re.search(r"\s", influencer) or not influencer.isprintable():
            raise InputError(
                f"line {line}: {excerpt(influencer)} is no id. Remove it, or head the ids with the word id."
            )
        if influencer in members:
            note(f"line {line}: {excerpt(influencer)} is listed again, and is taken once.")
        members.setdefault(influencer, Member(id=influencer, handle=handle.lstrip("@") or None, fee=_fee(fee, line)))
    if not members:
        raise InputError("it names no influencer. Put one id on each line.")
    return list(members.values())


def _fee(text: str, line: int) -> float | None:
    amount = re.sub(r"[\s$€£¥'\u2019]", "", text)
    if not amount:
        return None
    if re.fullmatch(r"\d(\.\d+)?[eE][+-]?\d+", amount):
        return float(amount)
    parts = re.fullmatch(r"(\d+|\d{1,3}(?:([.,])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", amount)
    if not parts or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", amount):
        raise InputError(f"line {line}: the fee {excerpt(text)} is unclear. Write it like 1200 or 12.50.")
    return float(f"{re.sub('[.,]', '', parts[1])}.{parts[3] or 0}")
