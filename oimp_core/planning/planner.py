"""From candidates, fees and wishes to a plan, for a budget or for a goal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from .. import money
from ..campaign.history import UNIT, History
from ..errors import InputError, Message, counted
from ..ids import joined
from ..logs.cascades import Candidate, Cascades
from ..policies.evidence import ones
from ..policies.pool import Pool
from ..selection.roster import label
from . import outlook
from .backtest import FEWEST_POSTS, PLAYS_PER_OLD_POST, Drift, drift_of
from .basket import Market, Shopping, best_buy, drop_out_fees
from .cautions import MORE_HISTORY, about_the_plan
from .crossfit import CrossFit
from .plan import Calibration, Plan, Planned, Point, Shared, Wish
from .prospects import Authors, NextSizes, View
from .recency import Timeline

_CURVE_POINTS = 50
_OVERLAPS = 3
_LEAST_OVERLAP = 0.05
_CLOSE_ENOUGH = 0.01  # of a goal's budget
_STEEPNESS = 1.3  # 1% more reach takes about 1.3% more money
_GUESSES = 5

Wishes = Mapping[str, int]  # the plays that the user has set; 0 is a ban


@dataclass(frozen=True)
class Offers:
    """What can be bought, and what the user wants."""

    fees: Mapping[str, float] = field(default_factory=dict)  # of one play: every candidate's, or no one's
    currency: str | None = None
    max_plays: int | None = None
    packages: Mapping[str, tuple[int, float]] = field(default_factory=dict)  # each with its plays and its price
    wishes: Wishes = field(default_factory=dict)
    handles: Mapping[str, str | None] = field(default_factory=dict)

    def lot(self, who: str) -> tuple[int, float]:
        """The plays and the price of one purchase."""
        return self.packages.get(who) or (1, self.fees.get(who, 1))

    def cost(self, plays: Wishes) -> float:
        return money.add(*(self.lot(who)[1] for who, count in plays.items() for _ in range(count // self.lot(who)[0])))

    def shown(self, amount: float) -> str:
        return money.shown(float(amount), self.currency)


class _Bought(NamedTuple):
    shopping: Shopping
    first: int | None  # see `best_buy`
    newcomers: Wishes  # who have no history, and are in the plan by the user's wish


class Planner:
    def __init__(
        self,
        candidates: Sequence[Candidate],
        pool: Pool,
        offers: Offers,
        end_ms: int | None = None,
        delays: Mapping[int, int] | None = None,
        basis: Calibration | None = None,
    ) -> None:
        """`end_ms` and `delays` are of the history's `Summary`. A `basis` holds in place of what the history shows."""
        self._candidates = [each for each in candidates if each.posts >= FEWEST_POSTS]
        if not any(each.support for each in self._candidates):
            raise InputError(
                f"there is too little history for a plan: no one who can be booked has {FEWEST_POSTS} or more posts "
                f"and a retweet. {MORE_HISTORY}"
            )
        self._places = {each.author: at for at, each in enumerate(self._candidates)}
        self._pool, self._offers, self._given_basis = pool, offers, basis
        self._check_wishes()
        self._fetch = cache(lambda author: self._candidates[author].fetch_cascades())
        authors = Authors([each.sizes() for each in self._candidates], self._fetch)
        times = joined([each.times for each in self._candidates])
        self.timeline = Timeline.of(authors.history, times, end_ms, delays or {})
        sizes = NextSizes(authors.history, pool, self.timeline)
        expected = np.array([basis.next_posts[who] for who in self._places]) if basis else sizes.shrunk()
        lots, prices = map(np.array, zip(*map(offers.lot, self._places), strict=True))
        most = np.minimum(np.maximum(PLAYS_PER_OLD_POST * authors.history.posts, lots), offers.max_plays or 2**62)
        self._market = Market(View(authors, expected=expected), prices.astype(float), most, lots)
        # Those whom the user forces in were often picked for their luck, too. So the trials are of a plan without that.
        self._bans = {who: 0 for who, plays in offers.wishes.items() if not plays}
        self._cross_fit = CrossFit(self._market_with(self._bans), sizes)

    def for_budget(self, budget: float, goal: int | None = None, drift: Drift | None = None) -> Plan:
        offers, view = self._offers, self._market.view
        if (least := offers.cost(offers.wishes)) > budget:
            text = "the posts that {--with} asks for cost {}, and the budget is {}. Ask for fewer, or raise {--budget}."
            raise InputError(Message(text, offers.shown(least), offers.shown(budget)))
        bought = self._buy(budget, offers.wishes)
        if not (basis := self._given_basis):
            free = self._free(budget, bought)
            self._require_purchases(free, budget)
            basis = self._basis_for(free, drift := drift or self._drift_of(free))
        basket, drift = bought.shopping.basket, drift or Drift()
        influencers = [*self._described(bought, basis.factor), *self._newcomers(bought, basis)]
        half_life = self.timeline.half_life if self.timeline else inf
        plan = Plan(
            influencers=sorted(influencers, key=lambda each: -each.new_people),
            reach=outlook.reach_of(basket, bought.newcomers, basis),
            curve=self._curve(bought, basis),
            budget=budget,
            cost=self._cost(bought),
            goal=goal,
            currency=offers.currency,
            has_fees=bool(offers.fees),
            max_plays=offers.max_plays,
            sum_of_retweets=round(sum(plays * view.means[who] for who, plays in basket.plays.items())),
            candidates=len(self._candidates),
            pool=self._pool,
            warnings=[],
            has_times=bool(self.timeline),
            half_life=None if half_life == inf else half_life,
            backtests=list(drift.backtests),
            is_unsteady=drift.is_unsteady,
            basis=basis,
        )
        plan.wishes = [] if self._given_basis else list(self._priced_wishes(plan, basis))
        plan.warnings = list(about_the_plan(plan, float(self._market.fees.min()), self.dormant()))
        return plan

    def for_goal(self, goal: int) -> Plan:
        """The least budget whose plan is expected to reach so many."""

        @cache
        def tried(budget: float) -> tuple[float, int]:
            free = self._free(budget, bought := self._buy(budget, self._offers.wishes))
            factor = drift.factor * self._cross_fit.expected(free) if free.basket.purchases else 0
            basis = Calibration(
                factor=factor, middle=factor, variance=0, noise=0, newcomer=outlook.average(self._market.view)
            )
            return self._cost(bought), outlook.reach_of(bought.shopping.basket, bought.newcomers, basis).expected

        guess, total, least = Shopping(self._market_with(self._bans), inf), 0.0, self._offers.cost(self._offers.wishes)
        for offer in guess.offers():
            if (total := total + offer.gain) >= goal:
                break
        cents = 1 if all(fee.is_integer() for fee in self._market.fees.tolist()) else 100
        low, high, budget, probes = least, inf, guess.spent + self._market.fees.min(), 0
        drift = (
            self._drift_of(best_buy(guess.market, budget)[0]) if self.timeline else Drift()
        )  # too slow for each probe
        budget += least
        if least and tried(least)[1] >= goal:
            return self.for_budget(least, goal, drift)
        while low < budget < high and low * (1 + _CLOSE_ENOUGH) < high - 1 / cents:
            cost, reach = tried(budget)
            if reach >= goal:
                high = cost if tried(cost)[1] >= goal else budget
            elif high == inf and budget - cost >= self._market.fees.max():
                more = "a higher --max-plays, " if self._offers.max_plays else ""
                raise InputError(
                    f"no budget reaches {goal:,} people: all that is worth buying reaches about {reach:,}, for "
                    f"{self._offers.shown(cost)}. Lower --reach, or give {more}more influencers or a longer history."
                )
            else:
                low = budget
            # Guess from how reach usually grows, but go far enough to end the search. Failing that, halve the range.
            step = min((goal - 0.5) / max(reach, 1), 2) ** _STEEPNESS
            budget = high * min(step, 1 - _CLOSE_ENOUGH) if reach >= goal else low * max(step, 1 + _CLOSE_ENOUGH)
            if (probes := probes + 1) > _GUESSES or not low * cents < budget * cents <= high * cents - 1:
                budget = 2 * low if high == inf else (low + high) / 2
            budget = ceil(round(budget * cents, 6)) / cents
        return self.for_budget(high, goal, drift)

    def next_posts(self, influencers: Sequence[str]) -> dict[str, float]:
        return {who: float(self._market.view.expected[self._places[who]]) for who in influencers if who in self._places}

    def dormant(self) -> dict[str, int]:
        """Those who have long stopped posting, each with the time of their last post."""
        return (
            {self._candidates[at].author: time for at, time in self.timeline.dormant().items()} if self.timeline else {}
        )

    def history_of(self, influencers: Sequence[str]) -> list[Cascades]:
        return [self._fetch(self._places[who]) for who in influencers if who in self._places]

    def _check_wishes(self) -> None:
        offers = self._offers
        for who, plays in offers.wishes.items():
            name, lot = label(who, offers.handles.get(who)), offers.lot(who)[0]
            if plays % lot:
                raise InputError(f"{name} sells packages of {lot} posts, so {plays} cannot be bought.", field="with_")
            if offers.max_plays and plays > offers.max_plays:
                text = "{} is to make {}, but {--max-plays} is {}. Raise that, or ask for fewer."
                raise InputError(Message(text, name, counted(plays, "post"), offers.max_plays))

    def _market_with(self, wishes: Wishes) -> Market:
        known = {self._places[who]: plays for who, plays in wishes.items() if who in self._places}
        most = self._market.most_plays.copy()
        most[list(known)] = list(known.values())
        return replace(self._market, most_plays=most, forced={at: plays for at, plays in known.items() if plays})

    def _buy(self, budget: float, wishes: Wishes) -> _Bought:
        newcomers = {who: plays for who, plays in wishes.items() if plays and who not in self._places}
        return _Bought(
            *best_buy(self._market_with(wishes), money.add(budget, -self._offers.cost(newcomers))), newcomers
        )

    def _free(self, budget: float, bought: _Bought) -> Shopping:
        """What the budget buys if no one is forced in."""
        return (bought if self._bans == self._offers.wishes else self._buy(budget, self._bans)).shopping

    def _require_purchases(self, free: Shopping, budget: float) -> None:
        market = free.market
        if free.basket.purchases:
            return
        if not len(fees := market.fees[(market.view.means > 0) & (market.most_plays >= market.lots)]):
            raise InputError(Message("no one is left to choose from. Ease {--without} or {--max-plays}."))
        if fees.min() > budget:
            text = (
                "a budget of {} buys nothing: the lowest fee of anyone who has been retweeted is {}. Raise {--budget}."
            )
            raise InputError(Message(text, self._offers.shown(budget), self._offers.shown(fees.min())))

    def _drift_of(self, free: Shopping) -> Drift:
        return (
            drift_of(free.market, self.timeline, free.basket.plays) if self.timeline and free.basket.plays else Drift()
        )

    def _basis_for(self, free: Shopping, drift: Drift) -> Calibration:
        found = self._cross_fit.correction(free)
        if not (free.basket.purchases and found.expected):
            raise InputError(
                "there is too little history for a plan: whoever did well with half of their posts was not retweeted "
                f"in the other half, so nothing can be forecast. {MORE_HISTORY}"
            )
        return Calibration(
            factor=found.expected * drift.factor,
            middle=found.middle * drift.factor,
            variance=found.variance + drift.variance,
            noise=outlook.noise_of(free.basket),
            newcomer=outlook.average(self._market.view),
        )

    def _priced_wishes(self, plan: Plan, basis: Calibration) -> Iterator[Wish]:
        for who, plays in (wishes := self._offers.wishes).items():
            shopping, _, newcomers = self._buy(plan.budget, {other: wishes[other] for other in wishes if other != who})
            more = outlook.reach_of(shopping.basket, newcomers, basis).expected - plan.reach.expected
            yield Wish(who, self._offers.handles.get(who), plays, max(more, 0))

    def _described(self, bought: _Bought, factor: float) -> Iterator[Planned]:
        shopping, market = bought.shopping, bought.shopping.market
        if not (plays := shopping.basket.plays):
            return
        drop_out, (authors, gained) = (
            drop_out_fees(shopping, bought.first),
            zip(*shopping.basket.purchases, strict=True),
        )
        gains = np.bincount(authors, gained) * factor
        cascades = [self._fetch(author) for author in plays]
        names = [each.author for each in cascades]
        audiences = History.of(names, cascades, ones)
        for place, (author, own) in enumerate(zip(plays, cascades, strict=True)):
            shares = audiences.over(support := own.support()) / UNIT / max(len(support), 1)
            shares[place] = 0
            closest = np.argsort(-shares, kind="stable")[:_OVERLAPS].tolist()
            each = self._planned(own.author, plays[author], float(gains[author]))
            each.handle, each.old_posts = each.handle or own.handle, len(own.posts)
            each.drop_out_fee = max(floor(drop_out.get(author, 0) / market.lots[author] * 100 + 1e-6) / 100, each.fee)
            each.mean_retweets = round(float(market.view.means[author]), 1)
            each.overlaps = [
                Shared(names[at], round(float(shares[at]), 3)) for at in closest if shares[at] >= _LEAST_OVERLAP
            ]
            yield each

    def _newcomers(self, bought: _Bought, basis: Calibration) -> Iterator[Planned]:
        for who, plays in bought.newcomers.items():
            yield self._planned(who, plays, plays * outlook.of_a_newcomer(bought.shopping.basket, basis))

    def _planned(self, who: str, plays: int, people: float) -> Planned:
        offers, cost = self._offers, self._offers.cost({who: plays})
        return Planned(
            influencer=who,
            handle=offers.handles.get(who),
            plays=plays,
            fee=float(offers.fees.get(who, 1)),
            cost=cost,
            new_people=round(people, 1),
            cost_per_person=money.roughly(cost / people) if people else None,
            drop_out_fee=float(offers.fees.get(who, 1)),
            old_posts=0,
            mean_retweets=0,
            overlaps=[],
            wished=who in offers.wishes,
            package=offers.packages.get(who),
        )

    def _curve(self, bought: _Bought, basis: Calibration) -> list[Point]:
        """Along the purchases, so each point is a plan that could be bought."""
        basket, market, points = bought.shopping.basket, self._market, [Point(0, 0)]
        spent, reach, plays = 0.0, 0.0, dict.fromkeys(basket.plays, 0)
        for author, gain in basket.purchases:
            plays[author], reach = plays[author] + 1, reach + gain * basis.factor
            if not plays[author] % market.lots[author]:
                points.append(Point(round(spent := spent + float(market.fees[author]), 8), round(reach)))
        last = Point(self._cost(bought), outlook.reach_of(basket, bought.newcomers, basis).expected)
        points[len(points) - (not bought.newcomers) :] = [last]
        return [points[at] for at in np.unique(np.linspace(0, len(points) - 1, _CURVE_POINTS + 1).round().astype(int))]

    def _cost(self, bought: _Bought) -> float:
        return money.add(self._market.cost(bought.shopping.basket.plays), self._offers.cost(bought.newcomers))
