"""What a policy sees, what it answers, and how it may weigh the users in an author's old cascades."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..ids import Floats, Ints, uniforms
from ..logs.cascades import Cascades


@dataclass(slots=True)
class Evidence:
    """The campaign so far. Each array has one entry for each influencer, in roster order; do not write to them."""

    round: int  # the round being decided, from 1
    rounds: int | None  # the campaign's length, if it has one
    plays: Floats
    hapaxes: Floats
    activations: Floats  # the sizes of all spreads, summed
    weighted_hapaxes: Floats  # as above, with play s counted 1 / gamma(s) times
    weighted_activations: Floats
    next_gamma: Floats  # gamma(plays + 1)
    prior: Floats  # the history's weights, summed over the users not yet reached; 0 without a history
    first_prior: Floats  # the same sum before the first round
    seed: int
    run: int
    fees: Floats = field(default_factory=lambda: np.ones(0))  # of one play, as they stand now
    prior_posts: Floats = field(default_factory=lambda: np.zeros(0))  # on which the prior rests; 0 without a history

    def __post_init__(self) -> None:
        if not len(self.fees):
            self.fees = np.ones(len(self.plays))
        if not len(self.prior_posts):
            self.prior_posts = np.zeros(len(self.plays))

    def uniforms(self) -> Floats:
        """One random number in [0, 1) for each influencer, the same on every runner."""
        return uniforms(np.arange(len(self.plays)), "policy", self.seed, self.run, self.round)


class Scores(NamedTuple):
    """Influencers are ranked by index = estimate + bonus. An infinite bonus means "try this one first"."""

    estimate: Floats
    bonus: Floats


Policy = Callable[[Evidence], Scores]


Weigher = Callable[..., tuple[Ints, Floats]]  # of an author's cascades; that of `fitted` also takes the pool


def shares(cascades: Cascades) -> tuple[Ints, Floats]:
    """p(u): the share of the cascades that hold u."""
    users, counts = np.unique(cascades.users, return_counts=True)
    return users, counts / len(cascades.posts)


def ones(cascades: Cascades) -> tuple[Ints, Floats]:
    users = cascades.support()
    return users, np.ones(len(users))
