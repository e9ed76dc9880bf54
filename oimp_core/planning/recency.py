"""How much each old post says about its author's next one.

Each is scaled from the level that all authors had at its time to today's. Later posts weigh more, as far as the history
shows that they predict better. The youngest have not had all their activations yet: they are scaled up, and weigh less.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from ..campaign.terms import DAY_MS
from ..ids import MISSING, Floats, Ints
from ..policies.pool import Mask, PostSizes

HALF_LIVES = (inf, 32.0, 16.0, 8.0, 4.0, 2.0)  # in posts of the same author
_DATES = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # at which a half-life is tried, as shares of the posts
_NEXT_POSTS = 8
_LEAST_MATURITY = 0.05
_SILENT_GAPS, _SILENT_MS = 5, (28 * DAY_MS, 180 * DAY_MS)  # so many of their usual gaps are long, within these bounds
_PERIODS, _POSTS_IN_A_PERIOD, _RECENT_PERIODS, _SWEEPS = 12, 16, 3, 5
_LEAST_TIMED = 0.9  # of the posts


def maturity_of(ages_ms: Ints, delays: Mapping[int, int]) -> Floats:
    """The share of its activations that a post of each age has had. `delays` is as in a `Summary`."""
    if not delays:
        return np.ones(len(ages_ms))
    shares = np.cumsum([delays.get(power, 0) for power in range(max(delays) + 1)]) / sum(delays.values())
    found = np.interp(np.log2(np.maximum(ages_ms / 1000, 1)), np.arange(len(shares)), shares)
    return np.asarray(np.maximum(found, _LEAST_MATURITY))


@dataclass
class Timeline:
    """The posts of a `PostSizes`, in time."""

    history: PostSizes
    times: Ints
    maturity: Floats

    @classmethod
    def of(cls, history: PostSizes, times: Ints, end_ms: int | None, delays: Mapping[int, int]) -> "Timeline | None":
        """None if the times cannot put the posts in order. The few posts without one are taken to be the oldest."""
        known = times[times != MISSING]
        if len(known) < _LEAST_TIMED * len(times) or not len(known) or known.min() == known.max():
            return None
        times = np.maximum(times, known.min())
        return cls(history, times, maturity_of(max(end_ms or 0, int(known.max())) - times, delays))

    def only(self, history: PostSizes, posts: Mask) -> "Timeline":
        return Timeline(history, self.times[posts], self.maturity[posts])

    @cached_property
    def ranks(self) -> Ints:
        """Of each post among its author's, from 0 for the oldest."""
        ranks = np.empty(len(self.times), np.int64)
        ranks[np.lexsort((self.times, self.history.authors))] = np.arange(len(ranks))
        return np.asarray(ranks - self.history.starts[self.history.authors])

    def dormant(self) -> dict[int, int]:
        """The authors who had long stopped posting when the history's last post came out, with their last time."""
        first, last = (extreme.reduceat(self.times, self.history.starts) for extreme in (np.minimum, np.maximum))
        usual = (last - first) / np.maximum(self.history.posts - 1, 1)
        is_long = last.max() - last > np.clip(_SILENT_GAPS * usual, *_SILENT_MS)
        return dict(zip(np.flatnonzero(is_long).tolist(), last[is_long].tolist(), strict=True))

    def dates(self, shares: tuple[float, ...]) -> list[int]:
        """By which these shares of the posts were out."""
        return sorted({int(date) for date in np.quantile(self.times, shares, method="lower")})

    def since(self, date: int) -> Ints:
        """Each post's place from that date on: 0 for its author's first, and -1 for their last one before it."""
        return np.asarray(self.ranks - self.history.by_author(self.times < date).astype(np.int64)[self.history.authors])

    @cached_property
    def _periods(self) -> tuple[Ints, Floats]:
        """Each post's period, and each period's level: the logarithm by which all authors then did better than usual.

        The periods have equally many posts. Their levels are shrunk as far as chance could explain them.
        """
        history, count = self.history, min(len(self.times) // _POSTS_IN_A_PERIOD, _PERIODS)
        edges = np.unique(np.quantile(self.times, np.arange(1, count) / max(count, 1), method="lower"))
        periods = np.unique(edges.searchsorted(self.times, "right"), return_inverse=True)[1]
        logs, levels = np.log1p(history.sizes / self.maturity), np.zeros(periods.max() + 1)
        weights = self.maturity * (1 - 1 / history.posts[history.authors])
        totals = np.bincount(periods, weights) + 1e-9
        for _ in range(_SWEEPS):
            usual = history.by_author((logs - levels[periods]) * self.maturity) / history.by_author(self.maturity)
            levels = np.bincount(periods, (rest := logs - usual[history.authors]) * weights) / totals
        chance = np.average((rest - levels[periods]) ** 2, weights=weights + 1e-9) / totals
        real = max(float(np.average(levels**2 - chance, weights=totals)), 0)
        return periods, levels * real / (real + chance + 1e-12)

    @cached_property
    def sizes(self) -> Floats:
        """What each post would bring in all, at today's level. A burst must last for a while to become that."""
        periods, levels = self._periods
        today = np.median(levels[-_RECENT_PERIODS:])
        return np.asarray(self.history.sizes / self.maturity * np.exp(today - levels[periods]))

    @property
    def swing(self) -> float:
        """By what factor the latest periods stand out from the usual one, or from each other."""
        levels = self._periods[1]
        return float(np.exp(np.ptp([np.median(levels), *levels[-_RECENT_PERIODS:]])))

    def weights(self) -> Floats:
        posts_ago = self.history.posts[self.history.authors] - 1 - self.ranks
        return np.asarray(self.maturity * np.maximum(0.5 ** (posts_ago / self.half_life), 1e-12))

    @cached_property
    def half_life(self) -> float:
        """The one with which each author's earlier posts best predict their next few. Ties go to the longest."""
        errors = np.sum([list(self._errors_at(date)) for date in self.dates(_DATES)], axis=0)
        return HALF_LIVES[int(np.round(errors, 9).argmin())]

    def _errors_at(self, date: int) -> Iterator[float]:
        """In logarithms, so that one viral post does not decide."""
        history, places, levels = self.history, self.since(date), np.log1p(self.sizes)
        coming = self.maturity * ((places >= 0) & (places < _NEXT_POSTS))
        usable = (history.by_author(places < 0) > 1) & ((posts := history.by_author(coming)) > 0)
        actual = history.by_author(levels * coming)[usable] / posts[usable]
        for half_life in HALF_LIVES:
            weights = (places < 0) * 0.5 ** (np.abs(places) / half_life)
            predicted = history.by_author(levels * weights)[usable] / history.by_author(weights)[usable]
            yield float((posts[usable] * (predicted - actual) ** 2).sum())
