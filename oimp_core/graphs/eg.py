"""EG, of Lei et al., "Online Influence Maximization": it learns every edge's probability from which edges worked."""

from math import log

import numpy as np
from scipy.optimize import brentq

from ..ids import Ints, keyed
from .graph import Graph
from .ssa import Ssa

ALPHA, FIRST_BETA = 1.0, 20.0
THETAS = (-1, 0, 1)


class Eg:
    """It sees the graph's edges, but never their weights."""

    def __init__(self, graph: Graph, rounds: int, key: int) -> None:
        self._backwards, self._edges = graph.with_weights(np.empty(0)).reversed()
        self._key, self._random = key, np.random.default_rng(key)
        self._reached = np.zeros(graph.nodes, np.bool_)
        self._hits, self._misses = np.zeros((2, len(graph.targets)), np.int64)
        self.beta = FIRST_BETA
        self._pull_of_hits = 0.0  # the sum over all successes of 1 / (alpha + the edge's earlier hits)
        self._misses_by_earlier = np.zeros(rounds + 1)  # failures, by the number of the edge's earlier ones
        self._mu = log(300) / (3 * rounds)
        self._tau = min(12 * self._mu / (3 + self._mu), 1)
        self._log_weights, self.chances = np.zeros(3), np.full(3, 1 / 3)
        self._drawn, self._predicted, self._round = 0, 0.0, 0

    def solve(self, count: int) -> tuple[list[int], list[float]]:
        self._drawn, self._round = int(self._random.choice(3, p=self.chances)), self._round + 1
        a, b = ALPHA + self._hits, self.beta + self._misses
        deviation = np.sqrt(a * b / (a + b + 1)) / (a + b)
        believed = np.clip(a / (a + b) + THETAS[self._drawn] * deviation, 0, 1)
        graph = self._backwards.with_weights(believed[self._edges])
        seeds, gains = Ssa(graph, keyed(self._key, self._round), threshold=False, reached=self._reached).solve(count)
        self._predicted = sum(gains)
        return seeds, gains

    def reach(self, users: Ints) -> None:
        """Takes the round's new users, and shifts the chances towards the thetas that predict well."""
        self._reached[users] = True
        gains = np.zeros(3)
        gains[self._drawn] = 1 - abs(len(users) - self._predicted) / max(self._predicted, 1e-9)
        self._log_weights += self._tau / 6 * (gains + self._mu) / self.chances
        weights = np.exp(self._log_weights - self._log_weights.max())
        self.chances = (1 - self._tau) * weights / weights.sum() + self._tau / 3

    def learn(self, edges: Ints, worked: np.ndarray) -> None:
        """Updates the tried edges' posteriors, and refits the prior's beta by maximum likelihood."""
        hit, missed = edges[worked], edges[~worked]
        self._pull_of_hits += float((1 / (ALPHA + self._hits[hit])).sum())
        self._misses_by_earlier += np.bincount(self._misses[missed], minlength=len(self._misses_by_earlier))
        self._hits[hit] += 1
        self._misses[missed] += 1
        earlier = np.arange(len(self._misses_by_earlier))

        def slope(beta: float) -> float:
            return float((self._misses_by_earlier / (beta + earlier)).sum()) - self._pull_of_hits

        if slope(1e-3) > 0 > slope(1e6):
            self.beta = brentq(slope, 1e-3, 1e6)
