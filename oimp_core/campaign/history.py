"""What old cascades say about each user: a weight for each influencer who has activated them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..ids import Ints, distinct, joined, shard_of
from ..logs.cascades import Cascades
from ..policies import WEIGHERS, weigher_of
from ..policies.evidence import Weigher
from ..policies.pool import pool_of
from .terms import Terms

UNIT = 1 << 24  # weights are whole multiples of 1 / UNIT, so that their sums do not depend on order or on sharding


@dataclass(frozen=True)
class History:
    """A sparse matrix, with a row for each user."""

    influencers: int
    users: np.ndarray  # sorted
    starts: np.ndarray  # of each user's entries, and the end of the last
    positions: np.ndarray  # of each entry's influencer, in the roster
    weights: np.ndarray
    posts: list[float] = field(default_factory=list)  # how many posts each influencer's weights are based on

    @classmethod
    def of(cls, roster: Sequence[str], cascades: Sequence[Cascades], weigh: Weigher, added: float = 0) -> "History":
        """A member of the roster who has no cascades gets no weights. `added` posts count with each history."""
        by_author = {each.author: each for each in cascades if len(each.users)}
        rows = [(position, *weigh(by_author[who])) for position, who in enumerate(roster) if who in by_author]
        users = joined([users for _, users, _ in rows])
        positions = joined([np.full(len(users), position) for position, users, _ in rows])
        weights = np.round(UNIT * np.concatenate([np.zeros(0), *(weights for _, _, weights in rows)]))
        order, known = np.argsort(users), distinct(users)
        starts = np.append(np.searchsorted(users[order], known), len(users))
        posts = {each.author: len(each.posts) + added for each in cascades if len(each.posts)}
        return cls(len(roster), known, starts, positions[order], weights[order], [posts.get(who, 0) for who in roster])

    def shard(self, shard: int, shards: int) -> "History":
        """The rows of the users whom that shard of the ledger keeps."""
        lengths, is_ours = np.diff(self.starts), shard_of(self.users, shards) == shard
        entries, starts = is_ours.repeat(lengths), np.r_[0, lengths[is_ours].cumsum()]
        positions, weights = self.positions[entries], self.weights[entries]
        return replace(self, users=self.users[is_ours], starts=starts, positions=positions, weights=weights)

    def total(self) -> Ints:
        return self._summed(slice(None))

    def over(self, users: Ints) -> Ints:
        """Each influencer's weights, summed over these distinct users."""
        if not len(self.users):
            return self.total()
        rows = np.minimum(self.users.searchsorted(users), len(self.users) - 1)
        rows = rows[self.users[rows] == users]
        first = self.starts[rows]
        lengths = self.starts[rows + 1] - first
        entries = (first - lengths.cumsum() + lengths).repeat(lengths)
        return self._summed(entries + np.arange(len(entries)))

    def _summed(self, entries: Ints | slice) -> Ints:
        return np.bincount(self.positions[entries], self.weights[entries], self.influencers).astype(np.int64)


def history_for(terms: Terms, cascades: Sequence[Cascades]) -> History | None:
    """None if the policy uses no history, or there is none."""
    weigh = weigher_of(terms.policy)
    if not cascades and terms.policy in WEIGHERS:
        raise InputError(f"the policy {terms.policy} needs a history. Give old logs, as with --history, or use gt-ucb.")
    if not (weigh and cascades):
        return None
    everyone = [*terms.roster, *terms.bench]
    if terms.policy != "fitted":
        return History.of(everyone, cascades, weigh)
    pool = terms.pool or pool_of(cascades)
    return History.of(everyone, cascades, partial(weigh, pool=pool), pool.strength)
