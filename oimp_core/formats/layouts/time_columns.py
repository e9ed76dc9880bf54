"""Which of a table's columns give the time of a row, and which that of its post."""

import re
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

from ...errors import excerpt
from ..times import is_clock, is_date, zone_named, zone_of_header
from . import headers
from .candidates import Candidates

_OF_SOMETHING_ELSE = re.compile("user|author|account|quoted|edit|poll|place")
_RELATIVE = re.compile(r"\bago\b")  # "2 weeks ago", as scrapers of YouTube give it


class When(NamedTuple):
    day: int | None = None  # or the whole time
    clock: int | None = None
    zone_column: int | None = None
    zone: tzinfo | str | None = None  # as text if it is unknown


@dataclass
class TimeColumns:
    time: When = field(default_factory=When)
    published: When = field(default_factory=When)
    notes: list[str] = field(default_factory=list)


def time_columns(columns: Candidates, link: headers.Link | None, *, are_comments: bool = False) -> TimeColumns:
    """With a `link`, each row is a tweet.

    Without one, each row is a retweet, so a header such as "Posted at" may give the time of the original post.
    """
    own: tuple[str, ...]
    if link:
        own = (headers.TIME[2], *headers.TIME, *headers.POST_TIME, *headers.OTHER_TIME, headers.RETWEET_TIME[0])
        original = link.time
    elif "time" not in columns.mapped and columns.all(headers.ACT_TIME) and (are_comments or _are_nested(columns)):
        own, original = headers.ACT_TIME, (*headers.PUBLISHED, *headers.POST_TIME, *headers.TIME * _are_nested(columns))
    else:
        own = (*headers.TIME[:2], *headers.RETWEET_TIME, *headers.TIME[2:], *headers.OTHER_TIME)
        original = (*headers.PUBLISHED, *headers.POST_TIME, *headers.ORIGINAL.time, *headers.RETWEETED.time)
        if are_comments:  # which are published themselves
            own, original = (*own, "published(?:at)?"), (*original[1:], "postdatecreated")
    named = dict.fromkeys((*columns.all(own, "time"), *columns.all((*own, *original))))
    clocks = [at for at in named if columns.mostly(at, is_clock) and set(columns.values(at)) - {None, "0"}]
    times, published = (
        [at for at in columns.all(patterns, role) if at not in clocks and not columns.mostly(at, _RELATIVE.search)]
        for patterns, role in ((own, "time"), (original, "published"))
    )
    # --columns time=... named only the time of day.
    if not times and (
        days := [at for at in columns.all(own) if at not in clocks and not columns.mostly(at, _RELATIVE.search)]
    ):
        times = days
    if not times and not link and published and "published" not in columns.mapped:
        is_only_time = columns.is_one_of(published[0], headers.POST_TIME) and not columns.is_one_of(
            published[0], headers.PUBLISHED
        )
        times, published = (published, []) if is_only_time else (times, published)
    found = TimeColumns()
    found.time = _when(columns, times or clocks, clocks, found.notes, takes_any_clock=True)
    found.published = _when(columns, published, clocks, found.notes, takes_any_clock=False)
    used = {*found.time[:3], *found.published[:3]}
    unused = [
        excerpt(header.strip())
        for at, header in enumerate(columns.header)
        if at not in used and _holds_times(columns, at) and not _OF_SOMETHING_ELSE.search(columns.names[at])
    ]
    if unused:
        found.notes.append(
            f"These columns of times were not used: {', '.join(unused)}. To use one, give --columns time=..."
        )
    return found


def order_time(columns: Candidates) -> TimeColumns:
    """An order's other dates, such as that of its delivery, are expected, and get no note."""
    named = columns.all(headers.ORDER_TIME, "time")
    clocks = [at for at in columns.all(headers.ORDER_TIME) if columns.mostly(at, is_clock)]
    found = TimeColumns()
    found.time = _when(columns, [at for at in named if at not in clocks], clocks, found.notes, takes_any_clock=True)
    return found


def _are_nested(columns: Candidates) -> bool:
    return any("." in columns.header[at] for at in columns.all(headers.ACT_TIME))


def _when(columns: Candidates, days: list[int], clocks: list[int], notes: list[str], takes_any_clock: bool) -> When:
    if not days:
        return When()
    day, others = days[0], [at for at in clocks if at != days[0]]
    stem = re.sub("date|day|time", "", columns.names[day])
    clock = next((at for at in others if re.sub("time|hour", "", columns.names[at]).startswith(stem)), None)
    if clock is None and takes_any_clock and others:
        clock = others[0]
    if any(re.search(r"\d:\d\d", value or "") and "00:00" not in (value or "") for value in columns.values(day)):
        clock = None  # it has a time of day already
    zone_column = columns.best(headers.ZONE) if clock is not None else None
    if zone_column is not None and not columns.mostly(zone_column, zone_named):
        zone_column = None
    header = " ".join(columns.header[at] for at in (day, clock) if at is not None)
    if not (zone := zone_of_header(header)) and "local" in header.lower():
        notes.append(
            f"Times without a zone were taken as UTC, since {excerpt(header)} does not say where they are local. To "
            "use another zone, name it in the header, as in Time (Europe/Berlin)."
        )
    return When(day, clock, zone_column, zone)


def _holds_times(columns: Candidates, at: int) -> bool:
    if re.search("time|date|at$|stamp|epoch", columns.names[at]) and columns.mostly(
        at, re.compile(r"1\d{9}(\d{3})?$").match
    ):
        return True
    return columns.mostly(at, lambda value: len(value) < 50 and (is_date(value) or (":" in value and is_clock(value))))
