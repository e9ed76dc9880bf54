"""How much the largest audiences share."""

from collections.abc import Sequence
from itertools import combinations

import msgspec
import numpy as np

from ..ids import Ints, among
from ..logs.cascades import Cascades

SHOWN = 12


class Overlap(msgspec.Struct):
    influencers: list[str] = []
    shares: list[list[float]] = []  # of the row's audience that is in the column's, too


def overlap_between(audiences: dict[str, Ints]) -> Overlap:
    """Each audience is sorted."""
    sets = list(audiences.values())[:SHOWN]
    shared = np.diag([len(each) for each in sets])
    for one, other in combinations(range(len(sets)), 2):
        shared[one, other] = shared[other, one] = np.count_nonzero(among(*sorted((sets[one], sets[other]), key=len)))
    shares = [
        [round(count / max(len(row), 1), 3) for count in counts]
        for row, counts in zip(sets, shared.tolist(), strict=True)
    ]
    return Overlap(list(audiences)[:SHOWN], shares)


def overlap_of(roster: Sequence[Cascades]) -> Overlap:
    return overlap_between({each.author: each.support() for each in roster[:SHOWN]})
