"""A directed graph with a probability, or weight, on each edge."""

from typing import Any

import msgspec
import numpy as np

from ..draws import uniforms
from ..errors import InputError, excerpt
from ..ids import Ints

MODELS = ("wc", "tv", "lt", "given", "independent")
_TRIVALENCY = np.array([0.1, 0.01, 0.001])


class Graph(msgspec.Struct):
    """Nodes are numbered in the order of their ids as text. Node u can activate targets[starts[u] : starts[u + 1]]."""

    ids: Any  # an Arrow table of one column, since there may be millions
    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray  # empty, if the file gave none and no model has been applied

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1

    def names(self, nodes: Ints | list[int]) -> list[str]:
        names: list[str] = self.ids[0].take(np.asarray(nodes, np.int64)).to_pylist()
        return names

    def node_of(self, name: str) -> int:
        return int(self.ids[0].index(name).as_py())

    def degrees(self) -> Ints:
        return np.diff(self.starts)

    def sources(self) -> Ints:
        return np.arange(self.nodes).repeat(self.degrees())

    def with_weights(self, weights: np.ndarray) -> "Graph":
        return Graph(self.ids, self.starts, self.targets, weights)

    def reversed(self) -> tuple["Graph", Ints]:
        """The graph with every edge reversed, and each of its edges' index in the original graph."""
        order = np.argsort(self.targets, kind="stable")
        starts = np.concatenate(([0], np.bincount(self.targets, minlength=self.nodes).cumsum()))
        weights = self.weights[order] if len(self.weights) else self.weights
        return Graph(self.ids, starts, self.sources()[order].astype(np.int32), weights), order


def check_model(model: str) -> None:
    if model not in MODELS:
        raise InputError(f"the model {excerpt(model)} is unknown. Use {', '.join(MODELS)}.")


def weighted(graph: Graph, model: str, seed: int) -> Graph:
    check_model(model)
    if model in ("wc", "lt"):
        return graph.with_weights(1 / np.bincount(graph.targets)[graph.targets])
    if model == "tv":
        return graph.with_weights(_TRIVALENCY[(3 * uniforms(np.arange(len(graph.targets)), "tv", seed)).astype(int)])
    if not len(graph.weights):
        raise InputError(f"--model {model} needs a probability on each edge. Add a third column, or use wc, tv or lt.")
    return graph
