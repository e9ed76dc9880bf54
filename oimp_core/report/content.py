"""What a report says, ready to be shown. Everything in it is plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import printable
from ..logs.summary import Summary
from ..selection.overlap import Overlap
from ..selection.roster import name_of
from .charts import Chart

_COUNTS = {
    "records": ("Records read", ""),
    "posts": ("Posts", ""),
    "activations": ("Reposts", "Each person counts once for each post."),
    "self_retweets": ("Reposts by the author", "They reach no one new, and do not count."),
    "rejected": ("Records rejected", "They could not be read, and do not count."),
    "damaged_files": ("Damaged files", "They were read as far as possible."),
    "unattributed": ("Reposts of unknown posts", "Nothing says who wrote the post, so they do not count."),
    "not_campaign_posts": ("Records of other posts", "The post has none of the campaign's hashtags or links."),
    "before_start": ("Records of earlier posts", "The post came out before the campaign began."),
    "excluded": ("Reposts by excluded accounts", "They are on the campaign's list of staff and bots."),
    "late": ("Late reposts", "They came after their post's round had closed, and count with a later round."),
}
_ALWAYS_SHOWN = ("records", "rejected")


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
    answer: str = ""
    synthetic: bool = False
    tiles: list[Tile] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # that the answer must be read with
    asks: list[Ask] = field(default_factory=list)
    next_step: str = ""
    chart: Chart | None = None
    chart_aside: str = ""
    policies: Table | None = None
    influencers: Table | None = None
    rounds: Table | None = None
    strips: list[Strip] = field(default_factory=list)
    strips_span: tuple[str, str] = ("", "")
    handles: dict[str, str] = field(default_factory=dict)
    overlap: Overlap = field(default_factory=Overlap)
    repeats: float | None = None  # the share of activations that went to people who were reached already
    counts: list[Count] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)

    def name_of(self, influencer: str) -> str:
        return printable(name_of(influencer, self.handles.get(influencer)))

    def add_counts(self, counts: dict[str, int]) -> None:
        for key, count in counts.items():
            label, why = _COUNTS.get(key, (key.replace("_", " ").capitalize(), ""))
            self.counts += [Count(label, count, why)] if count or key in _ALWAYS_SHOWN else []

    def add_summary(self, summary: Summary) -> None:
        self.add_counts({key: getattr(summary, key) for key in _COUNTS if key in summary.__struct_fields__})
        self.warnings += [note.reason for note in summary.notes]

    @property
    def leaders(self) -> list[str]:
        """The order of the table of influencers, which the overlap must follow."""
        return [row.key for row in self.influencers.rows] if self.influencers else []
