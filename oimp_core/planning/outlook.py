"""From a basket's own sum to a forecast with a range, also for a plan that the user has steered."""

from collections.abc import Mapping
from math import exp, log, log1p, sqrt

from ..campaign.forecast import DEVIATIONS
from .basket import Basket
from .plan import Calibration, Reach
from .prospects import View

_LEAST_SPREAD = 2  # someone without a history may bring half of the average, or twice it, however alike the others are


def reach_of(basket: Basket, newcomers: Mapping[str, int], basis: Calibration) -> Reach:
    """A plan that rests on fewer or wilder posts than the free one gets a wider range."""
    spread = exp(DEVIATIONS * sqrt(basis.variance + max(noise_of(basket) - basis.noise, 0)))
    expected, middle = basket.reach * basis.factor, basket.reach * basis.middle
    low, high = min(middle / spread, expected), max(middle * spread, expected)
    for plays in newcomers.values():
        mean, (_, between, within) = plays * of_a_newcomer(basket, basis), basis.newcomer
        variance = max(log1p(between) + log1p(within / plays), (log(_LEAST_SPREAD) / DEVIATIONS) ** 2)
        middle, spread = mean * exp(-variance / 2), exp(DEVIATIONS * sqrt(variance))
        expected, low, high = expected + mean, low + middle / spread, high + max(middle * spread, mean)
    return Reach(round(expected), round(low), round(high))


def noise_of(basket: Basket) -> float:
    """The variance of the logarithm of its posts' summed sizes: by their luck, and by the doubt about their means."""
    view, total, variance = basket.view, 0.0, 0.0
    for author, plays in basket.plays.items():
        total += (mean := plays * view.expected[author])
        variance += mean**2 * (view.scatter[author] / plays + view.doubt[author])
    return log1p(variance / total**2) if total else 0


def average(view: View) -> tuple[float, float, float]:
    """See `Calibration.newcomer`."""
    mean = float(view.expected.mean())
    return mean, float(view.expected.var() / mean**2), float(view.scatter @ view.expected / view.expected.sum())


def of_a_newcomer(basket: Basket, basis: Calibration) -> float:
    """The new people of one play. As large a share of its people is taken to be new as of the plan's other plays."""
    plain = sum(plays * basket.view.expected[author] for author, plays in basket.plays.items())
    return basis.newcomer[0] * basis.factor * float(basket.reach / plain if plain else 1)
