"""Influence maximisation by reverse-reachable sets, with the stopping rule of SSA (Nguyen et al.).

The sets are rooted at users who are not reached yet. Those whose root is still unreached stay a fair sample, so they
are kept from round to round.
"""

from math import log

import numpy as np
from numpy import ndarray

from ..ids import Ints, keyed
from .diffusion import coin, mixed
from .graph import Graph
from .kernels import kernel

EPSILON, DELTA = 0.1, 0.005
ENOUGH_HITS = (1 + EPSILON) * (2 + 2 * EPSILON / 3) * log(3 / DELTA) / EPSILON**2
MAX_WORK = 40_000_000  # edges looked at for one sample; past that the best seeds so far are taken, unconfirmed


class _Sample:
    def __init__(self) -> None:
        self.ends = np.zeros(1, np.int64)  # set i is members[ends[i] : ends[i + 1]], with its root first
        self.members = np.empty(0, np.int32)
        self.work_per_set = 1.0

    def __len__(self) -> int:
        return len(self.ends) - 1


class Ssa:
    def __init__(self, backwards: Graph, key: int, *, threshold: bool, reached: ndarray | None = None) -> None:
        """`backwards` is the reversed graph. `threshold` chooses linear threshold over independent cascade."""
        self._graph, self._key, self._threshold = backwards, key, threshold
        self._reached = np.zeros(backwards.nodes, np.bool_) if reached is None else reached.copy()
        self._choosing, self._confirming, self._draws = _Sample(), _Sample(), 0

    def reach(self, users: Ints) -> None:
        self._reached[users] = True
        for sample in (self._choosing, self._confirming):
            sample.ends, sample.members = _prune(sample.ends, sample.members, self._reached)

    def solve(self, count: int) -> tuple[list[int], list[float]]:
        """The best seeds, and the new users that each is expected to add."""
        roots, choosing, confirming = np.flatnonzero(~self._reached), self._choosing, self._confirming
        if not len(roots):
            return list(range(count)), [0.0] * count
        size = max(len(choosing), int(ENOUGH_HITS))
        while True:
            self._fill(choosing, size, roots)
            seeds, hits = _greedy(choosing.ends, choosing.members, count, self._graph.nodes, roots[:0])
            limit = int(MAX_WORK / choosing.work_per_set)
            if size >= limit:
                break
            if hits.sum() >= ENOUGH_HITS:
                self._fill(confirming, size, roots)
                confirmed = _hits(confirming.ends, confirming.members, seeds, self._graph.nodes) / len(confirming)
                if hits.sum() / size <= (1 + EPSILON) * confirmed:
                    break
            size = min(2 * size, limit)
        if count > 1:  # pick the first seed again, now that the others are known
            seeds, hits = _greedy(choosing.ends, choosing.members, count, self._graph.nodes, seeds[1:])
        return seeds.tolist(), (hits * len(roots) / size).tolist()

    def _fill(self, sample: _Sample, size: int, roots: Ints) -> None:
        if (missing := size - len(sample)) > 0:
            graph, self._draws = self._graph, self._draws + 1
            key = keyed(self._key, self._draws)
            ends, members, work = _draw(
                graph.starts, graph.targets, graph.weights, roots, missing, key, self._threshold
            )
            sample.work_per_set = (sample.work_per_set * len(sample) + work) / size
            sample.ends = np.concatenate((sample.ends, ends + sample.ends[-1]))
            sample.members = np.concatenate((sample.members, members))


@kernel
def _draw(
    starts: ndarray, sources: ndarray, weights: ndarray, roots: ndarray, sets: int, key: int, threshold: bool
) -> tuple[ndarray, ndarray, int]:
    nodes = len(starts) - 1
    ends, members, last_in = (
        np.empty(sets, np.int64),
        np.empty(2 * (sets + nodes), np.int32),
        np.full(nodes, -1, np.int32),
    )
    size = work = 0
    for number in range(sets):
        if size + nodes > len(members):
            members = np.concatenate((members, np.empty(len(members), np.int32)))
        luck, done = mixed(key, number), size
        members[size] = roots[int(coin(luck, -1) * len(roots))]
        last_in[members[size]], size = number, size + 1
        while done < size:
            node, done = members[done], done + 1
            first, last = starts[node], starts[node + 1]
            if threshold and last > first:  # exactly one edge in is live, and their weights are equal
                first += int(coin(luck, node) * (last - first))
                last = first + 1
            work += 1 + last - first
            for edge in range(first, last):
                if (threshold or coin(luck, edge) < weights[edge]) and last_in[sources[edge]] != number:
                    members[size], last_in[sources[edge]], size = sources[edge], number, size + 1
        ends[number] = size
    return ends, members[:size], work


@kernel
def _prune(ends: ndarray, members: ndarray, reached: ndarray) -> tuple[ndarray, ndarray]:
    kept = size = start = 0
    for number in range(1, len(ends)):
        stop = ends[number]
        if not reached[members[start]]:
            for place in range(start, stop):
                members[size], size = members[place], size + 1
            kept += 1
            ends[kept] = size
        start = stop
    return ends[: kept + 1], members[:size]


@kernel
def _greedy(ends: ndarray, members: ndarray, count: int, nodes: int, given: ndarray) -> tuple[ndarray, ndarray]:
    counts, covered = np.zeros(nodes, np.int32), np.zeros(len(ends) - 1, np.bool_)
    for member in members:
        counts[member] += 1
    seeds, hits = np.empty(count, np.int64), np.empty(count, np.int64)
    for seat in range(count):
        seed = seeds[seat] = given[seat] if seat < len(given) else counts.argmax()
        hits[seat] = counts[seed]
        for number in range(len(covered) if seat + 1 < count else 0):
            for place in range(ends[number], ends[number + 1] * (not covered[number])):
                if members[place] == seed:
                    covered[number] = True
                    for other in range(ends[number], ends[number + 1]):
                        counts[members[other]] -= 1
                    break
        counts[seed] = -1
    return seeds, hits


@kernel
def _hits(ends: ndarray, members: ndarray, seeds: ndarray, nodes: int) -> int:
    is_seed, hits = np.zeros(nodes, np.bool_), 0
    for seed in seeds:
        is_seed[seed] = True
    for number in range(len(ends) - 1):
        for place in range(ends[number], ends[number + 1]):
            if is_seed[members[place]]:
                hits += 1
                break
    return hits
