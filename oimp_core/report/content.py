"""What a report says, with figures and dates as a client reads them. The templates escape all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from .. import money
from ..campaign.terms import DAY_MS, Schedule
from ..errors import printable
from ..formats.kinds import acted, plural
from ..formats.times import iso
from ..logs.summary import Summary
from ..selection.overlap import Overlap
from ..selection.roster import name_of
from .charts import Chart

NOTHING = "\N{EN DASH}"
_COUNTS = {
    "records": ("Records read", ""),
    "posts": ("Posts", ""),
    "activations": ("Reposts", "Each person counts once for each post."),
    "self_retweets": ("Reposts by the author", "They reach no one new, and do not count."),
    "rejected": ("Records rejected", "They could not be read, and do not count."),
    "damaged_files": ("Damaged files", "They were read as far as possible."),
    "unattributed": ("Reposts of unknown posts", "Nothing says who wrote the post, so they do not count."),
    "not_campaign_posts": ("Records of other posts", "The post has none of the campaign's hashtags or links."),
    "before_start": ("Records from before the start", "The post or the order is older than the campaign."),
    "ignored_posts": (
        "Records of ignored posts",
        "You said that the post is not the campaign's, or removed its author.",
    ),
    "without_code": ("Reposts without a code", "They have none of the influencers' codes, and do not count."),
    "refunded": ("Refunded or cancelled orders", "They are not in the revenue."),
    "without_customer": ("Orders without a customer", "They are in the revenue, but not in the reach."),
    "excluded": ("Reposts by excluded accounts", "They are on the campaign's list of staff and bots."),
    "late": ("Late reposts", "They came after their post's round had closed, and count with a later round."),
}
_FOR_CUSTOMERS = {"People reached": "Customers", "New people": "New customers", "Cost per person": "Cost per customer"}
_ALWAYS_SHOWN = ("records", "rejected")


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

    def __init__(self, schedule: Schedule, ended: str | None = None) -> None:
        """A round in which the user has `ended` the campaign lasts until that day."""
        self._schedule, self._ended = schedule, datetime.fromisoformat(ended).astimezone(UTC) if ended else None
        self._has_whole_days = not (schedule.start_ms % DAY_MS or schedule.length_ms % DAY_MS)

    def span(self, first: int, last: int) -> str:
        begin, end = (moment(self._schedule.begin(round)) for round in (first, last + 1))
        if self._ended and self._has_whole_days and moment(self._schedule.begin(last)) <= self._ended < end:
            end = self._ended.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)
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


class Tile(NamedTuple):
    label: str
    value: str
    note: str = ""


class Row(NamedTuple):
    name: str
    cells: Sequence[str]
    note: str = ""
    key: str = ""  # the influencer's id, in a table of influencers


@dataclass
class Table:
    header: Sequence[str]  # of the names, too
    rows: list[Row]
    aside: str = ""
    ends_in_words: bool = False  # its last column is not a figure

    def without(self, *columns: str) -> "Table":
        kept = [at for at, name in enumerate(self.header[1:]) if name not in columns]
        rows = [row._replace(cells=[row.cells[at] for at in kept]) for row in self.rows]
        return Table([name for name in self.header if name not in columns], rows, self.aside, self.ends_in_words)


class Ask(NamedTuple):
    influencer: str
    name: str
    fee: str  # empty in a campaign without money
    deadline: str
    why: str
    round: int


class Strip(NamedTuple):
    """When one influencer posted."""

    name: str
    places: list[float]  # in percent of the campaign


class Count(NamedTuple):
    label: str
    number: int
    why: str


@dataclass
class Content:
    title: str
    kind: str  # live, replay, compare, simulate or plan
    period: str = ""
    alarm: str = ""  # that comes before the answer
    answer: str = ""
    against_plan: str = ""
    synthetic: bool = False
    counted: Sequence[str] = ()  # the kinds of activation; by default reposts
    tiles: list[Tile] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # that the answer must be read with
    asks: list[Ask] = field(default_factory=list)
    next_step: str = ""
    chart: Chart | None = None
    chart_aside: str = ""
    policies: Table | None = None
    influencers: Table | None = None
    backtests: Table | None = None
    left_out: list[str] = field(default_factory=list)
    rounds: Table | None = None
    strips: list[Strip] = field(default_factory=list)
    strips_span: tuple[str, str] = ("", "")
    handles: dict[str, str] = field(default_factory=dict)
    overlap: Overlap = field(default_factory=Overlap)
    repeats: float | None = None  # the share of activations that went to people who were reached already
    counts: list[Count] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)

    @property
    def acted(self) -> str:
        return acted(self.counted)

    @property
    def acts(self) -> str:
        return plural(self.counted)

    def name_of(self, influencer: str) -> str:
        return printable(name_of(influencer, self.handles.get(influencer)))

    def call_people_customers(self) -> None:
        self.tiles = [each._replace(label=_FOR_CUSTOMERS.get(each.label, each.label)) for each in self.tiles]
        if self.influencers:
            self.influencers.header = [_FOR_CUSTOMERS.get(name, name) for name in self.influencers.header]

    def add_counts(self, counts: dict[str, int]) -> None:
        for key, count in counts.items():
            label, why = _COUNTS.get(key, (key.replace("_", " ").capitalize(), ""))
            label = label.replace("Reposts", self.acts.capitalize()).replace("reposts", self.acts)
            self.counts += [Count(label, count, why)] if count or key in _ALWAYS_SHOWN else []

    def add_summary(self, summary: Summary) -> None:
        self.add_counts({key: getattr(summary, key) for key in _COUNTS if key in summary.__struct_fields__})
        self.warnings += [note.reason for note in summary.notes]

    @property
    def leaders(self) -> list[str]:
        """The order of the table of influencers, which the overlap must follow."""
        return [row.key for row in self.influencers.rows] if self.influencers else []
