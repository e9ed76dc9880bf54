"""What the user has said about a table's columns, applied to one header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import CODES, kind_named
from ..options import KnownTable, ReadOptions
from ..records.tables import header_name
from .cells import Cells
from .keys import keys_of

_OWN_NAMES = {role: re.compile(f"{role}(_?id)?") for role in ("post", "author", "user")}


@dataclass
class ColumnMap:
    """Its header goes on past the file's own: first with the constants, and then with the columns that are joined."""

    header: list[str]
    constants: list[str]
    date_order: str | None
    places: dict[str, int] = field(default_factory=dict)  # by role
    joins: list[tuple[str, list[int]]] = field(default_factory=list)  # each with its role
    words: dict[str, str] = field(default_factory=dict)  # of a column of kinds or statuses, in lower case -> the role
    kind: str | None = None  # of all rows
    named: list[str] = field(default_factory=list)  # the roles that were found
    unused: list[int] = field(default_factory=list)  # whatever their headers say

    @classmethod
    def of(cls, header: Sequence[str], options: ReadOptions, constants: Sequence[tuple[str, str]]) -> "ColumnMap":
        known = known_table(header, options.tables)
        whole = [*header, *(name for name, _ in constants)]
        found = cls(whole, [value for _, value in constants], (known and known.date_order) or options.date_order)
        given, names = known.columns if known and known.columns else options.columns, list(map(header_name, whole))
        for role, name in {} if _is_for_another_table(given, names) else given.items():
            if role == "unused":
                found.unused = _places(name, names) or [at for each in name.split("+") for at in _places(each, names)]
            elif parts := _places(name, names):
                if len(parts) > 1:
                    found.joins.append((role, parts))
                    found.header.append(name)
                found.places[role] = len(found.header) - 1 if len(parts) > 1 else parts[0]
            elif role == "kind" and kind_named(name) in CODES:
                found.kind = kind_named(name)
            elif role in (*CODES, "paid", "cancelled"):
                found.words |= dict.fromkeys(map(str.strip, name.casefold().split("+")), role)
        if "user_id" in found.places:
            found.places["user"] = found.places["user_id"]
        found.named = [role for role in given if role in found.places or (role == "kind" and found.kind)]
        found.named += ["unused"] * bool(found.unused)
        return found

    def extended(self, cells: Cells) -> Cells:
        if (width := len(cells.header)) == len(self.header):
            return cells

        @cache
        def column(at: int) -> pa.Array:
            if at < width:
                return cells.column(at)
            if at < width + len(self.constants):
                return pa.repeat(self.constants[at - width], len(cells.lines))
            role, parts = self.joins[at - width - len(self.constants)]
            if role in ("time", "published", "text", "hashtags"):
                return pc.binary_join_element_wise(*map(whole.text, parts), " ", null_handling="skip")
            return pc.binary_join_element_wise(*(_id_as_text(whole.get(part)) for part in parts), ":")

        return (whole := Cells(self.header, column, cells.lines))


def fits(columns: Mapping[str, str], header: Sequence[str]) -> bool:
    """Whether the header has all the accounts and posts that are named. A post's own record need not have a link."""
    needed = ("id", "user", "user_id") if "id" in columns else ("post", "author", "user", "user_id")
    names = list(map(header_name, header))
    return all(_places(columns[role], names) for role in needed if role in columns)


def _places(name: str, names: list[str]) -> list[int]:
    parts = [header_name(name)] if header_name(name) in names else list(map(header_name, name.split("+")))
    return [names.index(part) for part in parts] if set(parts) <= set(names) else []


def known_table(header: Sequence[str], tables: Sequence[KnownTable]) -> KnownTable | None:
    """The one with this header or, since exports gain columns and JSON leaves keys out, with nearly this header."""
    names = set(map(header_name, header))

    def likeness(table: KnownTable) -> tuple[float, float]:
        shared = len(names & (theirs := set(map(header_name, table.header))))
        return shared / max(min(len(names), len(theirs)), 1), shared / max(len(names | theirs), 1)

    best = max((each for each in reversed(tables) if fits(each.columns, header)), key=likeness, default=None)
    return best if best and likeness(best)[0] >= 0.8 else None


def _is_for_another_table(columns: Mapping[str, str], names: list[str]) -> bool:
    """Half of `author=username,user=author` must not turn an ordinary table's authors into users."""
    return not fits(columns, names) and any(
        own.fullmatch(header_name(name)) and header_name(name) in names
        for role, name in columns.items()
        for other, own in _OWN_NAMES.items()
        if other != role.removesuffix("_id")
    )


def _id_as_text(column: pa.Array) -> pa.Array:
    """Null for one that is no id."""
    keys = keys_of(column, "part")
    text = pc.coalesce(keys.texts, keys.keys.cast(pa.string()))
    return (
        pa.array([None if row in keys.faults else each for row, each in enumerate(text.to_pylist())], pa.string())
        if keys.faults
        else text
    )
