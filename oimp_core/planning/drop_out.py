"""The fee above which an influencer drops out of the plan: what there is to bargain with."""

from dataclasses import replace
from itertools import islice
from math import sqrt

import numpy as np

from .basket import LEAST_GAIN, Market, Shopping, begun_with, best_buy, largest_single

_STEPS = 6000  # of shopping, for all influencers together
_FEWEST_STEPS = 8
_BISECTIONS = 10


def drop_out_fees(plan: Shopping, first: int | None) -> dict[int, float]:
    """Shops again without each of them, and notes the highest fee at which they would have won any step.

    In a large plan only the last steps are taken again, which makes the fees estimates.
    """
    market, bought = plan.market, plan.basket
    kept = max(len(bought.purchases) - max(_STEPS // len(bought.plays), _FEWEST_STEPS), 0)
    start = begun_with(market, plan.budget, first)
    # The last offer is seen and not bought.
    steps = [(start.left, offer.merit) for offer in islice(start.offers(), kept + bool(kept))]
    money_then, merits = np.array(steps).reshape(-1, 2).T
    fees = {}
    for author in bought.plays:
        rest = start.without(author)
        in_kept_steps = np.minimum(money_then, rest.basket.gain(author) / merits).max(initial=0)
        fees[author] = _highest_bid(rest, author, max(float(in_kept_steps), float(market.fees[author])))
    if not kept and (largest := largest_single(market, plan.budget)) in fees:
        fees[largest] = _by_planning_again(market, plan.budget, largest, market.fees[largest])
    return fees


def _highest_bid(rest: Shopping, author: int, highest: float) -> float:
    for offer in rest.offers():
        if rest.left <= highest or (own := rest.basket.gain(author)) < LEAST_GAIN:
            return highest
        highest = max(highest, min(rest.left, own / offer.merit))
    return max(highest, rest.left) if rest.basket.gain(author) >= LEAST_GAIN else highest


def _by_planning_again(market: Market, budget: float, author: int, low: float) -> float:
    """The largest single play has a second way into the plan, by being bought first."""

    def stays(fee: float) -> bool:
        fees = market.fees.copy()
        fees[author] = fee
        return bool(best_buy(replace(market, fees=fees), budget)[0].basket.plays[author])

    if stays(high := budget):
        return budget
    for _ in range(_BISECTIONS):
        middle = sqrt(low * high)
        low, high = (middle, high) if stays(middle) else (low, middle)
    return low
