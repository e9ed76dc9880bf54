"""Reach after more rounds, from the campaign's outcomes so far.

Chao and Jost's extrapolation says how fast new users become scarce. It takes future plays to be like the average past
one, but a campaign learns whom to ask. So its level is corrected by what the later half of the plays shows.
"""

from collections.abc import Sequence
from math import ceil, exp, log1p, sqrt
from statistics import NormalDist

import msgspec
import numpy as np

from .records import Outcome

FEWEST_PLAYS = 5
NO_FORECAST_YET = f"A forecast needs {FEWEST_PLAYS} posts, so there is none yet."
DEVIATIONS = NormalDist().inv_cdf(0.9)  # to either side, which holds 80%
_DOUBT = 0.4  # of the method itself, as a standard deviation of the growth's logarithm; chosen on synthetic logs


class Forecast(msgspec.Struct):
    more_rounds: int
    reach: int
    low: int  # the reach lies between `low` and `high` with a chance of 80%
    high: int


def chao_growth(plays: int, hapaxes: int, doubletons: int, more_plays: float) -> float:
    """New users to expect, with each play as one sample of incidence data."""
    if not hapaxes:
        return 0
    ratio = hapaxes / (2 * doubletons) if doubletons else (hapaxes - 1) / 2
    unreached = (plays - 1) / plays * hapaxes * ratio  # Chao2
    return float(unreached * (1 - (1 - hapaxes / (plays * unreached + hapaxes)) ** more_plays))


class Trend:
    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        """There must be `FEWEST_PLAYS` plays among them."""
        self._last = last = outcomes[-1]
        gains: dict[tuple[str, int], int] = {}
        for spread in (spread for outcome in outcomes for spread in outcome.spreads + outcome.late):
            gains[spread.influencer, spread.play] = gains.get((spread.influencer, spread.play), 0) + spread.new_users
        new = np.array(list(gains.values()), float)
        who = np.unique([influencer for influencer, _ in gains], return_inverse=True)[1]
        self._plays, later, mean = len(new), slice(len(new) // 2, None), max(new.mean(), 1e-9)
        self._scatter = new.var(ddof=1) / mean**2
        # Two readings of the later plays: what they brought, and what their influencers bring on average.
        by_plays = new[later].mean() / max(self._chao(1), 1e-9)
        by_influencers = (np.bincount(who, new) / np.bincount(who))[who[later]].mean() / mean
        self._correction = (by_plays + by_influencers) / 2
        recent = outcomes[len(outcomes) // 2 :]
        self._plays_a_round = sum(len(each.spreads) for each in recent) / len(recent) or self._plays / last.round

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Trend | None":
        """None while there are too few plays to tell."""
        return cls(outcomes) if sum(len(outcome.spreads) for outcome in outcomes) >= FEWEST_PLAYS else None

    def after(self, more_rounds: int) -> Forecast:
        more_plays = more_rounds * self._plays_a_round
        growth = self._correction * self._chao(more_plays)
        # Cascade sizes vary by chance, both in the later plays that gave the correction and in the future plays.
        chance = log1p(self._scatter * (2 / self._plays + 1 / max(more_plays, 1)))
        spread = exp(DEVIATIONS * sqrt(chance + _DOUBT**2))
        return Forecast(more_rounds, *(self._last.reach + round(growth * each) for each in (1, 1 / spread, spread)))

    def horizon(self, rounds: int | None, budget: float | None = None, most_plays: int | None = None) -> int:
        """Rounds to forecast: those left, but at most as many as were played. The method can only double a sample."""
        last, ends = self._last, [float(self._last.round)]
        ends += [rounds - last.round] if rounds and rounds > last.round else []
        ends += [(budget - last.spent) / last.spent * last.round] if budget and last.spent else []
        ends += [(most_plays - self._plays) / self._plays_a_round] if most_plays else []
        return max(ceil(round(min(ends), 6)), 1)

    def _chao(self, more_plays: float) -> float:
        return chao_growth(self._plays, self._last.hapaxes, self._last.doubletons, more_plays)
