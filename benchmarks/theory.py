"""The paper's model, with disjoint supports and independent users, run on the product's own counters."""

import numpy as np

from oimp_core import Terms
from oimp_core.campaign.bandit import Bandit
from oimp_core.campaign.bookings import Posted
from oimp_core.campaign.ledger import Delta, Ledger
from oimp_core.policies.fatigue import gamma


class Model:
    def __init__(self, chances: list[np.ndarray], seed: int, fatigue: str = "none") -> None:
        """The luck of each influencer's nth play is the same in every model with this seed."""
        self.chances, self._fatigue = chances, fatigue
        self._luck = [np.random.default_rng([seed, position]) for position in range(len(chances))]
        self._first = np.cumsum([0, *map(len, chances)])
        self._ledger = Ledger(int(self._first[-1]))
        self.bandit = Bandit(
            Terms([str(position) for position in range(len(chances))], policy="fat-gt-ucb", fatigue=fatigue)
        )

    def play(self, position: int) -> None:
        chances, delta = self.chances[position] * self.next_gamma(position), Delta()
        users = self._first[position] + np.flatnonzero(self._luck[position].random(len(chances)) < chances)
        self._ledger.record(self.bandit.open_play(position), users, delta)
        self.bandit.close_round([Posted(position, self.bandit.state.round, [])], delta)

    def next_gamma(self, position: int) -> float:
        return gamma(self._fatigue, int(self.bandit.state.tally.plays[position]) + 1)

    def times_reached(self, position: int) -> np.ndarray:
        return self._ledger.times_reached[self._first[position] : self._first[position + 1]]

    def remaining(self, position: int) -> float:
        return self.next_gamma(position) * float(self.chances[position][self.times_reached(position) == 0].sum())

    def estimate(self, position: int) -> float:
        return float(self.bandit.choose().estimate[position])

    def above(self, share: float) -> list[int]:
        """Those who have more than that share of their potential left."""
        return [at for at, chances in enumerate(self.chances) if self.remaining(at) > share * chances.sum()]


def waiting_time(chances: list[np.ndarray], share: float, seed: int, *, oracle: bool) -> int:
    """Rounds until no one has more than that share left. The oracle plays only those who do."""
    model = Model(chances, seed)
    while left := model.above(share):
        model.bandit.choose()
        model.play(left[0] if oracle else model.bandit.state.seeds[0])
    return model.bandit.state.round - 1
