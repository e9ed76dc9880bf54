"""Accounts as people list them: ids, a table or workbook with handles and fees, or the JSON of `oimp influencers`."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import msgspec

from .. import files, money
from ..errors import InputError, excerpt
from ..formats import amounts
from ..formats.containers.archives import Avro, Broken, Parquet, Text, Workbook, unpack
from ..formats.containers.binary import binary_kind
from ..formats.containers.streams import as_utf8, chunks_of, line_blocks
from ..formats.events import BadRecord, Damage
from ..formats.names import RuinedId, account_named, clean_id, codes_in, customer_id, may_be_handle, plain_handle
from ..formats.options import ReadOptions
from ..formats.records.tables import (
    EMPTY,
    NumberedRow,
    Start,
    are_row_numbers,
    data_rows,
    sheet_starts,
    text_lines,
    text_starts,
)
from ..formats.records.workbook import Number, sheets
from ..ids import key_of
from .fees import FeeColumn, fee_rank
from .roster import roster_in

_ACCOUNT = "(twitter|x|bluesky|bsky|mastodon|influencer|creator|user|author|account|profile|numeric)"
# For each role, the headers that may hold it, best first. They are matched without spaces and punctuation.
_HEADERS = {
    "id": (
        rf"{_ACCOUNT}+id(str)?|id(str)?{_ACCOUNT}+",
        "id(str)?|did",
        "ids|influencers?|creators?|author|users?|accounts?",
    ),
    "handle": (rf"{_ACCOUNT}*(handle|screenname|username)s?{_ACCOUNT}*|twitter|@", rf"{_ACCOUNT}*name"),
    "codes": (
        "(discount|coupon|promo|voucher|referral|affiliate|tracking)?codes?\\d?|coupons?|vouchers?",
        "utm(source|campaign|content)?|tracking(param(eter)?s?|links?)?|ref",
    ),
    "currency": ("currency(code)?|ccy",),
}


_TOTAL = re.compile(r"(?i)((grand|sub) ?)?totals?:?( .*)?")
_LAST_TOTAL = re.compile(r"(?i)(sum|summe|gesamt|somme|totale?|totaal|suma|итого|合计|合計|average|mean|median):?")
_MOST_FAULTS = 50

Note = Callable[[str], None]
Rows = list[tuple[int, list[str]]]


class RosterRow(msgspec.Struct, omit_defaults=True):
    id: str
    handle: str | None = None
    fee: float | None = None
    codes: list[str] = []  # by which orders and clicks name them
    package: tuple[int, float] | None = None  # its posts and its price, if `fee` is a share of that


class RosterTable(NamedTuple):
    members: list[RosterRow]
    currency: str | None = None
    plays: Mapping[str, str] = {}  # the cells of a plan's column of that name, by id


class Excluded(NamedTuple):
    """Users who never count. Any id that is not a number may be a handle."""

    keys: list[int]
    handles: frozenset[str]

    @classmethod
    def of(cls, users: Sequence[str]) -> "Excluded":
        handles = frozenset(plain_handle(user) for user in users if may_be_handle(user))
        return cls(sorted({*map(key_of, users), *map(key_of, [*handles, *map(customer_id, users)])}), handles)


def own_codes(cell: str) -> list[str]:
    """A ValueError says why the cell cannot be one influencer's."""
    if re.search("=[^,;\\s]*&[^,;\\s]*=", cell):
        raise ValueError(f"{excerpt(cell)} has several parameters. Give only the value that is this influencer's own")
    return [] if cell in EMPTY else list(dict.fromkeys(codes_in(cell)))


def owners_of(codes: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Code -> influencer, from each influencer's codes."""
    owners: dict[str, str] = {}
    for who, own in codes.items():
        for code in codes_in(",".join(own)):
            if owners.setdefault(code, who) != who:
                both = f"{excerpt(owners[code])} and {excerpt(who)}"
                raise InputError(f"{both} both have the code {excerpt(code)}. Give each their own.", field="codes")
    return owners


def read_roster(path: str, options: ReadOptions, note: Note) -> RosterTable:
    roster = _read(path, options, note, with_fees=True)
    if not roster.members:
        raise InputError(f"{path}: it names no influencer. Put one id on each line.")
    try:
        owners_of({each.id: own_codes(",".join(each.codes)) for each in roster.members})
    except ValueError as error:
        if {"order", "click"} & {*options.count}:
            raise InputError(f"{path}: {str(error).removesuffix('.')}.") from None
        note(f"{path}: its codes were not used: {str(error).removesuffix('.')}.")
        return roster._replace(members=[msgspec.structs.replace(each, codes=[]) for each in roster.members])
    return roster._replace(
        members=[msgspec.structs.replace(each, codes=own_codes(",".join(each.codes))) for each in roster.members]
    )


def read_users(path: str, options: ReadOptions, note: Note = lambda _: None) -> list[str]:
    return [user.id for user in _read(path, options, note, with_fees=False).members]


def _read(path: str, options: ReadOptions, note: Note, *, with_fees: bool) -> RosterTable:
    def note_on_file(remark: str) -> None:
        note(f"{path}: {remark}")

    table = table_in(path, options, note_on_file)
    try:
        return table.roster(note_on_file, with_fees)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def table_in(path: str, options: ReadOptions, note: Note, *, guesses_header: bool = False) -> "AccountTable":
    """`guesses_header` is for a user who will then say what the columns hold."""
    if not files.is_url(path) and not files.exists(path):
        raise InputError(f"{path} does not exist. Give a file with one account's id on each line, or a table.")
    tables = []
    try:
        with files.open_file(path) as file:
            for content in unpack(chunks_of(file), path, file):
                match content:
                    case Workbook(_, book):
                        tables.append(_of_workbook(book, note, guesses_header))
                    case Text(_, head, _) if cause := binary_kind(head):
                        raise InputError(
                            f"{cause.partition(', which')[0]}. Give a list of ids, a CSV file or a workbook."
                        )
                    case Text(_, head, chunks):
                        text = b"".join(as_utf8(head, chunks, options.encoding)[1]).removeprefix(b"\xef\xbb\xbf")
                        if text.lstrip().startswith(b"{"):
                            rows = ([each.influencer, each.handle or ""] for each in roster_in(text))
                            tables.append(AccountTable(["id", "handle"], list(enumerate(rows, 1)), told={"id": 0}))
                        else:
                            tables.append(_of_text(list(text_lines(line_blocks([text]), note)), guesses_header))
                    case Broken(_, damage):
                        raise InputError(f"{damage}. Save it again, as xlsx or CSV.")
                    case Parquet() | Avro():
                        raise InputError(
                            f"it is {type(content).__name__}. Give a list of ids, a CSV file or a workbook."
                        )
    except (InputError, Damage, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from None
    if len(tables) != 1:
        raise InputError(f"{path} holds {len(tables)} files. Unpack it, and give one.")
    return tables[0]


def _of_workbook(book: BinaryIO, note: Note, guesses: bool) -> "AccountTable":
    filled = {name: rows for name, numbered in sheets(book) if (rows := list(numbered))}
    starts = {name: start for name, rows in filled.items() if (start := _header_among(list(sheet_starts(rows))))}
    name = next(iter(starts or filled), "")
    if others := [excerpt(other) for other in filled if other != name]:
        note(f"only the sheet {excerpt(name)} was read, and not {', '.join(others)}.")
    if start := _header_among(list(sheet_starts(filled.get(name, []))), guesses):
        return AccountTable.under(start, [row for row in filled[name] if row[0] > start.line])
    return AccountTable.of_list(filled.get(name, []))


def _of_text(lines: list[str | None], guesses: bool) -> "AccountTable":
    # Headers may contain spaces, so a space is never the delimiter. With one column, any other delimiter will do.
    start = _header_among([start for start in text_starts(lines, lone=True) if start.delimiter != " "], guesses)
    if not start:
        numbered = [(n, line) for n, line in enumerate(lines, 1) if line and not line.startswith(("#", "sep="))]
        return AccountTable.of_list([(n, _bare(line)) for n, line in numbered])
    # Not every # starts a comment: #REF! is a spreadsheet's error, and #3 is a row number unless the ids come first.
    no_comment = r"#(N/A|[A-Z/0]+[!?]" + ("" if ranked(start.cells[:1], "id") else r"|\d") + ")"
    kept = (("" if line and line[0] == "#" and not re.match(no_comment, line) else line) for line in lines)
    return AccountTable.under(start, list(start.rows_below(enumerate(kept, 1))))


def _header_among(starts: list[Start], guesses: bool = False) -> Start | None:
    """The row near the top that looks most like a header. The first match could be a title, such as "Influencers"."""
    best = max(starts, key=lambda s: (roles_in(s.cells), sum(map(bool, s.cells)), s.line), default=None)
    if best and roles_in(best.cells):
        return best
    wide = [each for each in starts if guesses and sum(map(bool, each.cells)) > 1]
    if first := next((each for each in wide if len(each.cells) >= len(wide[-1].cells)), None):
        has_values = any(re.fullmatch(r"@\S+|\W*\d[\d\W]*", cell.strip()) for cell in first.cells)
        return (
            Start(first.line - 1, [f"Column {at + 1}" for at in range(len(first.cells))], first.delimiter)
            if has_values
            else first
        )
    return None


def _bare(line: str) -> list[str]:
    """A line of a plain list, where a spreadsheet may have left quotes and empty cells."""
    cells = re.findall(r'=?"[^"]*"|[^,;\t"]+', line.partition(" #")[0])
    return [cell.strip().strip('"') if cell[0] != "=" else cell for cell in cells if cell.strip(' "')]


@dataclass
class AccountTable:
    header: list[str]
    rows: Rows
    delimiter: str | None = None
    faults: dict[int, list[str]] = field(default_factory=dict)  # by line
    told: Mapping[str, int | None] = field(default_factory=dict)  # the column that the user has given a role, or none

    def columns(self, role: str) -> list[tuple[int, int]]:
        if role in self.told:
            return [] if (at := self.told[role]) is None else [(0, at)]
        return [each for each in ranked(self.header, role) if each[1] not in self.told.values()]

    @classmethod
    def under(cls, start: Start, body: list[NumberedRow]) -> "AccountTable":
        rows, faults = [], {}
        for line, row in data_rows(body, start.cells, short_rows=True):
            if isinstance(row, BadRecord):
                faults[line] = [f"{row}; a cell with a comma in it needs quotes"]
            else:
                rows.append((line, row))
        return cls([cell.strip() for cell in start.cells], rows, start.delimiter, faults)

    @classmethod
    def of_list(cls, rows: Rows) -> "AccountTable":
        filled = [(line, cells) for line, row in rows if (cells := [cell for cell in row if cell.strip()])]
        for line, _ in (row for row in filled if len(row[1]) > 1):
            raise InputError(
                f"line {line} has several cells, and no header names the ids. Add a header row with id above the ids."
            )
        return cls(["id"], filled)

    def roster(self, note: Note, with_fees: bool) -> RosterTable:
        handle_at = next((at for _, at in self.columns("handle")), None)
        self._drop_totals(note)
        id_at, fee = self.id_column(note), self._fee_column() if with_fees else None
        currency_at = next((at for _, at in self.columns("currency") if fee), None)
        lines = [line for line, _ in self.rows]
        fees, currency = (
            fee.read(lines, self._cells(currency_at), self._fault, note) if fee else ([None] * len(lines), None)
        )
        members, plays = dict[str, RosterRow](), dict[str, str]()
        plays_at = next((at for at, name in enumerate(self.header) if name.casefold() == "plays"), None)
        code_columns = self.code_columns() if with_fees else []
        columns = (self._cells(at) for at in (id_at, handle_at, plays_at, *code_columns))
        for line, price, raw, handle, cell, *codes in zip(lines, fees, *columns, strict=True):
            try:
                member = RosterRow(account_id(raw), None if handle in EMPTY else _handle(handle), price)
            except ValueError as error:
                self._fault(line, str(error))
                continue
            member.package = fee.packages.get(line) if fee else None
            plays[member.id] = f"{plays[member.id]} and {cell}" if member.id in plays else cell
            first = members.setdefault(account_named(member.id, is_handle=id_at == handle_at)[0], member)
            first.codes += (cell for cell in codes if cell not in EMPTY)  # as they stand; `read_roster` splits them
            if first is not member and first.fee != price:
                self._fault(line, f"{excerpt(member.id)} is listed again, with another fee")
            elif first is not member:
                note(f"line {line}: {excerpt(member.id)} is listed again, and is taken once.")
        self._refuse_faults()
        used = {id_at, handle_at, currency_at, *code_columns, *([fee.at, *fee.used] if fee else ())}
        unused = [
            excerpt(name) if name else f"column {at + 1}"
            for at, name in enumerate(self.header)
            if at not in used and (name or any(self._cells(at)))
        ]
        if unused:
            note(f"these columns were not used: {', '.join(unused)}.")
        return RosterTable(list(members.values()), currency, {} if plays_at is None else plays)

    def _fault(self, line: int, cause: str) -> None:
        self.faults.setdefault(line, []).append(cause)

    def _refuse_faults(self) -> None:
        """All at once, so that the file needs mending only once."""
        if faults := [f"line {line}: {cause}." for line in sorted(self.faults) for cause in self.faults[line]]:
            more = f" And so on, for {len(faults) - _MOST_FAULTS:,} more." if faults[_MOST_FAULTS:] else ""
            advice = " Give the fee for one post, like 1200 or 12.50, in one currency." * any(
                "the fee" in each for each in faults
            )
            raise InputError(" ".join(faults[:_MOST_FAULTS]) + more + (advice or " Mend or remove such a line."))

    def _drop_totals(self, note: Note) -> None:
        """A row of totals starts with that word, or is the last and has nothing but the sum of a column."""
        for line, row in self.rows[::-1] if len(self.header) > 1 else ():
            filled = [cell.strip() for cell in row if cell.strip()]
            is_last = len(self.rows) > 1 and line == self.rows[-1][0]
            is_alone = all(re.search(r"\d", cell) for cell in filled[1:])
            if is_alone and (
                _TOTAL.fullmatch(filled[0]) or (is_last and (_LAST_TOTAL.fullmatch(filled[0]) or self._sums_up(row)))
            ):
                self.rows.remove((line, row))
                note(f"line {line} is a row of totals, and is left out.")

    def _sums_up(self, row: list[str]) -> bool:
        accounts = [at for role in ("id", "handle") for _, at in self.columns(role)]
        if len(self.rows) < 3 or any(at < len(row) and row[at].strip() for at in accounts):
            return False
        for _, at in self.columns("fee")[:1]:
            with suppress(ValueError):
                *fees, total = (
                    amounts.split_amount(cell).value(currency="EUR") for cell in self._cells(at) if cell not in EMPTY
                )
                return money.add(*fees) == total
        return False

    def _cells(self, at: int | None) -> list[str]:
        cells = (row[at] if at is not None and at < len(row) else "" for _, row in self.rows)
        return [cell if isinstance(cell, Number) else cell.strip() for cell in cells]

    def id_column(self, note: Note) -> int:
        """Handles stand in for ids if there are none."""
        places = [at for _, at in self.columns("id")]
        places += [at for rank, at in self.columns("handle") if rank == 0]
        if not (filled := [at for at in places if any(self._cells(at))] or places):
            raise InputError("no column is known to name the influencers. Say which one does.")
        for at in filled:
            if "id" in self.told or not are_row_numbers(self._cells(at)):
                return at
        if len(self.rows) > 1 and len(self.header) > 1:
            note(
                f"the ids under {excerpt(self.header[filled[0]])} look like row numbers. Check that they are accounts."
            )
        return filled[0]

    def code_columns(self) -> list[int]:
        """Several columns of tracking parameters would mostly hold what all have in common, such as the network."""
        found = self.columns("codes")
        return [at for rank, at in found if rank == 0] or [at for _, at in found if len(found) == 1]

    def _fee_column(self) -> FeeColumn | None:
        if not (found := self.columns("fee")):
            return None
        column = FeeColumn(self.header, at := found[0][1], self._cells)
        if len(found) > 1 and found[0][0] == found[1][0]:
            one, other = (excerpt(self.header[at]) for _, at in found[:2])
            raise InputError(f"both {one} and {other} could be the fee of one post. Rename the correct column to fee.")
        # An unquoted 1,200 is split into two cells. The row may still fit the header, if the next column is unnamed.
        for line, row in self.rows if self.delimiter == "," else ():
            spills = len(row) > len(self.header) or (at + 1 < len(row) and not self.header[at + 1])
            if spills and re.fullmatch(r"\D*[\d.]+,\d{2,3}(\.\d+)?\D*", joined := ",".join(row[at : at + 2])):
                self._fault(
                    line, f"the fee {excerpt(joined)} has a comma and no quotes, so it was split into two cells"
                )
        return column


def _handle(cell: str) -> str:
    return account_named(bare := cell.lstrip("'@"))[1] or bare


def account_id(raw: str) -> str:
    try:
        account = clean_id(re.sub(r"^'(?=[=+\-@])", "", raw))
    except RuinedId as error:
        raise ValueError(f"{error}. Enter the ids again, in a column formatted as text") from None
    except ValueError as error:
        raise ValueError(f"the id {error}") from None
    if re.search(r"\s", account) or not account.isprintable():
        raise ValueError(f"{excerpt(account)} is not an id. If it is a header, call it id")
    plain, handle = account_named(account)  # a profile's link names its account
    return account if account.startswith("@") else f"@{handle}" if handle else plain


def ranked(header: Sequence[str], role: str) -> list[tuple[int, int]]:
    """The columns that may hold the role, best first: how sure each is (0 is surest), and its place."""
    if role == "fee":
        ranks = [fee_rank(cell) for cell in header]
    else:
        names = [re.sub(r"[\W_]", "", cell.casefold()) or cell.strip() for cell in header]
        ranks = [next((at for at, p in enumerate(_HEADERS[role]) if re.fullmatch(p, name)), None) for name in names]
    return sorted((rank, place) for place, rank in enumerate(ranks) if rank is not None)


def roles_in(header: Sequence[str]) -> int:
    """How much this row looks like a roster's header; 0 if it names no column of accounts."""
    has_accounts = ranked(header, "id") or any(rank == 0 for rank, _ in ranked(header, "handle"))
    return sum(bool(ranked(header, role)) for role in ("id", "handle", "fee")) if has_accounts else 0
