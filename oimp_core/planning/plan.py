"""A plan, as `oimp plan --json` prints it and plan.json stores it. Keys may be added, but never removed or renamed."""

from functools import cached_property

import msgspec

from ..policies.pool import Pool
from ..selection.roster import label, name_of

VERSION = 1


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
