"""Our own policy: start from history, and move to the campaign's own evidence as it comes.

It treats every play as a fresh draw. It never sees which posts were made, nor how many a replay has to draw from.
"""

import numpy as np

from ..ids import Floats, Ints
from ..logs.cascades import Cascades
from .evidence import Evidence, Scores

HISTORY_PLAYS = 3  # the history counts for this many plays of the campaign
EMPTY_POSTS = 10  # added to each history, since the cover favours those who were lucky in few posts
ONE_TIMER = 0.75  # of a retweet, for a user who retweeted only once, and may well not return
OPTIMISM = 0.7


def weigh(cascades: Cascades) -> tuple[Ints, Floats]:
    users, retweets = np.unique(cascades.users, return_counts=True)
    return users, np.where(retweets == 1, ONE_TIMER, retweets) / (len(cascades.posts) + EMPTY_POSTS)


def warm(seen: Evidence) -> Scores:
    known = seen.first_prior > 0
    plays = np.maximum(seen.plays + HISTORY_PLAYS * known, 1)
    estimate = seen.next_gamma * (seen.weighted_hapaxes + HISTORY_PLAYS * seen.prior) / plays
    # Heavy-tailed cascades vary in proportion to their mean, not to its root. One user more keeps a 0 from being final.
    bonus = OPTIMISM * (estimate + seen.next_gamma / plays) / np.sqrt(seen.plays + 1)
    bonus[~known & (seen.plays == 0)] = np.inf
    return Scores(estimate, bonus)
