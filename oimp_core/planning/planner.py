"""From candidates and fees to a plan, for a budget or for a goal."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from math import ceil, floor, inf

import numpy as np

from .. import money
from ..campaign.history import UNIT, History
from ..errors import InputError, Message, counted
from ..logs.cascades import Candidate, Cascades
from ..policies.evidence import ones
from ..policies.pool import Pool
from .basket import Market, Shopping, best_buy, drop_out_fees
from .crossfit import CrossFit
from .plan import Plan, Planned, Point, Reach, Shared
from .prospects import Authors, View

FEWEST_POSTS = 2  # one to plan on, and one to check the plan
MORE_HISTORY = "Give a history that goes further back, as with oimp collect --since 180d."
_THIN_BELOW_POSTS = 6
_WIDE_FROM = 3  # high over low
_PLAYS_PER_OLD_POST = 2  # an audience can be extrapolated to about twice the sample, and no further
_CURVE_POINTS = 50
_OVERLAPS = 3
_LEAST_OVERLAP = 0.05
_CLOSE_ENOUGH = 0.01  # of a goal's budget
_STEEPNESS = 1.3  # 1% more reach takes about 1.3% more money
_GUESSES = 5


class Planner:
    def __init__(
        self,
        candidates: Sequence[Candidate],
        pool: Pool,
        fees: Mapping[str, float],
        currency: str | None = None,
        max_plays: int | None = None,
    ) -> None:
        """`fees` has every candidate's, or no one's."""
        self._candidates = [each for each in candidates if each.posts >= FEWEST_POSTS]
        self._left_out = len(candidates) - len(self._candidates)
        if not any(each.support for each in self._candidates):
            raise InputError(
                f"there is too little history for a plan: no one who can be booked has {FEWEST_POSTS} or more posts "
                f"and a retweet. {MORE_HISTORY}"
            )
        self._pool, self._has_fees, self._currency, self._max_plays = pool, bool(fees), currency, max_plays
        self._fetch = cache(lambda author: self._candidates[author].fetch_cascades())
        authors = Authors([each.sizes() for each in self._candidates], self._fetch)
        self._market = Market(
            View(authors, np.ones(len(authors.history.sizes), bool), pool),
            np.array([fees.get(each.author, 1) for each in self._candidates], float),
            np.minimum(_PLAYS_PER_OLD_POST * authors.history.posts, max_plays or np.iinfo(np.int64).max),
        )
        self._cross_fit = CrossFit(self._market, pool)

    def for_budget(self, budget: float, goal: int | None = None) -> Plan:
        shopping, first = best_buy(self._market, budget)
        basket = shopping.basket
        if not basket.purchases:
            cheapest = self._market.fees[self._market.view.means > 0].min()
            if cheapest > budget:
                text = "a budget of {} buys nothing: the lowest fee of anyone who has been retweeted is {}. "
                raise InputError(Message(text + "Raise {--budget}.", self._shown(budget), self._shown(cheapest)))
        factors = self._cross_fit.correction(shopping.spent, len(basket.purchases) or 1)
        if not (basket.purchases and factors.expected):
            raise InputError(
                "there is too little history for a plan: whoever did well with half of their posts was not retweeted "
                f"in the other half, so nothing can be forecast. {MORE_HISTORY}"
            )
        influencers = list(self._described(shopping, first, factors.expected))
        plan = Plan(
            influencers=sorted(influencers, key=lambda each: -each.new_people),
            reach=Reach(*(round(basket.reach * factor) for factor in factors)),
            curve=self._curve(shopping, factors.expected),
            budget=budget,
            cost=self._cost(shopping),
            goal=goal,
            currency=self._currency,
            has_fees=self._has_fees,
            max_plays=self._max_plays,
            sum_of_retweets=round(sum(plays * self._market.view.means[who] for who, plays in basket.plays.items())),
            candidates=len(self._candidates),
            pool=self._pool,
            warnings=[],
        )
        plan.warnings = list(self._warnings(plan))
        return plan

    def for_goal(self, goal: int) -> Plan:
        """The least budget whose plan is expected to reach so many."""

        @cache
        def tried(budget: float) -> tuple[float, int]:
            shopping = best_buy(self._market, budget)[0]
            plays = len(shopping.basket.purchases)
            factor = self._cross_fit.expected(shopping.spent, plays) if plays else 0
            return self._cost(shopping), round(shopping.basket.reach * factor)

        guess, total = Shopping(self._market, inf), 0.0
        for offer in guess.offers():
            if (total := total + offer.gain) >= goal:
                break
        cents = 1 if all(fee.is_integer() for fee in self._market.fees.tolist()) else 100
        low, high, budget, probes = 0.0, inf, guess.spent + self._market.fees.min(), 0
        while low < budget < high and low * (1 + _CLOSE_ENOUGH) < high - 1 / cents:
            cost, reach = tried(budget)
            if reach >= goal:
                high = cost if tried(cost)[1] >= goal else budget
            elif high == inf and budget - cost >= self._market.fees.max():
                more = "a higher --max-plays, " if self._max_plays else ""
                raise InputError(
                    f"no budget reaches {goal:,} people: all that is worth buying reaches about {reach:,}, for "
                    f"{self._shown(cost)}. Lower --reach, or give {more}more influencers or a longer history."
                )
            else:
                low = budget
            # Guess from how reach usually grows, but go far enough to end the search. Failing that, halve the range.
            step = min((goal - 0.5) / max(reach, 1), 2) ** _STEEPNESS
            budget = high * min(step, 1 - _CLOSE_ENOUGH) if reach >= goal else low * max(step, 1 + _CLOSE_ENOUGH)
            if (probes := probes + 1) > _GUESSES or not low * cents < budget * cents <= high * cents - 1:
                budget = 2 * low if high == inf else (low + high) / 2
            budget = ceil(round(budget * cents, 6)) / cents
        return self.for_budget(high, goal)

    def history_of(self, plan: Plan) -> list[Cascades]:
        places = {each.author: at for at, each in enumerate(self._candidates)}
        return [self._fetch(places[each.influencer]) for each in plan.influencers]

    def _described(self, shopping: Shopping, first: int | None, factor: float) -> Iterator[Planned]:
        plays, drop_out = shopping.basket.plays, drop_out_fees(shopping, first)
        authors, gained = zip(*shopping.basket.purchases, strict=True)
        gains = np.bincount(authors, gained) * factor
        cascades = [self._fetch(author) for author in plays]
        names = [each.author for each in cascades]
        audiences = History.of(names, cascades, ones)
        for place, (author, own) in enumerate(zip(plays, cascades, strict=True)):
            fee = float(self._market.fees[author])
            cost = money.add(*[fee] * plays[author])
            shares = audiences.over(support := own.support()) / UNIT / len(support)
            shares[place] = 0
            closest = np.argsort(-shares, kind="stable")[:_OVERLAPS].tolist()
            yield Planned(
                influencer=own.author,
                handle=own.handle,
                plays=plays[author],
                fee=fee,
                cost=cost,
                new_people=round(float(gains[author]), 1),
                cost_per_person=money.roughly(cost / gains[author]),
                drop_out_fee=max(floor(drop_out[author] * 100 + 1e-6) / 100, fee),
                old_posts=len(own.posts),
                mean_retweets=round(float(self._market.view.means[author]), 1),
                overlaps=[
                    Shared(names[at], round(float(shares[at]), 3)) for at in closest if shares[at] >= _LEAST_OVERLAP
                ],
            )

    def _curve(self, shopping: Shopping, factor: float) -> list[Point]:
        """Along the purchases, so each point is a plan that could be bought."""
        authors, gains = zip(*shopping.basket.purchases, strict=True)
        costs, reaches = self._market.fees[list(authors)].cumsum(), np.cumsum(gains) * factor
        kept = np.unique(np.linspace(0, len(costs) - 1, _CURVE_POINTS).round().astype(int))[:-1].tolist()
        points = [Point(round(float(costs[at]), 8), round(reaches[at])) for at in kept]
        return [Point(0, 0), *points, Point(self._cost(shopping), round(shopping.basket.reach * factor))]

    def _warnings(self, plan: Plan) -> Iterator[str]:
        if self._left_out:
            yield f"Left out, since they have only one known post: {counted(self._left_out, 'influencer')}."
        thin = sum(each.new_people for each in plan.influencers if each.old_posts < _THIN_BELOW_POSTS)
        if thin > plan.reach.expected / 4:
            yield (
                f"The history is thin: much of this plan rests on influencers with fewer than {_THIN_BELOW_POSTS} "
                f"known posts, so take the forecast as a rough guess. {MORE_HISTORY}"
            )
        elif plan.reach.high > _WIDE_FROM * plan.reach.low:
            yield (
                "The range is wide, because a few posts decide this plan's reach. A longer history would narrow it, "
                "and so would more posts by more influencers."
            )
        if beyond := [each for each in plan.influencers if each.plays > each.old_posts]:
            yield (
                f"For {counted(len(beyond), 'influencer')}, the plan buys more posts than the history holds, and what "
                "the later ones add is extrapolated. A limit on each one's posts (--max-plays) avoids that."
            )
        if (left := money.add(plan.budget, -plan.cost)) >= self._market.fees.min() and left > plan.budget / 20:
            yield (
                f"{self._shown(left)} of the budget is left over: no further post that it could buy is allowed, or "
                "likely to reach anyone new."
            )

    def _cost(self, shopping: Shopping) -> float:
        return money.add(*(self._market.fees[purchase.author] for purchase in shopping.basket.purchases))

    def _shown(self, amount: float) -> str:
        return money.shown(float(amount), self._currency)
