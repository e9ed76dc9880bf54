"""Figures and dates as a client reads them."""

from datetime import UTC, datetime, timedelta

from .. import money
from ..campaign.terms import DAY_MS, Schedule
from ..formats.times import iso

NOTHING = "\N{EN DASH}"


def about(count: float) -> str:
    """An estimate, with no more digits than mean something."""
    return f"{count:.1f}".removesuffix(".0") if count < 10 else f"{float(f'{count:.3g}'):,.0f}"


def each_person(cost: float, count: float, currency: str | None) -> str:
    return money.shown(money.roughly(cost / count), currency) if cost and count else NOTHING


def moment(time_ms: int) -> datetime:
    return datetime.fromisoformat(iso(time_ms)).astimezone(UTC)


def day(time: datetime, *, year: bool = True) -> str:
    return f"{time.day}\N{NO-BREAK SPACE}{time:%b}" + (f"\N{NO-BREAK SPACE}{time.year}" if year else "")


def day_and_time(time: datetime, *, year: bool = True) -> str:
    return f"{day(time, year=year)}, {time:%H:%M}{f':{time:%S}' if time.second else ''}"


class Calendar:
    """The dates of a campaign's rounds. They are in UTC, and leave the time out where rounds are whole days."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._has_whole_days = not (schedule.start_ms % DAY_MS or schedule.length_ms % DAY_MS)

    def span(self, first: int, last: int) -> str:
        begin, end = (moment(self._schedule.begin(round)) for round in (first, last + 1))
        if begin.date() == end.date() and not end.second:
            return f"{day_and_time(begin)} to {end:%H:%M} UTC"
        if not self._has_whole_days:
            return f"{day_and_time(begin, year=begin.year != end.year)} to {day_and_time(end)} UTC"
        end -= timedelta(days=1)
        return day(end) if begin == end else f"{day(begin, year=begin.year != end.year)} to {day(end)}"

    def deadline(self, round: int) -> str:
        """By when a post must be out to belong to the round."""
        end = moment(self._schedule.begin(round + 1))
        if not self._has_whole_days:
            return f"{end:%A} {day_and_time(end)} UTC"
        return f"the end of {end - timedelta(days=1):%A} {day(end - timedelta(days=1))} (UTC)"

    def tick(self, round: int) -> list[str]:
        """When the round ends; for round 0, when the first begins."""
        time = moment(self._schedule.begin(round + 1) - bool(round and self._has_whole_days))
        return [day(time, year=False), *[f"{time:%H:%M}"] * (self._schedule.length_ms < DAY_MS)]
