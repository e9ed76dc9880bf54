"""Fees that the user looks at and mends in place: a table from a file, or what they have typed."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import msgspec

from .. import money
from ..errors import InputError
from ..formats import amounts
from ..formats.options import ReadOptions
from .fees import FeeColumn
from .roster_file import AccountTable, RosterRow, RosterTable, own_codes, owners_of, table_in

Role = Literal["id", "handle", "fee", "currency", "codes"]


class Mends(msgspec.Struct, forbid_unknown_fields=True):
    """What the user has said about a rate card. Columns count from 0, and lines from 1."""

    columns: dict[Role, int | None] = {}
    cells: dict[int, dict[int, str]] = {}  # by line, and then by column
    left_out: list[int] = []


class Offer(msgspec.Struct, forbid_unknown_fields=True):
    """One influencer, as a user would type them."""

    id: str
    handle: str | None = None
    fee: str = ""  # such as €200, or €700 for 3 posts
    codes: str = ""


class CardRow(msgspec.Struct):
    line: int
    cells: list[str]
    faults: list[str]


class RateCard(msgspec.Struct):
    header: list[str]
    roles: list[str]  # of each column
    rows: list[CardRow]
    offers: list[Offer]  # none until all is mended
    problem: str | None  # that no single row has
    notes: list[str]


def read_rate_card(path: str, mends: Mends) -> RateCard:
    notes, offers, problem = list[str](), list[Offer](), None
    table = table_in(path, ReadOptions(), notes.append, guesses_header=True)
    width, rows = len(table.header), dict(table.rows) | {line: [] for line in table.faults}
    if any(not 0 <= at < width for at in mends.columns.values() if at is not None):
        raise InputError(f"{path} has {width} columns, which count from 0.")
    for line, cells in rows.items():
        rows[line] = [
            mends.cells.get(line, {}).get(at, cell) for at, cell in enumerate(cells + [""] * (width - len(cells)))
        ]
    table.told = {**table.told, **{str(role): at for role, at in mends.columns.items()}}
    table.faults = {
        line: own for line, own in table.faults.items() if not any(rows[line]) and line not in mends.left_out
    }
    table.rows = [(line, rows[line]) for line in sorted(rows) if any(rows[line]) and line not in mends.left_out]
    try:
        members, currency, _ = table.roster(notes.append, with_fees=True)
        offers = [_as_typed(each, currency) for each in members]
        problem = None if members else "it names no influencer."
    except InputError as error:
        problem = None if table.faults else str(error)
    shown = [CardRow(line, list(map(str, rows[line][:width])), table.faults.get(line, [])) for line in sorted(rows)]
    return RateCard(table.header, _roles_of(table), shown, offers, problem, notes)


def _roles_of(table: AccountTable) -> list[str]:
    found = dict.fromkeys(table.code_columns(), "codes")
    with suppress(InputError):
        found[table.id_column(lambda _: None)] = "id"
    for role in ("handle", "fee", "currency"):
        for _, at in table.columns(role)[:1]:
            found.setdefault(at, role)
    return [found.get(at, "") for at in range(len(table.header))]


def _as_typed(member: RosterRow, currency: str | None) -> Offer:
    posts, price = member.package or (1, member.fee)
    fee = as_typed(price, currency) + f" for {posts} posts" * (posts > 1) if price else ""
    return Offer(member.id, member.handle, fee, ", ".join(member.codes))


def as_typed(amount: float, currency: str | None) -> str:
    """So that it is read back as the same amount: with no grouping, and never with three decimals."""
    digits = money.plain(amount)
    return money.shown(amount, currency).replace(",", "").replace(digits, digits + "0" * (digits[-4:-3] == "."))


def typed_table(offers: Sequence[Offer]) -> RosterTable:
    """Each fee is read by itself, so that no other settles what 1.200 means. A refusal's field is like fee-0."""
    members, currency = list[RosterRow](), None
    for at, offer in enumerate(offers):
        try:
            member, own = _priced(offer)
            currency = amounts.one_currency([currency, own])
        except ValueError as error:
            advice = "Write it like 1200, 12.50 or 700 for 3 posts, in one currency."
            raise InputError(f"{error}. {advice}", field=f"fee-{at}") from None
        try:
            member.codes = own_codes(offer.codes.strip())
            members.append(member)
            owners_of({each.id: each.codes for each in members} if member.codes else {})
        except ValueError as error:
            raise InputError(f"{str(error).removesuffix('.')}.", field=f"codes-{at}") from None
    return RosterTable(members, currency)


def _priced(offer: Offer) -> tuple[RosterRow, str | None]:
    faults, column = list[str](), FeeColumn(["fee"], 0, lambda at: ["" if at is None else offer.fee.strip()])
    [fee], currency = column.read([0], [""], lambda _, cause: faults.append(cause), lambda _: None)
    if faults:
        raise ValueError(faults[0])
    return RosterRow(offer.id, offer.handle, fee, package=column.packages.get(0)), currency
