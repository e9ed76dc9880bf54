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

    def only(self, influencers: Sequence[str]) -> "Overlap":
        """The overlap between these influencers only, in the given order. Unknown ones are skipped."""
        places = [self.influencers.index(who) for who in influencers if who in self.influencers]
        shares = [[self.shares[row][column] for column in places] for row in places]
        return Overlap([self.influencers[at] for at in places], shares)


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


def overlap_of(known: Sequence[Cascades], leaders: Sequence[str]) -> Overlap:
    """The overlap between the first `SHOWN` leaders whose cascades are known."""
    by_author = {each.author: each for each in known}
    return overlap_between(
        {who: by_author[who].support() for who in [*filter(by_author.__contains__, leaders)][:SHOWN]}
    )
