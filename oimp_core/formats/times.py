"""Times as people and programs spell them. One without a zone is UTC."""

import re
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, excerpt
from ..limits import MAX_DURATION_YEARS
from .events import TIME

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MS = -62_135_596_800_000  # the start of the year 1
_LAST_MS = 253_402_300_799_999  # the end of the year 9999
_TWITTER_FORMAT = "%a %b %d %H:%M:%S +0000 %Y"
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?")
_NUMBER = re.compile(r"\d{1,19}(\.\d+)?")
_UNITS_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}


class AmbiguousDate(InputError):
    def __init__(self, text: str) -> None:
        super().__init__(f"in {excerpt(text)}, day and month could be either way round. Give --date-order dmy or mdy.")
        self.text = text


def to_ms(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)


def iso(time_ms: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=min(max(time_ms, _FIRST_MS), _LAST_MS))
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds").replace("+00:00", "Z")


def parse_duration(text: str, what: str) -> int:
    if not re.fullmatch(r"(\s*\d{1,9}(\.\d+)?\s*[smhdw])+", text):
        raise InputError(f"{what} {excerpt(text)} is no duration. Write it like 0s, 30m, 6h, 1d or 1w.")
    length = round(sum(float(count) * _UNITS_MS[unit] for count, unit in re.findall(r"([\d.]+)\s*(\w)", text)))
    if length > MAX_DURATION_YEARS * 366 * _UNITS_MS["d"]:
        raise InputError(f"{what} {excerpt(text)} is beyond the limit of {MAX_DURATION_YEARS} years. Give less.")
    return length


def parse_moment(text: str, what: str) -> int:
    """A time that the user typed."""
    try:
        return to_ms(datetime.fromisoformat(text))
    except ValueError:
        raise InputError(f"{what} {excerpt(text)} is no time. Write it like 2024-03-01 or 2024-03-01T09:00Z.") from None


def parse_times(column: pa.Array, date_order: str | None) -> pa.Array:
    """Null where the value is null or is no time."""
    if column.null_count == len(column):
        return pa.nulls(len(column), TIME)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return column.cast(TIME, safe=False)
    encoded = column.cast(pa.string()).dictionary_encode()
    return _parse_distinct(encoded.dictionary, date_order).take(encoded.indices)


def _parse_distinct(texts: pa.Array, date_order: str | None) -> pa.Array:
    for whole_column in (
        lambda column: column.cast(TIME),
        lambda column: pc.strptime(column, _TWITTER_FORMAT, "ms").cast(TIME),
        lambda column: column.cast(pa.timestamp("ms")).cast(TIME),
        _epoch_numbers,
        _spreadsheet_days,
    ):
        try:
            whole_column(texts[:1])  # Arrow takes longer to fail on a column than to convert it
            return whole_column(texts)
        except ValueError:
            continue
    values = texts.to_pylist()
    date_order = date_order or _evident_order(values)
    return pa.array([_parse_one(text, date_order) for text in values], pa.int64()).cast(TIME)


def _epoch_numbers(texts: pa.Array) -> pa.Array:
    if not pc.all(pc.match_substring_regex(texts, r"^(\d{9,10}|\d{12,13})$")).as_py():
        raise ValueError
    numbers = texts.cast(pa.int64()).to_numpy()
    return pa.array(np.where(numbers < 10**11, numbers * 1000, numbers)).cast(TIME)


def _spreadsheet_days(texts: pa.Array) -> pa.Array:
    """Dates that lost their format: days since 1899-12-30. Taken as such only if all fall in the years 2006 to 2063."""
    days = texts.cast(pa.float64()).to_numpy()
    if not ((days >= 38_718) & (days < 59_902)).all():
        raise ValueError
    return pa.array(np.round((days - 25_569) * 86_400).astype(np.int64) * 1000).cast(TIME)


def _evident_order(values: list[str]) -> str | None:
    dates = [date for date in map(_DAY_AND_MONTH.search, values) if date and date.start() == 0]
    day_first, month_first = (any(int(date[group]) > 12 for date in dates) for group in (1, 3))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def _parse_one(text: str, date_order: str | None) -> int | None:
    if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text):
        number = float(text)
        scale = next((scale for limit, scale in ((1e11, 1e3), (1e14, 1), (1e17, 1e-3)) if number < limit), 1e-6)
        return int(number * scale)
    try:
        return to_ms(datetime.fromisoformat(text))
    except ValueError:
        pass
    day_first = False
    if date := _DAY_AND_MONTH.match(text):
        first, second = int(date[1]), int(date[3])
        if not date_order and date[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousDate(text)
        day_first = date_order == "dmy" or (not date_order and date[2] == ".")
    return _parse_freely(re.sub(r"\b(?:GMT|UTC)(?=[+-]\d)|\(.*\)$", "", text), day_first) if len(text) < 80 else None


def _parse_freely(text: str, day_first: bool) -> int | None:
    from dateutil import parser

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            # Two defaults give two answers unless the text holds a whole date.
            one, other = (
                parser.parse(text, dayfirst=day_first, default=datetime(year, month, month))
                for year, month in ((2001, 1), (2002, 3))
            )
        return to_ms(one) if one == other else None
    except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
        return None
