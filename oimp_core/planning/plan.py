"""A plan, and the folder from which `oimp init --plan` starts it. Its keys may be added to, but never removed."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import msgspec

from .. import files, money, wire
from ..errors import InputError
from ..formats.options import ReadOptions
from ..logs.cascades import Cascades
from ..policies.pool import Pool
from ..selection.resolver import Directory
from ..selection.roster import label, name_of
from ..selection.roster_file import RosterRow, RosterTable, read_roster, read_users
from ..store.campaign import EXCLUDED, HISTORY
from ..stored import read_json, to_csv, to_json

VERSION = 1
NAME = "plan.json"
TABLE = "plan.csv"
_ABOUT_OWN_COLUMNS = re.compile("columns were not used|is taken for one post")
_HEADER = (
    "influencer",
    "handle",
    "plays",
    "fee",
    "currency",
    "total",
    "new_people",
    "per_new_person",
    "drops_out_above",
    "old_posts",
    "mean_retweets",
    "overlaps_with",
)


class Shared(msgspec.Struct):
    influencer: str
    share: float  # of the planned influencer's old audience, which is this one's too


class Planned(msgspec.Struct, kw_only=True):
    influencer: str
    handle: str | None
    plays: int
    fee: float  # of one play
    cost: float  # of all their plays
    new_people: float  # someone whom several would reach counts for the play that was bought first
    cost_per_person: float | None  # None if they bring no one
    drop_out_fee: float  # their fee, if they are `wished`
    old_posts: int
    mean_retweets: float
    overlaps: list[Shared]
    codes: list[str] = []
    wished: bool = False  # the user has set their plays
    package: tuple[int, float] | None = None  # its plays and its price, if they are bought in packages


class Reach(msgspec.Struct):
    expected: int
    low: int  # one campaign's reach lies between this and the next with a chance of 80%
    high: int


class Point(msgspec.Struct):
    budget: float
    reach: int


class Backtest(msgspec.Struct):
    """A plan that was made from the posts before a date, and judged on each influencer's next posts."""

    date: str
    cost: float
    plays: int
    forecast: int
    reach: int
    reach_of_averages: int  # of simply buying the highest averages for the money


class Wish(msgspec.Struct):
    influencer: str
    handle: str | None
    plays: int  # 0 for a ban
    costs: int  # people, whom the same budget would reach without this wish


class LeftOut(msgspec.Struct):
    influencer: str
    handle: str | None
    reason: str
    old_posts: int | None
    mean_retweets: float | None


class Calibration(msgspec.Struct, kw_only=True):
    """What the history showed about a plan of this size, so that an edited one can be forecast in the same way."""

    factor: float  # for a plan's own sum, to give its expected reach
    middle: float  # and the middle of its range
    variance: float  # of the logarithm of the reach
    noise: float  # the part of that which the free plan's own posts explain
    newcomer: tuple[
        float, float, float
    ]  # the mean size of a post, and its relative variance between and within authors
    next_posts: dict[str, float] = {}  # the size to expect of each one's


class Plan(msgspec.Struct, kw_only=True, dict=True):
    version: int = VERSION
    influencers: list[Planned]
    reach: Reach
    curve: list[Point]
    budget: float
    cost: float
    goal: int | None  # the reach that was asked for, in place of a budget
    currency: str | None
    has_fees: bool  # if not, each play costs 1
    max_plays: int | None
    sum_of_retweets: int  # what a spreadsheet would say
    candidates: int
    pool: Pool
    warnings: list[str]
    network: str | None = None  # this and the next are of the history, for a campaign that starts from the plan
    exact_names: bool = False
    counted: list[str] = msgspec.field(default_factory=lambda: ["repost"])  # the kinds of activation
    bench: list[RosterRow] = []  # the other candidates
    has_times: bool = False
    half_life: float | None = None  # in an author's posts; None if old ones weigh as much as new ones
    backtests: list[Backtest] = []
    is_unsteady: bool = False  # the first of the warnings then says so
    wishes: list[Wish] = []
    left_out: list[LeftOut] = []  # the largest, for each reason
    left_out_counts: dict[str, int] = {}  # by reason
    unedited: Reach | None = None  # if it was forecast again from an edited table
    basis: Calibration | None = None

    @property
    def everyone(self) -> list[RosterRow]:
        own = (
            RosterRow(each.influencer, each.handle, each.fee if self.has_fees else None, each.codes, each.package)
            for each in self.influencers
        )
        return [*own, *self.bench]

    @property
    def plays(self) -> int:
        return sum(each.plays for each in self.influencers)

    def label(self, influencer: str) -> str:
        return label(influencer, self._handles[influencer])

    def name(self, influencer: str) -> str:
        return name_of(influencer, self._handles[influencer])

    @cached_property
    def _handles(self) -> dict[str, str | None]:
        return {each.influencer: each.handle for each in self.influencers}


def write_plan(folder: str, plan: Plan, history: list[Cascades], excluded: Sequence[str]) -> None:
    """plan.json comes last, and marks the folder as whole."""
    has_codes = any(each.codes for each in plan.influencers)
    rows = (
        (
            each.influencer,
            each.handle,
            each.plays,
            money.plain(each.fee) if plan.has_fees else None,
            plan.currency,
            money.plain(each.cost),
            each.new_people,
            each.cost_per_person and money.plain(each.cost_per_person),
            None if each.wished else money.plain(each.drop_out_fee),
            each.old_posts,
            each.mean_retweets,
            "; ".join(f"{plan.label(other.influencer)}: {other.share:.0%}" for other in each.overlaps),
            *[", ".join(each.codes)] * has_codes,
        )
        for each in plan.influencers
    )
    files.write(f"{folder}/{TABLE}", to_csv([*_HEADER, *["codes"] * has_codes], rows))
    if history:
        files.write(f"{folder}/{HISTORY}", wire.encode(history))
    if excluded:
        files.write(f"{folder}/{EXCLUDED}", to_csv(["id"], zip(excluded)))
    files.write(f"{folder}/{NAME}", to_json(plan))


def read_plan(folder: str) -> Plan:
    if not files.exists(path := f"{folder}/{NAME}"):
        raise InputError(f"{folder} holds no plan. Give a folder that oimp plan --out wrote.")
    return read_json(path, Plan, VERSION, "Run oimp plan again.")


def read_table(folder: str, plan: Plan, options: ReadOptions, note: Callable[[str], None]) -> RosterTable:
    """plan.csv, as the user may have edited it. A package holds as long as its fee is left as it was."""
    if not files.exists(path := f"{folder}/{TABLE}"):
        raise InputError(f"{path} is missing. Run oimp plan again.", field="plan")
    # Most of its columns are for people, so the usual notes on them would only be noise.
    table = read_roster(path, options, lambda remark: None if _ABOUT_OWN_COLUMNS.search(remark) else note(remark))
    directory, known = Directory([(each.id, each.handle) for each in plan.everyone]), plan.everyone
    members, plays = [], {}
    for row in table.members:
        old = row if (at := directory.find(row.id, row.handle)) is None else known[at]
        fee = row.fee or old.fee
        members.append(
            RosterRow(
                old.id, row.handle or old.handle, fee, row.codes or old.codes, old.package if fee == old.fee else None
            )
        )
        if old.id in plays:
            raise InputError(f"{path} has two rows for {label(old.id, old.handle)}. Keep one.")
        plays[old.id] = table.plays.get(row.id, "")
    return RosterTable(members, table.currency or plan.currency, plays)


def read_plan_history(folder: str) -> tuple[list[Cascades], list[str]]:
    """The old cascades of the plan's influencers and its bench, and the users who never count."""
    history, excluded = f"{folder}/{HISTORY}", f"{folder}/{EXCLUDED}"
    cascades = wire.decode(files.read(history), list[Cascades]) if files.exists(history) else []
    return cascades, read_users(excluded, ReadOptions()) if files.exists(excluded) else []
