"""How much the largest audiences share."""

from collections.abc import Sequence

import msgspec
import numpy as np

from ..ids import Ints
from ..logs.cascades import Cascades

SHOWN = 12


class Overlap(msgspec.Struct):
    influencers: list[str] = []
    shares: list[list[float]] = []  # of the row's audience that is in the column's, too


def overlap_between(audiences: dict[str, Ints]) -> Overlap:
    sets = list(audiences.values())[:SHOWN]
    shares = [[round(float(np.isin(row, column).sum()) / max(len(row), 1), 3) for column in sets] for row in sets]
    return Overlap(list(audiences)[:SHOWN], shares)


def overlap_of(roster: Sequence[Cascades]) -> Overlap:
    return overlap_between({each.author: each.support() for each in roster[:SHOWN]})
