"""Where a chart's lines and labels go. The templates draw them as SVG.

All places are percentages, so one drawing fits any width while its text keeps its size. Colours come from the style
sheet, for dark mode and print. A plotting library gives neither, and takes longer than a whole page may.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import floor, log10
from typing import NamedTuple

import numpy as np

_MOST_POINTS = 200
_TICKS = 4
_SHORT_LABEL = 6  # characters


@dataclass
class Series:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] = ()  # with the next, a band around the line
    high: Sequence[float] = ()
    style: str = ""  # a class of the style sheet; by default the next colour


class Line(NamedTuple):
    name: str
    style: str  # a class of the style sheet
    points: str
    band: str


class Tick(NamedTuple):
    place: float
    labels: Sequence[str]


@dataclass
class Chart:
    description: str  # for those who cannot see it
    x_title: str
    lines: list[Line] = field(default_factory=list)
    x_ticks: list[Tick] = field(default_factory=list)
    y_ticks: list[Tick] = field(default_factory=list)


def line_chart(
    series: Sequence[Series], description: str, x_title: str, x_labels: Callable[[float], Sequence[str]]
) -> Chart:
    """Both axes start at 0."""
    width = max(max(each.x) for each in series) or 1
    tallest = max(max([*each.y, *each.high]) for each in series) or 1
    y_step, x_step = _step(tallest), _step(width, is_whole=float(width).is_integer())
    height = tallest * 1.04
    if len(x_labels(width)[0]) > _SHORT_LABEL and width / x_step > _TICKS - 1:
        x_step *= 2

    def points(xs: Sequence[float], ys: Sequence[float]) -> list[str]:
        kept = np.unique(np.linspace(0, len(ys) - 1, _MOST_POINTS).astype(int)).tolist() if len(ys) else []
        return [f"{100 * xs[at] / width:.2f},{100 - 100 * max(ys[at], 0) / height:.2f}" for at in kept]

    chart = Chart(description, x_title)
    for number, each in enumerate(series):
        band = points(each.x, each.high) + points(each.x, each.low)[::-1]
        style = each.style or f"line-{number % 6}"
        chart.lines.append(Line(each.name, style, " ".join(points(each.x, each.y)), " ".join(band)))
    for x in (step * x_step for step in range(floor(width / x_step + 1e-9) + 1)):
        chart.x_ticks.append(Tick(round(100 * x / width, 2), x_labels(x)))
    for y in (step * y_step for step in range(1, floor(height / y_step) + 1)):
        chart.y_ticks.append(Tick(round(100 - 100 * y / height, 2), [f"{y:,.0f}"]))
    return chart


def _step(span: float, *, is_whole: bool = True) -> float:
    """The smallest round number that cuts the span into so few parts that their labels fit a phone."""
    power = 10.0 ** floor(log10(span / _TICKS))
    step = next(each * power for each in (1, 2, 5, 10) if each * power * (_TICKS + 1) > span)
    return max(step, 1) if is_whole else step
