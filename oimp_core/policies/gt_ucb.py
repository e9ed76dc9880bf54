"""GT-UCB and Fat-GT-UCB, from Lagrée, Cappé, Cautis and Maniu, "Algorithms for Online Influencer Marketing"."""

from math import log, sqrt

import numpy as np

from ..ids import Floats
from .evidence import Evidence, Scores


def good_turing_ucb(t: int, plays: Floats, hapaxes: Floats, activations: Floats) -> Scores:
    all_tried = np.count_nonzero(plays) == plays.size
    n = plays if all_tried else np.maximum(plays, 1)
    estimate = hapaxes / n
    lam = activations / n
    doubt = log(4 * t) / n
    bonus = (1 + sqrt(2)) * np.sqrt(lam * doubt) + doubt / 3
    if not all_tried:
        bonus[plays == 0] = np.inf
    return Scores(estimate, bonus)


def gt_ucb(seen: Evidence) -> Scores:
    return good_turing_ucb(seen.round, seen.plays, seen.hapaxes, seen.activations)


def fat_gt_ucb(seen: Evidence) -> Scores:
    """What play i showed weighs gamma(n + 1) / gamma(i)."""
    return good_turing_ucb(
        seen.round, seen.plays, seen.next_gamma * seen.weighted_hapaxes, seen.next_gamma * seen.weighted_activations
    )
