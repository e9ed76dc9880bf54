"""Charts as inline SVG. Each is drawn twice, since text that is scaled down for a phone cannot be read."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .content import Content

COLOURS = ("#0b6bcb", "#d55e00", "#009e73", "#8a5cb8", "#b8860b", "#cc79a7", "#56b4e9", "#444444")
STYLE: dict[str, object] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "oimp",
    "text.parse_math": False,  # a $ in a handle is a $
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#999999",
    "legend.frameon": False,
}
_MOST_ROWS = 25


@dataclass
class Chart:
    wide: str
    narrow: str


def svg(draw: Callable[[Axes], None], width: float, height: float) -> str:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # the browser has the fonts
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.subplots())
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawn = text.getvalue()
    return re.sub(r"(font-family: )'DejaVu Sans'[^;\"]*", r"\1'DejaVu Sans', sans-serif", drawn[drawn.index("<svg") :])


def _both(draw: Callable[[Axes], None], height: float) -> Chart:
    return Chart(svg(draw, 8, height), svg(draw, 3.9, height))


def _round_numbers() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)


def _short(labels: Sequence[str]) -> list[str]:
    return [label if len(label) <= 20 else f"{label[:9]}…{label[-9:]}" for label in labels]


def draw_reach(content: Content, axes: Axes) -> None:
    for number, (name, curve) in enumerate(content.curves.items()):
        colour, reach = COLOURS[number % len(COLOURS)], np.r_[0, curve.reach]
        axes.plot(reach, color=colour, label=f" {_short([name])[0]}", linewidth=1.8)  # a leading _ would hide it
        if curve.margin:
            kept = np.unique(np.linspace(0, len(reach) - 1, 200).astype(int))
            margin = np.r_[0, curve.margin][kept]
            axes.fill_between(kept, reach[kept] - margin, reach[kept] + margin, color=colour, alpha=0.2, linewidth=0)
    if content.forecast:
        axes.plot(*zip(*content.forecast, strict=True), color=COLOURS[0], linestyle=":", label=" forecast")
    axes.set(xlabel="round", ylabel="different people reached", xlim=0, ylim=0)
    axes.xaxis.set_major_locator(_round_numbers())
    axes.yaxis.set_major_locator(_round_numbers())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y", color="#eeeeee")
    axes.legend(loc="lower right", fontsize=8.5)


def reach_chart(content: Content) -> Chart:
    return _both(lambda axes: draw_reach(content, axes), 3.8)


def plays_chart(content: Content) -> Chart | None:
    shown = [row for row in content.rows if row.rounds][:_MOST_ROWS]

    def draw(axes: Axes) -> None:
        for place, row in enumerate(shown):
            axes.plot(row.rounds, [place] * len(row.rounds), "|", color=COLOURS[0], markersize=7, markeredgewidth=1.4)
        axes.set_yticks(range(len(shown)), _short([row.name for row in shown]), fontsize=8)
        axes.set(xlabel="round", ylim=(len(shown) - 0.4, -0.6))
        axes.xaxis.set_major_locator(_round_numbers())

    return _both(draw, 0.9 + 0.18 * len(shown)) if shown else None


def overlap_chart(content: Content) -> Chart | None:
    names = _short([content.name_of(influencer) for influencer in content.overlap.influencers])
    shares = np.array(content.overlap.shares)

    def draw(axes: Axes) -> None:
        axes.pcolormesh(
            np.ma.masked_where(np.eye(len(names), dtype=bool), shares), cmap="Blues", vmin=0, vmax=1, edgecolors="white"
        )
        for (row, column), share in np.ndenumerate(shares):
            if row != column:
                ink = "white" if share > 0.55 else "#222222"
                axes.text(column + 0.5, row + 0.5, f"{100 * share:.0f}", ha="center", va="center", size=7.5, color=ink)
        places = np.arange(len(names)) + 0.5
        axes.set_yticks(places, [f"{name} ({number})" for number, name in enumerate(names, 1)], fontsize=8)
        axes.set_xticks(places, [str(number) for number in range(1, len(names) + 1)], fontsize=8)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        axes.invert_yaxis()

    return _both(draw, 0.5 + 0.27 * len(names)) if len(names) > 1 else None
