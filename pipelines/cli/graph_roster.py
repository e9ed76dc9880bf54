"""A graph and its roster, for `simulate` and for `influencers --graph`."""

from typing import TYPE_CHECKING

import numpy as np

from oimp_core.selection.roster import Influencer

from .options import Extracting
from .terminal import warn

if TYPE_CHECKING:
    from oimp_core.graphs.graph import Graph


def graph_roster(path: str, how: Extracting, k: int, seed: int = 0) -> tuple["Graph", list[int], list[Influencer]]:
    """The roster as nodes, and as it is shown. A member's support is their out-neighbours."""
    from oimp_core.graphs.edges import read_graph
    from oimp_core.graphs.extract import check_method, extract, neighbours

    check_method(how.extract)
    graph = read_graph(path, undirected=how.undirected, note=lambda remark: warn(f"Note: {path}: {remark}"))
    nodes = extract(graph, how.extract, k, hops=how.hops, seed=seed)
    covered, roster = np.zeros(graph.nodes, bool), []
    for node, name in zip(nodes, graph.names(nodes), strict=True):
        support = neighbours(graph, node)
        roster.append(Influencer(name, support=len(support), gain=int((~covered[support]).sum())))
        covered[support] = True
    return graph, nodes, roster
