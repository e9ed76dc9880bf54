"""Influence maximisation under independent cascade, by pruned Monte Carlo (Ohsaka et al.).

The live-edge copies are drawn once and kept. A gain can only fall as users are reached, so last round's gains bound
this round's, and few need computing again.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy import ndarray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..ids import Ints, keyed
from .diffusion import coin
from .graph import Graph
from .kernels import kernel

COPIES = 200
_ABOVE_HUB, _BELOW_HUB, _COVERED = 1, 2, 4


class _Copies(NamedTuple):
    """Each copy with its strongly connected components contracted, and all copies laid end to end."""

    component: ndarray  # [node, copy]
    starts: ndarray
    targets: ndarray
    weight: ndarray  # users in the component who are not reached yet
    flags: ndarray
    hub_weight: ndarray  # [copy]: the weight of the uncovered components that the copy's hub reaches
    seen: ndarray
    queue: ndarray


class Pmc:
    def __init__(self, graph: Graph, key: int, copies: int = COPIES) -> None:
        component = np.empty((graph.nodes, copies), np.int32 if graph.nodes * copies < 2**31 else np.int64)
        degrees, targets, weights, flags, first = [], [], [], [], 0
        for copy in range(copies):
            starts, live = _live_edges(graph.starts, graph.targets, graph.weights, keyed(key, copy))
            count, labels = connected_components(_matrix(starts, live), connection="strong")
            tails, heads = labels.repeat(np.diff(starts)), labels[live]
            between = tails != heads
            dag = csr_matrix((np.ones(between.sum()), (tails[between], heads[between])), (count, count))
            sizes, marks = np.bincount(labels).astype(np.int32), np.zeros(count, np.int8)
            hub = int(np.argmax(sizes + np.diff(dag.indptr) + np.bincount(dag.indices, minlength=count)))
            marks[breadth_first_order(dag.T, hub, return_predecessors=False)] |= _ABOVE_HUB
            marks[breadth_first_order(dag, hub, return_predecessors=False)] |= _BELOW_HUB
            component[:, copy] = labels.astype(component.dtype) + first
            degrees.append(np.diff(dag.indptr))
            targets.append(dag.indices.astype(component.dtype) + first)
            weights.append(sizes)
            flags.append(marks)
            first += count
        self._copies = _Copies(
            component,
            np.concatenate([[0], *degrees]).cumsum(),
            np.concatenate(targets),
            np.concatenate(weights),
            np.concatenate(flags),
            np.array([sizes[marks & _BELOW_HUB > 0].sum() for sizes, marks in zip(weights, flags, strict=True)]),
            np.zeros(first, np.bool_),
            np.empty(graph.nodes, np.int64),
        )
        self._bounds = [(-gain, node) for node, gain in enumerate(_all_gains(self._copies).tolist())]
        heapq.heapify(self._bounds)

    def reach(self, users: Ints) -> None:
        """Mark new users as reached. They still pass influence on, but no longer add to any gain."""
        _discount(self._copies, users)

    def solve(self, count: int) -> tuple[list[int], list[float]]:
        """The best seeds, and the new users that each is expected to add.

        Greedy picks its first seed without knowing the others, so that seed is picked again once they are known.
        """
        seeds, gains = self._greedy(count, [])
        return self._greedy(count, seeds[1:]) if count > 1 else (seeds, gains)

    def _greedy(self, count: int, given: list[int]) -> tuple[list[int], list[float]]:
        copies, queue = self._copies, self._bounds
        seeds: list[int] = []
        gains, covered, taken_out = [], [], []

        def take(node: int, gain: int) -> None:
            seeds.append(node)
            gains.append(gain / len(copies.hub_weight))
            if len(seeds) < count:
                covered.append((copies.hub_weight.copy(), _cover(copies, node)))

        for node in given:
            take(node, _gain(copies, node))
        # Gains that depend on this round's other seeds are not valid later, so they are kept apart from the bounds.
        beside: list[tuple[int, int, int]] = []  # -gain, node, number of seeds when it was computed
        while len(seeds) < count and (queue or beside):
            if queue and (not beside or queue[0] < beside[0][:2]):
                bound, node = heapq.heappop(queue)
                gain = _gain(copies, node)
                taken_out.append((bound if seeds else -gain, node))
                if node not in given:
                    heapq.heappush(beside, (-gain, node, len(seeds)))
                continue
            negative, node, computed_at = heapq.heappop(beside)
            if computed_at < len(seeds):
                heapq.heappush(beside, (-_gain(copies, node), node, len(seeds)))
            else:
                take(node, -negative)
        for hub_weight, components in reversed(covered):
            copies.flags[components] &= ~_COVERED
            copies.hub_weight[:] = hub_weight
        for entry in taken_out:
            heapq.heappush(queue, entry)
        return seeds, gains


def _matrix(starts: ndarray, targets: ndarray) -> csr_matrix:
    return csr_matrix((np.ones(len(targets)), targets, starts), (len(starts) - 1,) * 2)


@kernel
def _live_edges(starts: ndarray, targets: ndarray, weights: ndarray, key: int) -> tuple[ndarray, ndarray]:
    live_starts, live, size = np.zeros(len(starts), np.int64), np.empty(len(targets), np.int32), 0
    for node in range(len(starts) - 1):
        for edge in range(starts[node], starts[node + 1]):
            live[size] = targets[edge]
            size += coin(key, edge) < weights[edge]
        live_starts[node + 1] = size
    return live_starts, live[:size]


@njit(inline="always")
def _search(copies: _Copies, start: int, avoid: int) -> int:
    """Queue the components that `start` reaches, stopping at those with an `avoid` flag. Returns their number."""
    starts, targets, flags, seen, queue = copies.starts, copies.targets, copies.flags, copies.seen, copies.queue
    if flags[start] & avoid:
        return 0
    queue[0], seen[start], size, done = start, True, 1, 0
    while done < size:
        here, done = queue[done], done + 1
        for edge in range(starts[here], starts[here + 1]):
            there = targets[edge]
            if not seen[there] and not flags[there] & avoid:
                queue[size], seen[there], size = there, True, size + 1
    for place in range(size):
        seen[queue[place]] = False
    return size


@njit(inline="always")
def _gain_in(copies: _Copies, copy: int, start: int) -> int:
    """Whatever reaches the hub reaches all below it, so that part, which may be huge, is not searched again."""
    above = copies.flags[start] & _ABOVE_HUB
    gain = copies.hub_weight[copy] if above else 0
    for place in range(_search(copies, start, _COVERED | _BELOW_HUB if above else _COVERED)):
        gain += copies.weight[copies.queue[place]]
    return gain


@kernel
def _gain(copies: _Copies, node: int) -> int:
    gain = 0
    for copy in range(len(copies.hub_weight)):
        gain += _gain_in(copies, copy, copies.component[node, copy])
    return gain


@kernel
def _all_gains(copies: _Copies) -> ndarray:
    gains = np.zeros(len(copies.component), np.int64)
    for copy in range(len(copies.hub_weight)):  # a copy at a time, which fits the cache
        for node in range(len(gains)):
            gains[node] += _gain_in(copies, copy, copies.component[node, copy])
    return gains


@kernel
def _cover(copies: _Copies, node: int) -> ndarray:
    covered = [np.int64(0) for _ in range(0)]
    for copy in range(len(copies.hub_weight)):
        for place in range(_search(copies, copies.component[node, copy], _COVERED)):
            here = copies.queue[place]
            copies.flags[here] |= _COVERED
            if copies.flags[here] & _BELOW_HUB:
                copies.hub_weight[copy] -= copies.weight[here]
            covered.append(here)
    return np.array(covered)


@kernel
def _discount(copies: _Copies, users: ndarray) -> None:
    for user in users:
        for copy in range(len(copies.hub_weight)):
            here = copies.component[user, copy]
            copies.weight[here] -= 1
            if copies.flags[here] & _BELOW_HUB:
                copies.hub_weight[copy] -= 1
