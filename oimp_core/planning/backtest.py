"""What would have come of planning at earlier dates of the same history, and how much drift that shows."""

from collections.abc import Iterator, Mapping, Sequence
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from ..campaign.forecast import DEVIATIONS
from ..formats.times import iso
from ..policies.pool import Pool
from .basket import Basket, Market, best_buy
from .crossfit import CrossFit
from .plan import Backtest
from .prospects import NextSizes, SomePosts, View
from .recency import Timeline

FEWEST_POSTS = 2  # one to plan on, and one to check the plan
PLAYS_PER_OLD_POST = 2  # an audience can be extrapolated to about twice the sample, and no further
_DATES = (0.4, 0.55, 0.7, 0.85)  # as shares of the posts
_SPLITS = 4
_NEXT_POSTS = 8  # of each author, or as many as the plan buys of one
# These were chosen on synthetic logs:
_TRUST = 0.5  # the share of the backtests' mean miss that is expected to happen again
_LEAST_DRIFT = 0.15  # that any future may hold, as a standard deviation of the logarithm
_UNSTEADY_FROM = 2.5  # high over low from drift alone, or the swing of the latest periods


class Drift(NamedTuple):
    backtests: Sequence[Backtest] = ()
    factor: float = 1  # for the forecast
    variance: float = 0  # of the logarithm
    is_unsteady: bool = False


def drift_of(market: Market, timeline: Timeline, plays: Mapping[int, int]) -> Drift:
    """For a plan with these plays. Of the backtests' misses, only what chance does not explain counts as drift."""
    found = list(_backtests(market, timeline, plays))
    # One person more on each side keeps a tiny plan from deciding.
    misses = np.array([log((each.reach + 1) / (each.forecast + 1)) for each, _ in found] or [0])
    bias, chance = _TRUST * float(misses.mean()), np.mean([error for _, error in found] or [0])

    def deviation() -> float:
        return sqrt(max(((misses - bias) ** 2).mean() - chance, _LEAST_DRIFT**2))

    if is_unsteady := max(exp(2 * DEVIATIONS * deviation()), timeline.swing) > _UNSTEADY_FROM:
        bias = min(bias, 0)  # a burst is not to be extrapolated
    least = log(timeline.swing) / (2 * DEVIATIONS) * is_unsteady
    return Drift([each for each, _ in found], exp(bias), max(deviation(), least) ** 2, is_unsteady)


def _backtests(market: Market, timeline: Timeline, plays: Mapping[int, int]) -> Iterator[tuple[Backtest, float]]:
    """Each with the variance of its logarithm that chance alone explains.

    A backtest can buy only posts that were really made, so it may have to make do with a smaller budget.
    """
    history, budget = timeline.history, market.cost(plays)
    share = max(budget / _capacity(market), 0.5)
    for date in timeline.dates(_DATES):
        places = timeline.since(date)
        are_past, are_next = places < 0, (places >= 0) & (places < max(_NEXT_POSTS, *plays.values()))
        takes_part = (history.by_author(are_past) >= FEWEST_POSTS) & (history.by_author(are_next) > 0)
        if not (takes_part := takes_part[history.authors]).any():
            continue
        past, coming = (SomePosts(market.view.authors, posts & takes_part) for posts in (are_past, are_next))
        sizes = NextSizes(past.history, Pool.fit(past.history), timeline.only(past.history, are_past & takes_part))
        then = market.as_seen_in(View(past, expected=sizes.shrunk()), past.places)
        then.most_plays = np.minimum.reduce(
            [then.most_plays, coming.history.posts, PLAYS_PER_OLD_POST * past.history.posts]
        )
        shopping = best_buy(then, limit := min(budget, share * _capacity(then)))[0]
        if not (bought := shopping.basket).purchases:
            continue
        correction = CrossFit(then, sizes, _SPLITS).correction(shopping)
        grown = coming.history.by_author(timeline.maturity[are_next & takes_part])  # the last posts have more to come
        truth = View(coming, expected=coming.history.by_author(coming.history.sizes) / grown)
        reach, usual = (Basket(truth).with_plays(each).reach for each in (bought.plays, _by_averages(then, limit)))
        figures = map(round, (bought.reach * correction.expected, reach, usual))
        yield Backtest(iso(date)[:10], then.cost(bought.plays), len(bought.purchases), *figures), correction.error


def _capacity(market: Market) -> float:
    """The cost of all that could be bought."""
    return max(float((market.fees * (market.most_plays // market.lots)).sum()), 1e-9)


def _by_averages(market: Market, budget: float) -> dict[int, int]:
    """What a spreadsheet does: buy as much as possible of those with the highest average for the money."""
    plays = {}
    for author in np.argsort(-market.view.means * market.lots / market.fees, kind="stable").tolist():
        if count := min(market.most_plays[author] // market.lots[author], int(budget / market.fees[author] + 1e-9)):
            plays[author], budget = int(count * market.lots[author]), budget - count * market.fees[author]
    return plays
