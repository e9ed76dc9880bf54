"""The bandit's counters: what each influencer's plays have brought, and what their history still promises."""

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
    # The hapaxes and activations of orders that came before any known post. They say nothing of what a post brings.
    unposted: dict[int, tuple[int, int]] = {}
    adopted: list[int] = []  # those whose first post became known late, so that such orders do count for it
    # The history is of the first roster, and then of the bench. Rows: `prior`, `first_prior` and `prior_posts`.
    bench: list[np.ndarray] = []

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

    def start(self, delta: Delta, bench: int) -> None:
        """Take in the history's totals."""
        on_roster = len(self.plays)
        posts = np.array(delta.prior_posts or [0] * (on_roster + bench), float)
        prior = np.zeros(len(posts)) if delta.prior is None else delta.prior / UNIT
        self.prior[:], self.first_prior[:], self.prior_posts[:] = (each[:on_roster] for each in (prior, prior, posts))
        self.bench = [each[on_roster:].copy() for each in (prior, prior, posts)] if bench else []

    def take_from_bench(self, position: int, place: int) -> None:
        self.prior[position], self.first_prior[position], self.prior_posts[position] = (
            row[place] for row in self.bench
        )

    def adopt_unposted(self, position: int) -> None:
        if position in self.unposted:
            hapaxes, activations = self.unposted.pop(position)
            for column in (self.hapaxes, self.weighted_hapaxes):
                column[position] += hapaxes
            for column in (self.activations, self.weighted_activations):
                column[position] += activations
            self.adopted.append(position)

    def apply(self, delta: Delta, fatigue: Fatigue) -> None:
        self.reach += sum(delta.new.values())
        self.doubletons += sum(delta.lost.values()) - delta.thirds
        if self.unposted or not all(play % (1 << NTH_BITS) for play in delta.new):
            delta = self._without_unposted(delta)
        hapaxes = self.hapaxes.data  # a memoryview takes single numbers several times faster
        for play, count in delta.lost.items():
            hapaxes[play >> NTH_BITS] -= count
        for play, count in delta.new.items():
            hapaxes[play >> NTH_BITS] += count
            self.new_users[play >> NTH_BITS] += count
            self.activations[play >> NTH_BITS] += delta.added[play]
        if fatigue == "none":
            self.weighted_hapaxes[:], self.weighted_activations[:] = self.hapaxes, self.activations
        else:
            self._weigh(delta, fatigue)
        if delta.prior is not None:  # exact, since UNIT is a power of two; those added later have no history
            on_roster = len(delta.prior) - (len(self.bench[0]) if self.bench else 0)
            self.prior[:on_roster] += delta.prior[:on_roster] / UNIT
            for prior in self.bench[:1]:
                prior += delta.prior[on_roster:] / UNIT

    def _without_unposted(self, delta: Delta) -> Delta:
        added, new, lost = dict(delta.added), dict(delta.new), dict(delta.lost)
        for play in delta.new.keys() | delta.lost.keys():
            position, nth = split_play(play)
            if not nth and position not in self.adopted:
                hapaxes, activations = self.unposted.get(position, (0, 0))
                self.new_users[position] += (first := new.pop(play, 0))
                self.unposted[position] = hapaxes + first - lost.pop(play, 0), activations + added.pop(play, 0)
        return msgspec.structs.replace(delta, added=added, new=new, lost=lost)

    def _weigh(self, delta: Delta, fatigue: Fatigue) -> None:
        # In a fixed order, so that floats round alike however the users were sharded.
        for play in sorted(delta.added.keys() | delta.lost.keys()):
            position, nth = split_play(play)
            weight = 1 / gamma(fatigue, nth or 1)
            self.weighted_hapaxes[position] += (delta.new.get(play, 0) - delta.lost.get(play, 0)) * weight
            self.weighted_activations[position] += delta.added.get(play, 0) * weight
        self.weighted_hapaxes[self.hapaxes == 0] = 0  # clears what rounding left
