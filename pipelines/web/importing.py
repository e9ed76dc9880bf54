"""The step that shows how a file is read: what its drop-downs show, and what the user's answers come to."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, get_args

from oimp_core.formats.kinds import CODES
from oimp_core.formats.layouts.mapping import known_table
from oimp_core.formats.options import KnownTable
from oimp_core.logs.preview import Preview, ShownTable
from oimp_core.selection.rate_card import Mends, RateCard, Role

ROLES = {
    "": "Not used",
    "post": "The post",
    "author": "Who wrote the post",
    "user": "Fan or customer",
    "time": "When",
    "clock": "Time of day",
    "published": "The post's date",
    "text": "The post's text",
    "hashtags": "The post's hashtags",
    "handle": "The writer's handle",
    "kind": "Kind of reaction",
    "id": "Order or row id",
    "code": "Code or tracking link",
    "amount": "Order total",
    "refunded": "Amount refunded",
    "currency": "Currency",
    "status": "Order status",
    "cancelled": "Cancelled on",
}
CARD_ROLES = {
    "": "Not used",
    "id": "The influencer",
    "handle": "Their handle",
    "fee": "Fee",
    "currency": "Currency",
    "codes": "Their codes",
}
KINDS = {"repost": "A repost", "comment": "A comment", "like": "A like", "order": "An order", "click": "A click"}
MEANINGS = {
    "kinds": KINDS | {"other": "Something that does not count"},
    "statuses": {"paid": "The order counts", "cancelled": "The order does not count"},
}
DATE_ORDERS = {"dmy": "The day", "mdy": "The month", "ymd": "The year"}


class Grid(NamedTuple):
    """One table of a preview."""

    table: ShownTable
    told: dict[str, str]  # by role: what the user has said, or else the guess that is put to them
    roles: list[str]  # of each column
    date_order: str | None
    is_recognised: bool
    is_answered: bool

    @property
    def order(self) -> list[int]:
        """Of a wide table, the columns that matter come first."""
        return sorted(range(len(self.roles)), key=lambda at: len(self.roles) > 8 and not self.roles[at])

    @property
    def kind(self) -> str:
        return kind if (kind := self.told.get("kind", "")) in CODES else ""

    @property
    def has_unclear_dates(self) -> bool:
        times = (
            each for each, role in zip(self.table.header, self.roles, strict=True) if role in ("time", "published")
        )
        is_asked = self.table.question and self.table.question.about == "date_order"
        return bool(is_asked) or any(re.match(r"\d\d?[/.-]\d\d?[/.-]", cell) for each in times for cell in each.samples)


def grids_of(preview: Preview, known: Sequence[KnownTable]) -> Iterator[Grid]:
    for table in preview.tables:
        names = tuple(each.name for each in table.header)
        own = next((each for each in reversed(known) if each.header == names), None) or known_table(names, known)
        told, roles = (
            dict(own.columns) if own else {},
            ["kind" if each.role == "type" else each.role for each in table.header],
        )
        if not (is_recognised := any(roles)):
            guess = re.split(r",(?=\w+=)", table.question.columns) if table.question and table.question.columns else []
            told = told or dict(pair.split("=", 1) for pair in guess)
            of_column = {_parts(value, names)[0]: role for role, value in told.items() if role in ROLES}
            of_column |= dict.fromkeys(_parts(told.get("time", ""), names)[1:], "clock")
            roles = [of_column.get(name, "") for name in names]
        roles = ["clock" if role == "time" and "time" in roles[:at] else role for at, role in enumerate(roles)]
        yield Grid(table, told, roles, own.date_order if own else None, is_recognised, is_answered=bool(own))


def _parts(value: str, names: Sequence[str]) -> list[str]:
    return [value] if value in names else value.split("+")


def answered(preview: Preview, known: Sequence[KnownTable], values: Mapping[str, str]) -> list[KnownTable]:
    """The tables about which the form says something new."""
    found = []
    for number, grid in enumerate(grids_of(preview, known)):
        own = {
            name.removeprefix(f"t{number}-"): value for name, value in values.items() if name.startswith(f"t{number}-")
        }
        told, order = _columns(grid, own), own.get("dates", grid.date_order) or None
        if own and ((told, order) != (grid.told, grid.date_order) or not grid.is_recognised):
            found.append(
                KnownTable(
                    tuple(each.name for each in grid.table.header),
                    told,
                    order if order in DATE_ORDERS else None,
                    grid.table.file,
                )
            )
    return found


def updated(tables: Sequence[KnownTable], answers: list[KnownTable]) -> list[KnownTable]:
    """An answer replaces the one before it about the same header."""
    headers = {each.header for each in answers}
    return [each for each in tables if each.header not in headers] + answers


def _columns(grid: Grid, values: Mapping[str, str]) -> dict[str, str]:
    """Only what the user has changed is added, since a known tool's table may mean more than the drop-downs can say."""
    told, names = dict(grid.told), [each.name for each in grid.table.header]
    chosen = [
        role if (role := values.get(f"role-{at}", shown)) in ROLES else shown for at, shown in enumerate(grid.roles)
    ]
    changed = [at for at, role in enumerate(chosen) if role != grid.roles[at]]
    unused = [
        name for name in _parts(told.pop("unused", ""), names) if name and name not in (names[at] for at in changed)
    ]
    for at in changed:
        told = {role: value for role, value in told.items() if names[at] != _parts(value, names)[0]}
    for at in changed:
        unused += [names[at]] * (not chosen[at])
        told |= {chosen[at]: names[at]} if chosen[at] not in ("", "clock") else {}
    if any({"time", "clock"} & {chosen[at], grid.roles[at]} for at in changed) and "time" in chosen:
        day = next((at for at in changed if chosen[at] == "time"), chosen.index("time"))
        told["time"] = "+".join(
            [names[day], *(name for name, role in zip(names, chosen, strict=True) if role == "clock")]
        )
    if (kind := values.get("kind", grid.kind)) != grid.kind and "kind" not in chosen:
        told = {role: value for role, value in told.items() if role != "kind"} | (
            {"kind": kind} if kind in KINDS else {}
        )
    for at, word in enumerate(grid.table.question.words if grid.table.question else ()):
        if (meaning := values.get(f"word-{at}")) == "other" and "kind" in chosen:
            told["kind"] = names[chosen.index("kind")]
        elif meaning in (*KINDS, *MEANINGS["statuses"]):
            told[meaning] = "+".join(filter(None, [told.get(meaning), word]))
    return told | ({"unused": "+".join(unused)} if unused else {})


def reading_in(values: Mapping[str, str]) -> dict[str, object]:
    """What the step asks about all the files together."""
    said: dict[str, object] = {"count": [values.get("count")], "encoding": values.get("encoding")}
    return {key: value for key, value in said.items() if values.get(key)} | (
        {"skip_ruined_ids": True} if values.get("skip-ruined-ids") else {}
    )


def mended(card: RateCard, mends: Mends, values: Mapping[str, str]) -> Mends:
    columns, cells = dict(mends.columns), {line: dict(own) for line, own in mends.cells.items()}
    chosen = [values.get(f"card-role-{at}", shown) for at, shown in enumerate(card.roles)]
    for role in get_args(Role):
        if changed := [at for at, shown in enumerate(card.roles) if (shown == role) != (chosen[at] == role)]:
            columns[role] = next((at for at in (*changed, *range(len(chosen))) if chosen[at] == role), None)
    for row in card.rows:
        for at, cell in enumerate(row.cells):
            if (typed := values.get(f"card-{row.line}-{at}", cell)) != cell:
                cells.setdefault(row.line, {})[at] = typed
    return Mends(
        columns, cells, [*mends.left_out, *(row.line for row in card.rows if values.get(f"card-out-{row.line}"))]
    )
