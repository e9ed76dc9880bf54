"""Finds a table's columns of accounts, posts and times by header, and gives a sample of their values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from ...errors import excerpt
from ..options import ReadOptions
from ..records.tables import header_name
from ..times import is_clock, is_date, zone_named, zone_of_header
from . import headers
from .cells import Cells
from .headers import AccountHeaders, squeezed

SAMPLE_ROWS = 2000
_OF_SOMETHING_ELSE = re.compile("user|author|account|quoted|edit|poll|place")


@dataclass(frozen=True)
class Account:
    id: int | None = None
    handle: int | None = None

    def __bool__(self) -> bool:
        return self.id is not None or self.handle is not None


class Candidates:
    """A column that the user has named with --columns plays that role, and is a candidate for no other."""

    def __init__(self, header: Sequence[str], options: ReadOptions, sample: Cells | None) -> None:
        self.header, self.names = header, [squeezed(each) for each in header]
        spelt = [header_name(each) for each in header]
        given = {role: header_name(name) for role, name in options.columns.items()}
        self.mapped = {role: spelt.index(name) for role, name in given.items() if name in spelt}
        self._sample = sample and sample.only(range(min(len(sample.lines), SAMPLE_ROWS)))
        self._values: dict[int, list[str | None]] = {}
        self.has_rows = bool(sample and len(sample.lines))

    def all(self, patterns: Sequence[str], role: str = "") -> list[int]:
        if role in self.mapped:
            return [self.mapped[role]]
        return [at for at in _matches(tuple(self.names), tuple(patterns)) if at not in self.mapped.values()]

    def best(self, patterns: Sequence[str], role: str = "") -> int | None:
        return next(iter(self.all(patterns, role)), None)

    def is_one_of(self, at: int, patterns: Sequence[str]) -> bool:
        return at in _matches(tuple(self.names), tuple(patterns))

    def account(self, headers: AccountHeaders, role: str = "", *, ids_first: bool = False) -> Account:
        """A bare header such as `author` wins over `author_id`, unless `ids_first` is set.

        Tables of tweets set it, so that an account has the same name as an author and as a retweeter.
        """
        if (at := self.mapped.get(role)) is not None:
            says_handles = re.search("screenname|username|handle", self.names[at])
            return Account(None, at) if says_handles else Account(at, self.best(headers.handle))
        bare, id, handle = map(self.best, headers)
        if id is not None and (ids_first or bare is None):
            return Account(id, bare if handle is None and not self.are_numbers(bare) else handle)
        return Account(bare, handle)

    def values(self, at: int | None) -> list[str | None]:
        """The column's values in the sample rows."""
        if at is None or not self._sample:
            return []
        if at not in self._values:
            self._values[at] = self._sample.text(at).to_pylist()
        return self._values[at]

    def are_numbers(self, at: int | None) -> bool:
        filled = [value for value in self.values(at) if value]
        return bool(filled) and 2 * sum(bool(re.match(r"""[x='"]*\d[\d.,E+ "]*$""", each)) for each in filled) > len(
            filled
        )

    def are_alike(self, one: int, other: int) -> bool:
        """Whether both columns name accounts in the same way.

        Two id headers are trusted without a look at the values, since an archive may hash the ids of small accounts.
        """
        both_ids = all(re.search("id(str)?$", self.names[at]) for at in (one, other))
        is_empty = not (any(self.values(one)) and any(self.values(other)))
        return both_ids or is_empty or self.are_numbers(one) == self.are_numbers(other)


@lru_cache(4096)
def _matches(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    return list(dict.fromkeys(at for each in patterns for at, name in enumerate(names) if re.fullmatch(each, name)))


class When(NamedTuple):
    day: int | None = None  # or the whole time
    clock: int | None = None
    zone_column: int | None = None
    zone: tzinfo | None = None


@dataclass
class TimeColumns:
    time: When = field(default_factory=When)
    published: When = field(default_factory=When)
    notes: list[str] = field(default_factory=list)


def time_columns(columns: Candidates, link: headers.Link | None) -> TimeColumns:
    """With a `link`, each row is a tweet.

    Without one, each row is a retweet, so a header such as "Posted at" may give the time of the original post.
    """
    own: tuple[str, ...]
    if link:
        own = (headers.TIME[2], *headers.TIME, *headers.POST_TIME, *headers.OTHER_TIME, headers.RETWEET_TIME[0])
        original = link.time
    else:
        own = (*headers.TIME[:2], *headers.RETWEET_TIME, *headers.TIME[2:], *headers.OTHER_TIME)
        original = (*headers.PUBLISHED, *headers.POST_TIME, *headers.ORIGINAL.time, *headers.RETWEETED.time)
    named = dict.fromkeys((*columns.all(own, "time"), *columns.all((*own, *original))))
    clocks = [at for at in named if _all(columns, at, is_clock) and set(columns.values(at)) - {None, "0"}]
    times, published = (
        [at for at in columns.all(patterns, role) if at not in clocks]
        for patterns, role in ((own, "time"), (original, "published"))
    )
    # --columns time=... named only the time of day.
    if not times and (days := [at for at in columns.all(own) if at not in clocks]):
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
    if zone_column is not None and not _all(columns, zone_column, zone_named):
        zone_column = None
    zone = zone_of_header(" ".join(columns.header[at] for at in (day, clock) if at is not None))
    if isinstance(zone, str):
        notes.append(
            f"Times without a zone were taken as UTC, since {excerpt(zone)} in their header does not identify one time "
            "zone. To use another zone, name it in the header, as in Time (Europe/Berlin)."
        )
        zone = None
    return When(day, clock, zone_column, zone)


def _holds_times(columns: Candidates, at: int) -> bool:
    if re.search("time|date|at$|stamp|epoch", columns.names[at]) and _all(
        columns, at, re.compile(r"1\d{9}(\d{3})?$").match
    ):
        return True
    return _all(columns, at, lambda value: len(value) < 50 and (is_date(value) or (":" in value and is_clock(value))))


def _all(columns: Candidates, at: int, test: Callable[[str], object]) -> bool:
    """Whether the first 20 values pass the test. One in five may fail."""
    filled = list(islice(filter(None, columns.values(at)), 20))
    return bool(filled) and sum(not test(value) for value in filled) <= len(filled) // 5
