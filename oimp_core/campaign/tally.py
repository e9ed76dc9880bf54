"""The per-influencer counters that policies read."""

import msgspec
import numpy as np

from ..policies.fatigue import Fatigue, gamma
from .history import UNIT
from .ledger import NTH_BITS, Delta, play_id, split_play

_COLUMNS = (
    "plays",
    "hapaxes",
    "activations",
    "weighted_hapaxes",
    "weighted_activations",
    "new_users",
    "next_gamma",
    "prior",
    "first_prior",
    "prior_posts",
)


class Tally(msgspec.Struct):
    """O(K) numbers, with fatigue too: a play's id holds its number, and so its weight."""

    plays: np.ndarray
    hapaxes: np.ndarray
    activations: np.ndarray
    weighted_hapaxes: np.ndarray
    weighted_activations: np.ndarray
    new_users: np.ndarray
    next_gamma: np.ndarray
    prior: np.ndarray
    first_prior: np.ndarray
    reach: int = 0
    doubletons: int = 0  # users reached by exactly two plays
    prior_posts: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.prior_posts):  # an older checkpoint has none
            self.prior_posts = np.zeros(len(self.plays))

    @classmethod
    def empty(cls, influencers: int, fatigue: Fatigue) -> "Tally":
        tally = cls(**{column: np.zeros(0) for column in _COLUMNS})  # type: ignore[arg-type]
        tally.extend(influencers, fatigue)
        return tally

    def extend(self, influencers: int, fatigue: Fatigue) -> None:
        for column in _COLUMNS:
            start = gamma(fatigue, 1) if column == "next_gamma" else 0.0
            setattr(self, column, np.append(getattr(self, column), np.full(influencers, start)))

    def open_play(self, position: int, fatigue: Fatigue) -> int:
        nth = int(self.plays[position]) + 1
        self.plays[position] = nth
        self.next_gamma[position] = gamma(fatigue, nth + 1)
        return play_id(position, nth)

    def apply(self, delta: Delta, fatigue: Fatigue) -> None:
        hapaxes = self.hapaxes.data  # a memoryview takes single numbers several times faster
        for play, count in delta.lost.items():
            hapaxes[play >> NTH_BITS] -= count
        for play, count in delta.new.items():
            hapaxes[play >> NTH_BITS] += count
            self.new_users[play >> NTH_BITS] += count
            self.activations[play >> NTH_BITS] += delta.added[play]
        self.reach += sum(delta.new.values())
        self.doubletons += sum(delta.lost.values()) - delta.thirds
        if fatigue == "none":
            self.weighted_hapaxes[:], self.weighted_activations[:] = self.hapaxes, self.activations
        else:
            self._weigh(delta, fatigue)
        if delta.prior is not None:  # exact, since UNIT is a power of two; those added later have no history
            self.prior[: len(delta.prior)] += delta.prior / UNIT

    def _weigh(self, delta: Delta, fatigue: Fatigue) -> None:
        # In a fixed order, so that floats round alike however the users were sharded.
        for play in sorted(delta.added.keys() | delta.lost.keys()):
            position, nth = split_play(play)
            weight = 1 / gamma(fatigue, nth)
            self.weighted_hapaxes[position] += (delta.new.get(play, 0) - delta.lost.get(play, 0)) * weight
            self.weighted_activations[position] += delta.added.get(play, 0) * weight
        self.weighted_hapaxes[self.hapaxes == 0] = 0  # clears what rounding left
