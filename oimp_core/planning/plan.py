"""A plan, and the folder from which `oimp init --plan` starts it. Its keys may be added to, but never removed."""

from collections.abc import Sequence
from functools import cached_property

import msgspec

from .. import files, money, wire
from ..errors import InputError
from ..formats.options import ReadOptions
from ..logs.cascades import Cascades
from ..policies.pool import Pool
from ..selection.roster import label, name_of
from ..selection.roster_file import RosterRow, read_users
from ..store.campaign import EXCLUDED, HISTORY
from ..stored import read_json, to_csv, to_json

VERSION = 1
NAME = "plan.json"
TABLE = "plan.csv"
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
    cost_per_person: float
    drop_out_fee: float
    old_posts: int
    mean_retweets: float
    overlaps: list[Shared]
    codes: list[str] = []


class Reach(msgspec.Struct):
    expected: int
    low: int  # one campaign's reach lies between this and the next with a chance of 80%
    high: int


class Point(msgspec.Struct):
    budget: float
    reach: int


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

    @property
    def everyone(self) -> list[RosterRow]:
        own = (
            RosterRow(each.influencer, each.handle, each.fee if self.has_fees else None, each.codes)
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
            money.plain(each.cost_per_person),
            money.plain(each.drop_out_fee),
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


def read_plan_history(folder: str) -> tuple[list[Cascades], list[str]]:
    """The old cascades of the plan's influencers and its bench, and the users who never count."""
    history, excluded = f"{folder}/{HISTORY}", f"{folder}/{EXCLUDED}"
    cascades = wire.decode(files.read(history), list[Cascades]) if files.exists(history) else []
    return cascades, read_users(excluded, ReadOptions()) if files.exists(excluded) else []
