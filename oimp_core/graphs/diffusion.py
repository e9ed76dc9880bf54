"""One joint diffusion from a round's seeds. Each user is credited to the seed whose cascade got there first."""

import numpy as np
from numba import njit
from numpy import ndarray

from ..ids import Ints
from .graph import Graph
from .kernels import kernel


@njit(inline="always")
def mixed(key: int, counter: int) -> int:
    """SplitMix64."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@njit(inline="always")
def coin(key: int, counter: int) -> float:
    """Uniform in [0, 1)."""
    return float(mixed(key, counter)) * 2.0**-53


class Diffusion:
    """Reuses its work arrays, so that a diffusion takes time only for the nodes that it touches."""

    def __init__(self, graph: Graph, model: str) -> None:
        # A diffusion mostly waits for memory, so narrow numbers make it faster.
        self._graph, self._model = graph.with_weights(graph.weights.astype(np.float32)), model
        self._order = np.empty(graph.nodes, np.int64)
        self._credit = np.full(graph.nodes, -1, np.int32)  # -1 between diffusions
        self._pressure = np.zeros(graph.nodes)  # 0 between diffusions
        self._scratch = np.empty(graph.nodes, np.int64)
        self._tried = np.empty(0, np.int64)

    def spreads(self, seeds: list[int], keys: list[int]) -> list[Ints]:
        """Each seed's users, the seed first. Each key determines the random draws of its seed."""
        graph = self._graph
        if self._model == "independent":
            return [
                _one_hop(graph.starts, graph.targets, graph.weights, *play) for play in zip(seeds, keys, strict=True)
            ]
        arrays = self._arrays(seeds, keys)
        if self._model == "lt":
            users, credit = _linear_threshold(*arrays, self._pressure)
        else:
            users, credit, _ = _independent_cascade(*arrays, self._scratch, self._tried)
        return [users] if len(seeds) == 1 else [users[credit == seat] for seat in range(len(seeds))]

    def with_feedback(self, seeds: list[int], keys: list[int]) -> tuple[list[Ints], Ints, ndarray]:
        """The same independent cascade, with the edges that it tried, and which of them worked."""
        tried = np.empty(len(self._graph.targets), np.int64)
        users, credit, trials = _independent_cascade(*self._arrays(seeds, keys), self._scratch, tried)
        return [users[credit == seat] for seat in range(len(seeds))], tried[:trials] >> 1, tried[:trials] & 1 == 1

    def _arrays(self, seeds: list[int], keys: list[int]) -> tuple[ndarray, ...]:
        graph = self._graph
        return graph.starts, graph.targets, graph.weights, np.array(seeds), np.array(keys), self._order, self._credit


@kernel
def _independent_cascade(
    starts: ndarray,
    targets: ndarray,
    weights: ndarray,
    seeds: ndarray,
    keys: ndarray,
    order: ndarray,
    credit: ndarray,
    scratch: ndarray,
    tried: ndarray,
) -> tuple[ndarray, ndarray, int]:
    size, done, trials = _plant(seeds, order, credit), 0, 0
    while done < size:
        node = order[done]
        seat, done = credit[node], done + 1
        key = keys[seat]
        edges = range(
            np.uint64(starts[node]), np.uint64(starts[node + 1])
        )  # unsigned, so no index is checked for its sign
        if len(tried):
            for edge in edges:
                if credit[targets[edge]] < 0:
                    tried[trials], trials = 2 * np.int64(edge) + (coin(key, edge) < weights[edge]), trials + 1
        live = 0
        for edge in edges:  # without a branch, which would be mispredicted at every edge that works
            scratch[live] = edge
            live += coin(key, edge) < weights[edge]
        for place in range(live):
            target = targets[scratch[place]]
            if credit[target] < 0:
                credit[target], order[size], size = seat, target, size + 1
    users, seats = _harvest(order[:size], credit)
    return users, seats, trials


@kernel
def _linear_threshold(
    starts: ndarray,
    targets: ndarray,
    weights: ndarray,
    seeds: ndarray,
    keys: ndarray,
    order: ndarray,
    credit: ndarray,
    pressure: ndarray,
) -> tuple[ndarray, ndarray]:
    size, done, key = _plant(seeds, order, credit), 0, 0
    for each in keys:  # one key for all seeds, since a user has a single threshold
        key ^= each
    while done < size:
        node, done = order[done], done + 1
        for edge in range(starts[node], starts[node + 1]):
            target = targets[edge]
            pressure[target] += weights[edge]
            if pressure[target] > coin(key, target) and credit[target] < 0:
                credit[target], order[size], size = credit[node], target, size + 1
    for node in order[:size]:
        for edge in range(starts[node], starts[node + 1]):
            pressure[targets[edge]] = 0
    users, seats = _harvest(order[:size], credit)
    return users, seats


@kernel
def _one_hop(starts: ndarray, targets: ndarray, weights: ndarray, seed: int, key: int) -> ndarray:
    """The paper's own model: user u follows influencer k with probability p_k(u), and passes nothing on."""
    users, size = np.empty(starts[seed + 1] - starts[seed], np.int64), 0
    for edge in range(starts[seed], starts[seed + 1]):
        if coin(key, edge) < weights[edge]:
            users[size], size = targets[edge], size + 1
    return users[:size]


@njit(inline="always")
def _plant(seeds: ndarray, order: ndarray, credit: ndarray) -> int:
    for seat, seed in enumerate(seeds):
        order[seat], credit[seed] = seed, seat
    return len(seeds)


@njit(inline="always")
def _harvest(users: ndarray, credit: ndarray) -> tuple[ndarray, ndarray]:
    seats = np.empty(len(users), np.int32)
    for place, user in enumerate(users):
        seats[place], credit[user] = credit[user], -1
    return users.copy(), seats
