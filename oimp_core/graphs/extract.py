"""Choosing a roster from a graph, without knowing its weights."""

import heapq
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ..errors import InputError, excerpt
from ..ids import Ints, distinct, joined, keyed
from .graph import Graph
from .pmc import Pmc

DIVRANK_ALPHA, DIVRANK_DAMPING, DIVRANK_STEPS = 0.25, 0.85, 100
UNIFORM_PROBABILITY = 0.01


def _top(scores: np.ndarray, count: int) -> list[int]:
    top: list[int] = np.argsort(-scores, kind="stable")[:count].tolist()
    return top


def neighbours(graph: Graph, node: int) -> Ints:
    return graph.targets[graph.starts[node] : graph.starts[node + 1]]


def max_degree(graph: Graph, count: int, hops: int, seed: int) -> list[int]:
    return _top(graph.degrees(), count)


def max_cover(graph: Graph, count: int, hops: int, seed: int) -> list[int]:
    """Take the highest out-degree, remove that node and all within `hops` of it, and repeat on what is left."""
    queue = [(False, -degree, node) for node, degree in enumerate(graph.degrees().tolist())]
    heapq.heapify(queue)
    removed, roster = np.zeros(graph.nodes, bool), list[int]()
    while len(roster) < count:
        node = (known := heapq.heappop(queue))[2]
        # A removed node comes last, but can still fill a roster that would otherwise fall short.
        if (now := (bool(removed[node]), -int((~removed[neighbours(graph, node)]).sum()), node)) != known:
            heapq.heappush(queue, now)
            continue
        roster.append(node)
        removed[node], frontier = True, np.array([node])
        for _ in range(hops):
            frontier = distinct(joined([neighbours(graph, each) for each in frontier]))
            frontier = frontier[~removed[frontier]]
            removed[frontier] = True
    return roster


def divrank(graph: Graph, count: int, hops: int, seed: int) -> list[int]:
    """Mei et al.'s walk, which prefers nodes that it has often visited, against the direction of influence."""
    followed = np.bincount(graph.targets, minlength=graph.nodes)
    forwards = csr_matrix((DIVRANK_ALPHA / followed[graph.targets], graph.targets, graph.starts), (graph.nodes,) * 2)
    backwards, stay = forwards.T.tocsr(), 1 - DIVRANK_ALPHA
    visits = np.full(graph.nodes, 1 / graph.nodes)
    for _ in range(DIVRANK_STEPS):
        leaving = visits / (backwards @ visits + stay * visits)
        visits = (1 - DIVRANK_DAMPING) / graph.nodes + DIVRANK_DAMPING * visits * (forwards @ leaving + stay * leaving)
    return _top(visits, count)


def influence(graph: Graph, count: int, hops: int, seed: int) -> list[int]:
    uniform = graph.with_weights(np.full(len(graph.targets), UNIFORM_PROBABILITY))
    return Pmc(uniform, keyed("extract", seed)).solve(count)[0]


METHODS: dict[str, Callable[[Graph, int, int, int], list[int]]] = {
    "max-degree": max_degree,
    "max-cover": max_cover,
    "divrank": divrank,
    "influence": influence,
}


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"--extract {excerpt(method)} is unknown. Use {', '.join(METHODS)}.")


def extract(graph: Graph, method: str, count: int, *, hops: int = 1, seed: int = 0) -> list[int]:
    check_method(method)
    if count > graph.nodes:
        raise InputError(f"the graph has {graph.nodes:,} nodes, too few for a roster of {count:,}. Lower -k.")
    return METHODS[method](graph, count, hops, seed)
