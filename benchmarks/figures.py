"""What the studies share: running oimp for its JSON, and drawing."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .measure import OIMP, run

FOLDER = Path("build/figures")


def results_of(*args: object) -> dict[str, Any]:
    return json.loads(run(*OIMP, *args, "--json").output)["policies"]


@contextmanager
def panels(name: str, count: int) -> Iterator[Iterator[Axes]]:
    columns = min(count, 3)
    figure = Figure(figsize=(4.4 * columns, 3.4 * -(-count // columns)), layout="constrained")
    yield (figure.add_subplot(-(-count // columns), columns, place) for place in range(1, count + 1))
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=120)
    print(f"Drew {FOLDER / name}.png")


def draw_curves(axes: Axes, title: str, results: dict[str, Any]) -> None:
    """Prints the final reaches, too."""
    for name, result in results.items():
        mean, margin = np.array(result["curve"]), np.array(result["curve_margin"])
        axes.plot(rounds := np.arange(1, len(mean) + 1), mean, label=name)
        axes.fill_between(rounds, mean - margin, mean + margin, alpha=0.2)
    axes.set(title=title, xlabel="round", ylabel="reach")
    axes.legend(frameon=False)
    finals = (f"{name} {each['mean_reach']:,.0f} +- {each['margin'] or 0:,.0f}" for name, each in results.items())
    print(f"{title}: {'; '.join(finals)}", flush=True)
