"""Charts as inline SVG."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
from matplotlib.figure import Figure


def reach_curves(curves: Mapping[str, Sequence[int]]) -> str:
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False, "svg.hashsalt": "oimp"}):
        figure = Figure(figsize=(8, 4), layout="constrained")
        axes = figure.subplots()
        for name, reach in curves.items():
            axes.plot([0, *reach], label=name)
        axes.set(xlabel="round", ylabel="users reached")
        axes.legend(frameon=False)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return svg.getvalue()[svg.getvalue().index("<svg") :]
