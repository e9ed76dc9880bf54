"""What every template of the page may use."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from oimp_core import money
from oimp_core.errors import counted
from oimp_core.formats.kinds import listed
from oimp_core.report.content import NOTHING, about, day
from oimp_core.views.deliveries import UNNAMED

from . import importing
from .campaign_forms import COUNTS, ENCODINGS
from .forms import told


def _day_of(time: str | None) -> str:
    return day(datetime.fromisoformat(time)) if time else NOTHING


def _number(count: float | None) -> str:
    return NOTHING if count is None else f"{count:,}" if isinstance(count, int) else about(count)


def _sorted_by(rows: Iterable[Any], column: str, *, is_descending: bool) -> list[Any]:
    """Rows without a value come last, either way."""
    values = [(getattr(row, column), row) for row in rows]
    known = [(value.casefold() if isinstance(value, str) else value, row) for value, row in values if value is not None]
    return [row for _, row in sorted(known, key=lambda each: each[0], reverse=is_descending)] + [
        row for value, row in values if value is None
    ]


HELPERS: dict[str, object] = {
    "counted": counted,
    "day_of": _day_of,
    "listed": listed,
    "money": money.shown,
    "number": _number,
    "sorted_by": _sorted_by,
    "told": told,
    "importing": importing,
    "COUNTS": COUNTS,
    "ENCODINGS": ENCODINGS,
    "NOTHING": NOTHING,
    "UNNAMED": UNNAMED,
}
