"""The paper's studies on graphs. Usage: python -m benchmarks.graph_studies STUDY [RUNS] [hepph|dblp] [POLICIES]"""

import sys

import numpy as np

from .figures import draw_curves, panels, results_of
from .measure import data_folder
from .theory import Model, waiting_time

GRAPHS = {"hepph": ("cit-HepPh.txt.gz",), "dblp": ("dblp.csv.gz", "--undirected")}
# The mean reach of GT-UCB in the paper's C++ program, on the same files.
PROGRAM = {
    ("hepph", "wc", "max-degree"): 12_770,
    ("hepph", "wc", "divrank"): 14_455,
    ("hepph", "lt", "divrank"): 14_985,
    ("dblp", "wc", "max-degree"): 39_602,
    ("dblp", "wc", "divrank"): 39_999,
}


def simulated(graph: str, runs: int, *options: object) -> dict:
    file, *direction = GRAPHS[graph]
    return results_of("simulate", data_folder() / "graphs" / file, *direction, "--runs", runs, *options)


def program(runs: int) -> None:
    for (graph, model, method), theirs in PROGRAM.items():
        ours = simulated(graph, runs, "--model", model, "--extract", method, "--policy", "gt-ucb")["gt-ucb"]
        mean = ours["mean_reach"]
        print(f"{graph}, {model}, {method}: {mean:,.0f} +- {ours['margin']:,.0f}, {mean / theirs:.3f}x", flush=True)


def policies(runs: int, graph: str = "hepph", names: str = "gt-ucb,random,max-degree,oracle,eg") -> None:
    sizes = [(50, 1), (100, 10)] if graph == "dblp" else [(50, 1)]
    with panels(f"policies-{graph}", 3 * len(sizes)) as axes:
        for k, seeds in sizes:
            for model in ("wc", "tv", "lt"):
                wanted = ",".join(name for name in names.split(",") if (name, model) != ("eg", "lt"))
                options = (
                    "--model",
                    model,
                    "--extract",
                    "divrank",
                    "-k",
                    k,
                    "--seeds-per-round",
                    seeds,
                    "--policy",
                    wanted,
                )
                draw_curves(next(axes), f"{graph}, {model}, K = {k}, L = {seeds}", simulated(graph, runs, *options))


def rosters(runs: int, graph: str = "hepph") -> None:
    with panels(f"rosters-{graph}", 2) as axes:
        for title, option, values, fixed in (
            ("K", "-k", (20, 50, 100, 200), ("--extract", "divrank")),
            ("extraction", "--extract", ("max-degree", "max-cover", "divrank", "influence"), ()),
        ):
            results = {
                value: simulated(graph, runs, option, value, *fixed, "--policy", "gt-ucb")["gt-ucb"] for value in values
            }
            draw_curves(next(axes), f"{graph}, wc, by {title}", results)


def estimators(runs: int) -> None:
    """One influencer with 50 users. The rival knows that number, and gives each user a Beta(1, 20) prior."""
    chances, rounds = np.random.default_rng(0).beta(0.5, 4, 50), np.arange(1, 61)
    tracks = np.zeros((3, runs, len(rounds)))
    for run in range(runs):
        model = Model([chances], run)
        for n in rounds:
            model.play(0)
            tracks[:, run, n - 1] = (
                model.remaining(0),
                model.estimate(0),
                (model.times_reached(0) == 0).sum() / (21 + n),
            )
    with panels("estimators", 1) as [axes]:
        for name, track in zip(("true", "Good-Turing", "Beta posterior"), tracks, strict=True):
            axes.semilogy(rounds, track.mean(axis=0), label=name)
            print(f"{name}: mean after 5, 20 and 60 plays {track.mean(axis=0)[[4, 19, 59]].round(2)}")
        axes.set(xlabel="plays", ylabel="remaining potential")
        axes.legend(frameon=False)


def waiting(runs: int) -> None:
    chances = [np.random.default_rng(k).beta(1, 12, 200 + 100 * k) for k in range(5)]
    left = (0.8, 0.6, 0.4, 0.2, 0.1)
    with panels("waiting", 1) as [axes]:
        for name in ("gt-ucb", "oracle"):
            times = [
                np.mean([waiting_time(chances, share, run, oracle=name == "oracle") for run in range(runs)])
                for share in left
            ]
            axes.plot(left, times, marker="o", label=name)
            print(f"{name}: rounds until at most {left} is left: {np.round(times, 1)}")
        axes.set(xlabel="share of each influencer's potential that is left", ylabel="waiting time")
        axes.legend(frameon=False)


if __name__ == "__main__":
    study = {each.__name__: each for each in (program, policies, rosters, estimators, waiting)}[sys.argv[1]]
    study(int(sys.argv[2]) if sys.argv[2:] else 30, *sys.argv[3:])
