"""An honest forecast. A plan picks lucky histories, so its own sum is off, and only other posts can say by how much.

Each trial plans on half of each author's posts, and measures that plan on the other half.
"""

from functools import cache
from itertools import islice
from math import exp
from typing import NamedTuple

import numpy as np

from ..ids import Floats, Ints, distinct, joined, uniforms
from ..policies.pool import Mask
from .basket import Basket, Market, Shopping, best_buy
from .prospects import Authors, NextSizes, SomeUsers, View

_SPLITS = 16  # each gives two trials
_FEWEST_SPLITS = 2
_PLAYS_IN_ALL_SPLITS = 2000  # a large plan averages over its own plays, and needs fewer splits
_SAMPLE, _SAMPLE_OF_A_PLAY = 16_000, 40  # people; the trials of a plan that reaches twice as many sample the users
_CAMPAIGNS = 10  # drawn in each trial
_DOUBT = 0.25  # of the trials' variance, added since they all share one history; chosen on synthetic logs
_LEAST_FACTOR = 0.01  # a trial that reached no one must not stretch the interval without end


class Correction(NamedTuple):
    """What the plan's own sum must be multiplied by."""

    expected: float
    middle: float  # of single campaigns, whose logarithm is taken to be normal
    variance: float  # of that logarithm
    error: float  # the part of the variance that is the forecast's own, and no campaign's luck


class _Trial(NamedTuple):
    planned: float  # the reach, as the half that chose the plays sees it
    measured: float  # and as the other half does
    plays: dict[int, int]
    unseen: View


class CrossFit:
    def __init__(self, market: Market, sizes: NextSizes, splits: int = _SPLITS) -> None:
        self._market, self._sizes, self._most_splits = market, sizes, splits
        self._halves, self._next_halves = list[Mask](), market.view.authors.history.halves(_SPLITS, "plan")
        self._authors, self._split, self._trials = cache(self._sample), cache(self._make_split), cache(self._run_trials)

    def expected(self, plan: Shopping) -> float:
        return _factor(self._trials_for(plan))

    def correction(self, plan: Shopping) -> Correction:
        trials = self._trials_for(plan)
        if not (factor := _factor(trials)):
            return Correction(0, 0, 0, 0)
        ratios = np.array([[trial.measured / trial.planned] for trial in trials])
        luck = np.array([_luck(trial, number) for number, trial in enumerate(trials)])
        of_trials, of_campaigns = (np.log(np.maximum(each, _LEAST_FACTOR)) for each in (ratios, ratios * luck))
        error = float(of_trials.var())
        return Correction(factor, exp(of_campaigns.mean()), float(of_campaigns.var()) + _DOUBT * error, error)

    def _trials_for(self, plan: Shopping) -> list[_Trial]:
        plays = len(plan.basket.purchases) or 1
        excess = int(plan.basket.reach / max(_SAMPLE, _SAMPLE_OF_A_PLAY * plays))
        splits = 2 * min(max(_PLAYS_IN_ALL_SPLITS // plays, _FEWEST_SPLITS), self._most_splits)
        return self._trials(plan.spent, splits, 1 << max(excess.bit_length() - 1, 0))

    def _sample(self, one_in: int) -> Authors:
        return SomeUsers(self._market.view.authors, one_in) if one_in > 1 else self._market.view.authors

    def _make_split(self, number: int, one_in: int) -> tuple[Market, View]:
        self._halves += islice(self._next_halves, max(number + 1 - len(self._halves), 0))
        authors, half = self._authors(one_in), self._halves[number]
        seen, unseen = View(authors, half, self._sizes.shrunk(half)), View(authors, ~half, self._sizes.plain(~half))
        return self._market.as_seen_in(seen), unseen

    def _run_trials(self, budget: float, splits: int, one_in: int) -> list[_Trial]:
        trials = []
        for market, unseen in (self._split(number, one_in) for number in range(splits)):
            planned, measured = best_buy(market, budget)[0].basket, Basket(unseen)
            for purchase in planned.purchases:
                measured.add(purchase.author)
            trials += [_Trial(planned.reach, measured.reach, planned.plays, unseen)] if planned.purchases else []
        return trials


def _factor(trials: list[_Trial]) -> float:
    return sum(trial.measured for trial in trials) / sum(trial.planned for trial in trials) if trials else 0


def _luck(trial: _Trial, number: int) -> Floats:
    """How single campaigns stand to their mean. They draw whole cascades, since one viral post can decide them."""
    drawn: list[list[Ints]] = [[] for _ in range(_CAMPAIGNS)]
    for author, plays in trial.plays.items():
        cascades = trial.unseen.cascades(author)
        order = (
            uniforms(np.arange(_CAMPAIGNS * len(cascades)), "luck", number, author).reshape(_CAMPAIGNS, -1).argsort()
        )
        for campaign, posts in zip(drawn, order[:, :plays].tolist(), strict=True):
            campaign += [cascades[post] for post in posts]
    reaches = np.array([len(distinct(joined(campaign))) for campaign in drawn], float)
    return reaches / reaches.mean() if reaches.any() else np.ones(_CAMPAIGNS)
