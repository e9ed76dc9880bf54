"""How large an author's next post will be, judged by their old posts and by those of all candidates.

An author's own mean is a poor guess: one viral post can carry it, and whoever is picked as the best was partly lucky.
So sizes are damped by a power, and each history is topped up with some posts of the average candidate. The logs
themselves say how much of each to use.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..ids import Floats, Ints, joined, uniforms
from ..logs.cascades import Candidate, Cascades

POWERS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1)
STRENGTHS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_SPLITS = 8
_AUTHORS_IN_ALL_SPLITS = 20_000  # many authors average out by themselves, and need fewer splits

Mask = NDArray[np.bool_]


class PostSizes:
    """The cascade sizes of many authors, end to end."""

    def __init__(self, by_author: Sequence[Ints]) -> None:
        self.posts = np.array([len(sizes) for sizes in by_author], np.int64)
        self.starts = self.posts.cumsum() - self.posts
        self.authors = np.arange(len(by_author)).repeat(self.posts)
        self.sizes = joined(list(by_author)).astype(float)
        self._damped: dict[float, Floats] = {}

    def damped(self, power: float) -> Floats:
        if power not in self._damped:
            self._damped[power] = self.sizes**power
        return self._damped[power]

    def by_author(self, values: NDArray[np.generic]) -> Floats:
        """Sums one value for each post."""
        return np.bincount(self.authors, values, len(self.posts)).astype(float)

    def halves(self, splits: int, purpose: str) -> Iterator[Mask]:
        """Splits each author's posts at random, and gives both halves of each split."""
        places = np.arange(len(self.authors))
        for split in range(splits):
            half = np.empty(len(places), bool)
            half[np.argsort(self.authors + uniforms(places, purpose, split))] = places % 2 == 0
            yield from (half, ~half)


@dataclass(frozen=True)
class Pool:
    """What was fitted. A campaign stores these four numbers, so that no later way of fitting can change its past."""

    power: float  # to which each size is raised before sizes are averaged
    strength: float  # posts of the average candidate that are added to each history
    mean: float  # of the average candidate's damped sizes
    scale: float  # makes up for the damping, so that the candidates' expected sizes add up to their real ones

    def __post_init__(self) -> None:
        if not (0 < self.power <= 1 and all(isfinite(x) and x >= 0 for x in (self.strength, self.mean, self.scale))):
            raise InputError("the pool's power must lie in (0, 1], and its other numbers must be 0 or more.")

    @classmethod
    def fit(cls, history: PostSizes) -> "Pool":
        """Takes the power and the strength with which half of each author's posts best predicts the other half."""
        splits = min(max(_AUTHORS_IN_ALL_SPLITS // max(len(history.posts), 1), 1), _SPLITS)
        halves = list(history.halves(splits, "pool"))
        posts = np.array([history.by_author(half) for half in halves])
        usable = (posts > 0) & (posts < history.posts)
        held_out = np.array([history.by_author(history.sizes * ~half) for half in halves])[usable]
        held_out /= (history.posts - posts)[usable]
        if not held_out.any():  # nothing to test on, so the histories are taken as they are
            return cls(1.0, 0.0, 0.0, 1.0)
        sums = {p: np.array([history.by_author(history.damped(p) * half) for half in halves])[usable] for p in POWERS}
        whole = {power: history.by_author(history.damped(power)) for power in POWERS}
        counts, known = posts[usable], history.posts
        best = min(
            (cls(p, strength, float(np.mean(whole[p] / known)), 1.0) for p, strength in product(POWERS, STRENGTHS)),
            key=lambda pool: _deviance(pool.expected(counts, sums[pool.power]), held_out),
        )
        scale = (history.by_author(history.sizes) / known).sum() / best.expected(known, whole[best.power]).sum()
        return cls(best.power, best.strength, best.mean, float(scale))

    def expected(self, posts: NDArray[np.number], damped_sums: Floats) -> Floats:
        """The size of each author's next post."""
        shrunk = (damped_sums + self.strength * self.mean) / (posts + self.strength)
        return np.asarray(self.scale * shrunk ** (1 / self.power))

    def expected_after(self, sizes: Ints) -> float:
        """The same, for one author."""
        return float(self.expected(np.array(len(sizes)), np.sum(sizes**self.power)))


def pool_of(authors: Sequence[Cascades] | Sequence[Candidate]) -> Pool:
    """The order in which they are given does not matter."""
    ordered: list[Cascades | Candidate] = sorted([*authors], key=lambda each: each.author)
    return Pool.fit(PostSizes([sizes for each in ordered if len(sizes := each.sizes())]))


def _deviance(predicted: Floats, actual: Floats) -> float:
    """Poisson's, up to a constant, with the predictions scaled to the right total. Rounded, so that ties are ties."""
    seen = actual > 0
    if not predicted[seen].all():
        return np.inf
    return round(float(-np.sum(actual[seen] * np.log(predicted[seen] / predicted.sum())) / actual.sum()), 9)
