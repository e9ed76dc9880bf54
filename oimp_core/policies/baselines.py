"""The policies that others are measured against."""

import numpy as np

from .evidence import Evidence, Scores


def random(seen: Evidence) -> Scores:
    return Scores(np.zeros(len(seen.plays)), seen.uniforms())


def round_robin(seen: Evidence) -> Scores:
    return Scores(np.zeros(len(seen.plays)), 1 / (1 + seen.plays))
