"""Diffusion beside CyNetDiff, and the time of a 500-round campaign for each policy, once the graph is loaded."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cynetdiff.models import IndependentCascadeModel, LinearThresholdModel

from oimp_core import Terms, wire
from oimp_core.graphs.diffusion import Diffusion
from oimp_core.graphs.extract import extract
from oimp_core.graphs.graph import Graph, read_graph, weighted
from oimp_core.graphs.trial import GraphTrial

from .figures import panels
from .graph_studies import GRAPHS
from .measure import data_folder
from .peers import cynetdiff_model

DIFFUSIONS = 3000


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def diffusion(name: str, graph: Graph, model: str) -> None:
    """From the node of highest degree, with one Python call for each diffusion."""
    seeds = extract(graph, "max-degree", 1)
    ours, sizes = Diffusion(graph, model), ([], [])
    peer = cynetdiff_model(graph, LinearThresholdModel if model == "lt" else IndependentCascadeModel, seeds)

    def with_peer() -> None:
        for _ in range(DIFFUSIONS):
            peer.reset_model()
            peer.advance_until_completion()
            sizes[1].append(peer.get_num_activated_nodes())

    ours.spreads(seeds, [0])  # compiles

    def with_ours() -> None:
        first = len(sizes[0])
        for key in range(first, first + DIFFUSIONS):
            sizes[0].append(len(ours.spreads(seeds, [key])[0]))

    ratio = statistics.median(seconds_of(with_peer) / seconds_of(with_ours) for _ in range(5))
    print(f"{name}, {model}: {ratio:.2f} times as fast as CyNetDiff", end="")
    means = " and ".join(
        f"{statistics.mean(each):.1f} +- {statistics.stdev(each) / len(each) ** 0.5:.1f}" for each in sizes
    )
    print(f"; mean spreads {means}", flush=True)


def campaigns(name: str, graph: Graph, policies: list[str]) -> dict[str, float]:
    roster, seconds = extract(graph, "max-degree", 50), {}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "graph").write_bytes(wire.encode(graph))
        for policy in policies:
            trial = GraphTrial(f"{scratch}/graph", "wc", roster, Terms(graph.names(roster), rounds=500), [policy])
            list(replace(trial, terms=replace(trial.terms, rounds=1)).play([0]))  # compiles
            _, played = trial.graph, []
            runs = range(1 if policy in ("oracle", "eg") else 9)
            seconds[policy] = statistics.median(seconds_of(lambda: played.extend(trial.play([run]))) for run in runs)  # noqa: B023
            print(f"{name}, wc, {policy}: {seconds[policy]:.3f} s, reach {played[0].reach[-1]:,}", flush=True)
    return seconds


def main(policies: list[str]) -> None:
    with panels("running-time", len(GRAPHS)) as axes:
        for name, (file, *undirected) in GRAPHS.items():
            graph = read_graph(str(data_folder() / "graphs" / file), undirected=bool(undirected), note=print)
            for model in ("wc", "lt"):
                diffusion(name, weighted(graph, model, 0), model)
            wanted = [policy for policy in policies if name == "hepph" or policy not in ("oracle", "eg")]
            seconds, panel = campaigns(name, weighted(graph, "wc", 0), wanted), next(axes)
            panel.bar(list(seconds), list(seconds.values()), log=True)
            panel.set(title=name, ylabel="seconds for 500 rounds")


if __name__ == "__main__":
    main(sys.argv[1:] or ["gt-ucb", "max-degree", "oracle", "eg"])
