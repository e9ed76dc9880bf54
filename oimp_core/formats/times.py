"""Times and time zones as people and programs spell them. A time without a zone is UTC."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache
from importlib import resources
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, Message, excerpt
from ..limits import MAX_DURATION_YEARS
from .events import TIME

_HOURS = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "TRT": 3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7},
    **{"WITA": 8, "WIT": 9, "SGT": 8, "HKT": 8, "PHT": 8, "MYT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5},
    **{"ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "ART": -3, "NST": -3.5, "NDT": -2.5},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
NAMES = "|".join(_HOURS)
PLACE = r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+"  # such as Europe/Berlin
_REGIONS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Brazil|Canada|Etc|Europe|Indian|Pacific|US"
_ZONE_IN_HEADER = re.compile(
    rf"(?i)(?<![a-z])(?:(?:{_REGIONS})/[\w/+-]+(?: [\w ]+(?=[)\]]))?|(?:UTC|GMT) ?[+-][\d:]+|(?:{NAMES})(?![a-z]))"
    r"|(?<=[(\[])[+-]\d\d:?\d\d(?=[)\]])"
)
_UNKNOWN_ZONE = re.compile(
    r"(?<=[(\[])(?:(?!Date/|Day/|Month/|Year/)[A-Z][a-z]+/[A-Z][\w/-]+|[A-Z]{1,3}T"
    r"|(?!(?i:local|unix|epoch|date|post|universal|coordinated|start|end)\b)[A-Z][A-Za-z ]+ [Tt]ime)(?=[)\]])"
    r"|(?i:(?<![a-z])(?:[ABCGI]ST|pacific|eastern)(?![a-z]))|(?<![A-Za-z])[CEMP]T(?![A-Za-z])"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MS = -62_135_596_800_000  # the start of the year 1
_LAST_MS = 253_402_300_799_999  # the end of the year 9999
_TWITTER_FORMAT = "%a %b %d %H:%M:%S +0000 %Y"
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?")
# With an exponent, an epoch time needs ten digits to give the second. A spreadsheet's 1.70928E+12 has lost them.
_NUMBER = re.compile(r"\d{1,19}(\.\d+)?|\d{5},\d+|\d[.,]\d{9,}[eE]\+?(09|1[0-8])")
_SMALL = 10**8  # as seconds, before March 1973
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp]\.?[Mm]\.?)?\s*([A-Z]{1,5})?([+-][\d:]+)?")
_ISO = r"^\d{4}-(0[1-9]|1[0-2])-([0-2]\d|3[01])[T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6})?)?"
_USUAL = (
    rf"{_ISO}(Z|[+-]\d\d:\d\d)$",
    rf"{_ISO}$",
    r"^\w{3} \w{3} \d\d [\d:]{8} \+0000 \d{4}$",
    r"^\d{10}$",
    r"^\d{13}$",
)
_FRACTION = re.compile(r"0([.,]\d+)?")
_ANY_DATE = re.compile(
    r"\d{1,4}([/.-]) ?\d\d?\1 ?\d{2,4}(?![\d.])"
    r"|([A-Za-z]{3,9},? )?([A-Za-z]{3,9}\.? \d\d?,? .*\d{4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d\d)"
)
_UNITS_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_WEEKDAYS = np.frombuffer(b"Mon Tue Wed Thu Fri Sat Sun ", "u4")
_MONTHS = pa.array(np.frombuffer(b"Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec ", "S4"))
_MONTH_DIGITS = np.frombuffer(b"".join(b"-%02d-" % month for month in range(1, 13)), np.uint8).reshape(12, 4)


def zone_named(text: str) -> tzinfo | None:
    """For CET, UTC+2, +01:00 or Europe/Berlin."""
    name = text.strip()
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if offset := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4]):?([0-5]\d)?", name):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    return ZoneInfo(place) if "/" in name and (place := _places().get(name.lower().replace(" ", "_"))) else None


@cache
def _places() -> dict[str, str]:
    return {each.lower(): each for each in resources.files("tzdata").joinpath("zones").read_text("ascii").split()}


def zone_of_header(header: str) -> tzinfo | str | None:
    """The zone in a header such as `Time (CET)` or `time_utc`. An unknown or ambiguous name is returned as text."""
    found = _ZONE_IN_HEADER.search(header) or _UNKNOWN_ZONE.search(header)
    return found and (zone_named(found[0]) or found[0])


class AmbiguousDate(InputError):
    def __init__(self, text: str, orders: str) -> None:
        super().__init__(
            Message("the order of day, month and year in {} is unclear. Give {--date-order} {}.", excerpt(text), orders)
        )
        self.text = text


def to_ms(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)


def iso(time_ms: int) -> str:
    moment = _EPOCH + timedelta(milliseconds=min(max(time_ms, _FIRST_MS), _LAST_MS))
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds").replace("+00:00", "Z")


def parse_duration(text: str, what: str) -> int:
    if not re.fullmatch(r"(\s*\d{1,9}(\.\d+)?\s*[smhdw])+", text):
        raise InputError(Message("{} {} is not a duration. Write it like 0s, 30m, 6h, 1d or 1w.", what, excerpt(text)))
    length = round(sum(float(count) * _UNITS_MS[unit] for count, unit in re.findall(r"([\d.]+)\s*(\w)", text)))
    if length > MAX_DURATION_YEARS * 366 * _UNITS_MS["d"]:
        raise InputError(
            Message("{} {} is beyond the limit of {} years. Shorten it.", what, excerpt(text), MAX_DURATION_YEARS)
        )
    return length


def parse_moment(text: str, what: str) -> int:
    """A time that the user typed."""
    try:
        return to_ms(datetime.fromisoformat(text))
    except ValueError:
        raise InputError(
            Message("{} {} is not a time. Write it like 2024-03-01 or 2024-03-01T09:00Z.", what, excerpt(text))
        ) from None


def parse_times(column: pa.Array, date_order: str | None, zone: tzinfo | None = None) -> pa.Array:
    """Null where the value is null or is not a time. `zone` is for the times that name none."""
    if column.null_count == len(column):
        return pa.nulls(len(column), TIME)
    zone = None if zone == UTC or getattr(column.type, "tz", None) else zone
    if (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)) and not zone:
        return column.cast(TIME, safe=False)
    if (times := _all_alike(column, zone)) is not None:
        return times
    encoded = column.cast(pa.string()).dictionary_encode()
    return _parse_distinct(encoded.dictionary, date_order, zone).take(encoded.indices)


def order_that_fits(column: pa.Array, zone: tzinfo | None, period: tuple[int, int]) -> str | None:
    """The order of day, month and year that puts nine in ten of these dates in the period, if only one does."""
    fitting, today = {}, to_ms(datetime.now(UTC) + timedelta(days=1))
    period = (period[0], min(period[1], today)) if period[0] < today else period  # trial data may lie in the future
    for order in ("dmy", "mdy", "ymd"):
        with suppress(AmbiguousDate):
            times = parse_times(column, order, zone).cast(pa.int64()).drop_null().to_numpy()
            if 10 * np.count_nonzero((times >= period[0]) & (times < period[1])) >= 9 * (
                len(column) - column.null_count
            ):
                fitting[times.tobytes()] = order
    return next(iter(fitting.values())) if len(fitting) == 1 else None


def is_clock(text: str) -> bool:
    """A time of day, as written or as a spreadsheet's fraction of a day."""
    return bool(_CLOCK.fullmatch(text) or _FRACTION.fullmatch(text))


def is_date(text: str) -> bool:
    return bool(_ANY_DATE.match(text))


def on_day(day: str | None, clock: str | None, zone: str | None) -> str | None:
    """Joins what a table has in two or three columns."""
    if not day or not clock:
        return day or clock
    if not is_clock(clock):
        return clock
    if _FRACTION.fullmatch(clock):
        clock = str(timedelta(seconds=min(round(float(clock.replace(",", ".")) * 86_400), 86_399)))
    if _NUMBER.fullmatch(day) and (day_ms := _of_day_number(day, None)) is not None:
        day = iso(day_ms)[:10]
    return " ".join(filter(None, (re.sub(r"[T ]\d\d?:\d\d.*", "", day), clock, zone)))


def _all_alike(column: pa.Array, zone: tzinfo | None) -> pa.Array | None:
    """The usual spellings, a whole column at a time."""
    first = column.slice(pc.index(column.is_valid(), True).as_py(), 1)
    zoned = [_epoch_numbers, _iso_times, _twitter_times]
    for convert in zoned if zone else [*zoned, _iso_times_in_utc]:
        try:
            convert(first)  # Arrow takes longer to fail on a column than to convert it
            return convert(column)
        except (ValueError, NotImplementedError, TypeError):
            continue
    return None


def _parse_distinct(texts: pa.Array, date_order: str | None, zone: tzinfo | None) -> pa.Array:
    """Parse the most common spelling in bulk and the rest one by one, so a few odd times do not slow all down."""
    for pattern in _USUAL:
        is_usual = pc.match_substring_regex(texts, pattern)
        if 2 * is_usual.true_count > len(texts) and (usual := _all_alike(texts.filter(is_usual), zone)) is not None:
            # One usual time is added, so that `_parse_each` can see whether the column holds written dates.
            odd = _parse_each(
                pa.concat_arrays([texts.filter(pc.invert(is_usual)), texts.filter(is_usual)[:1]]), date_order, zone
            )
            times = pc.replace_with_mask(pa.nulls(len(texts), TIME), is_usual, usual)
            return pc.replace_with_mask(times, pc.invert(is_usual), odd[:-1])
    return _parse_each(texts, date_order, zone)


def _parse_each(texts: pa.Array, date_order: str | None, zone: tzinfo | None) -> pa.Array:
    values = texts.to_pylist()
    # Small numbers are a spreadsheet's day numbers. They are seconds, as in logs that count from 0, only if some are
    # out of range for day numbers and the column has no written date.
    numbers = [text for text in values if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text)]
    small = {text: _of_day_number(text, zone) for text in numbers if float(text.replace(",", ".")) < _SMALL}
    has_written = len(numbers) < len(values) and any(map(is_date, values))
    if None in small.values() and not has_written:
        small = {}
    order = date_order or _evident_order(values)
    times = [small[text] if text in small else _parse_one(text, order, zone or UTC) for text in values]
    return pa.array(times, pa.int64()).cast(TIME)


def _iso_times(texts: pa.Array) -> pa.Array:
    return texts.view(pa.string()).cast(pa.timestamp("us", "UTC")).cast(TIME, safe=False)


def _iso_times_in_utc(texts: pa.Array) -> pa.Array:
    return texts.view(pa.string()).cast(pa.timestamp("us")).cast(TIME, safe=False)


def _twitter_times(texts: pa.Array) -> pa.Array:
    with suppress(ValueError):
        return _iso_times(_respelt_as_iso(texts))
    encoded = texts.dictionary_encode()  # strptime is slow, and seconds repeat
    return pc.strptime(encoded.dictionary, _TWITTER_FORMAT, "ms").cast(TIME).take(encoded.indices)


def _respelt_as_iso(texts: pa.Array) -> pa.Array:
    """From exactly "Wed Oct 10 20:19:24 +0000 2018", by moving bytes. Arrow reads that ten times faster."""
    fixed = texts.fill_null("Thu Jan 01 00:00:00 +0000 1970").cast(pa.binary(30))
    cells = np.frombuffer(fixed.buffers()[1], np.uint8, 30 * len(fixed), 30 * fixed.offset).reshape(-1, 30)
    weekdays, months = np.ascontiguousarray(cells[:, :8]).view("S4").T
    number = pc.index_in(pa.array(months), _MONTHS)
    if number.null_count or not np.isin(weekdays.view("u4"), _WEEKDAYS).all() or (cells[:, [10, 19, 25]] != 32).any():
        raise ValueError
    spelt = cells.take([26, 27, 28, 29, 0, 0, 0, 0, *range(8, 19), *range(20, 25)], axis=1)
    spelt[:, 4:8] = _MONTH_DIGITS[number.to_numpy()]
    result = pa.Array.from_buffers(pa.binary(24), len(spelt), [None, pa.py_buffer(spelt)]).cast(pa.binary())
    return pc.if_else(texts.is_valid(), result, None) if texts.null_count else result


def _epoch_numbers(column: pa.Array) -> pa.Array:
    """Seconds, milliseconds, microseconds or nanoseconds, by their size."""
    if not pa.types.is_integer(column.type) and not pc.all(pc.ascii_is_decimal(column)).as_py():
        raise ValueError
    numbers = column.cast(pa.int64())
    span = pc.min_max(numbers).as_py()
    for per_second in (1, 10**3, 10**6, 10**9):
        if _SMALL * per_second <= span["min"] and span["max"] < 10**10 * per_second:
            return (pc.multiply(numbers, 1000) if per_second == 1 else pc.divide(numbers, per_second // 1000)).cast(
                TIME
            )
    raise ValueError


def _of_day_number(text: str, zone: tzinfo | None) -> int | None:
    """A spreadsheet's day number: days since 1899-12-30. None outside the years 2006 to 2063."""
    if not 38_718 <= (days := float(text.replace(",", "."))) < 59_902:
        return None
    return to_ms(datetime(1899, 12, 30, tzinfo=zone) + timedelta(seconds=round(days * 86_400)))


def _evident_order(values: list[str]) -> str | None:
    """The date order that the values show, or None. Raises if a two-digit year could stand first or last."""
    dates = [date for date in map(_DAY_AND_MONTH.match, values) if date]
    firsts, seconds, lasts = ({int(date[group]) for date in dates} for group in (1, 3, 4))
    if dates and all(len(date[1]) == len(date[4]) == 2 for date in dates) and max(seconds) <= 12 and max(lasts) <= 31:
        if max(firsts) > 31:
            return "ymd"
        # With slashes and dots the year is usually last, and a log's days vary more than its years.
        lead = {"/": len(firsts) - len(lasts), ".": len(firsts) - len(lasts) + 1}.get(dates[0][2], 0)
        if lead <= 0 and min(lasts):
            raise AmbiguousDate(dates[0].string, "ymd or dmy" if max(firsts) > 12 else "ymd, dmy or mdy")
    day_first, month_first = (max(numbers, default=0) > 12 for numbers in (firsts, seconds))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def _parse_one(text: str, order: str | None, zone: tzinfo) -> int | None:
    if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        return int(
            number.scaleb(next((power for limit, power in ((1e11, 3), (1e14, 0), (1e17, -3)) if number < limit), -6))
        )
    try:
        moment: datetime | None = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_freely(text, order) if len(text) < 80 else None
    return to_ms(moment.replace(tzinfo=moment.tzinfo or zone)) if moment else None


def _parse_freely(text: str, order: str | None) -> datetime | None:
    from dateutil import parser

    day_first, zone = False, None
    if (date := _DAY_AND_MONTH.match(text)) and order == "ymd" and len(date[4]) == 2:
        text = f"{'19' if int(date[1]) > 68 else '20'}{date[1]:0>2}-{date[3]}-{date[4]}{text[date.end() :]}"
    elif date:
        first, second, order = int(date[1]), int(date[3]), None if order == "ymd" else order
        if not order and date[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousDate(text, "dmy or mdy")
        day_first = order == "dmy" or (not order and date[2] == ".")
    if named := re.search(rf"[(\[]?({PLACE})[)\]]?$|\(({NAMES})\)$", text):
        text, zone = text[: named.start()], zone_named(named[1] or named[2])
        if not zone:
            return None
    try:
        # Parse with two different defaults: the results agree only if the text holds a whole date.
        one, other = (
            parser.parse(
                re.sub(r"\b(?:GMT|UTC)(?=[+-]\d)|\(.*\)$", "", text),
                dayfirst=day_first,
                default=datetime(year, month, month),
                tzinfos=_zone_in_text,
            )
            for year, month in ((2001, 1), (2002, 3))
        )
        return one.replace(tzinfo=one.tzinfo or zone) if one == other and abs(to_ms(one)) <= _LAST_MS else None
    except (ValueError, ArithmeticError):
        return None


def _zone_in_text(name: str | None, offset: int | None) -> tzinfo | int | None:
    """Resolve zone names for dateutil, which by itself knows only those of the machine's own zone."""
    if offset is not None or name is None:
        return offset
    if not (zone := zone_named(name)):
        raise ValueError(name)
    return zone
