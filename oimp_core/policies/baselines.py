"""The policies that others are measured against."""

import numpy as np

from .evidence import Evidence, Scores


def random(seen: Evidence) -> Scores:
    return Scores(np.zeros(len(seen.plays)), seen.uniforms())


def round_robin(seen: Evidence) -> Scores:
    return Scores(np.zeros(len(seen.plays)), 1 / (1 + seen.plays))


def max_degree(seen: Evidence) -> Scores:
    """With a weight of 1 for each user, the prior is the part of the support that is not reached yet."""
    return Scores(np.zeros(len(seen.plays)), seen.prior)


def oracle(seen: Evidence) -> Scores:
    """Its history is the very cascades that will be drawn, so its prior is the true remaining potential."""
    return Scores(seen.next_gamma * seen.prior, np.zeros(len(seen.plays)))
