"""Our default where there is a history. It trusts that history as far as the history has shown that it can be trusted.

Its form and its one constant were chosen on synthetic logs: see docs/policies.md.
"""

import numpy as np

from ..ids import Floats, Ints
from ..logs.cascades import Cascades
from .evidence import Evidence, Scores
from .pool import Pool

OPTIMISM = 2


def weigh(cascades: Cascades, pool: Pool) -> tuple[Ints, Floats]:
    """Shares the expected size of the next post among the old audience, by how often each of them retweeted."""
    users, retweets = np.unique(cascades.users, return_counts=True)
    return users, retweets * pool.expected_after(cascades.sizes()) / retweets.sum()


def fitted(seen: Evidence) -> Scores:
    # A root, since the campaign's own plays show what old posts cannot: how the audience answers now.
    trust = np.sqrt(seen.prior_posts)
    plays = np.maximum(seen.plays + trust, 1)
    estimate = seen.next_gamma * (seen.weighted_hapaxes + trust * seen.prior) / plays
    bonus = OPTIMISM * (estimate + seen.next_gamma / plays) / np.sqrt(seen.plays + 1)
    bonus[(trust == 0) & (seen.plays == 0)] = np.inf
    return Scores(estimate, bonus)
