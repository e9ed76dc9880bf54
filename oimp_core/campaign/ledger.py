"""Who was reached, and by which play: the only per-user state of a campaign."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from ..ids import Ints, joined
from .history import History
from .key_index import KeyIndex, grown

NTH_BITS = 32


def play_id(position: int, nth: int) -> int:
    """Names a play by its influencer's place in the roster and its number among their plays, from 1."""
    return position << NTH_BITS | nth


def split_play(play: int) -> tuple[int, int]:
    return divmod(play, 1 << NTH_BITS)


class Delta(msgspec.Struct):
    """What a round changed, by play. All whole numbers, so the shards' deltas add up exactly in any order."""

    added: dict[int, int] = {}  # users added to the play's spread
    new: dict[int, int] = {}  # those of them whom no one had reached: the play's new hapaxes
    lost: dict[int, int] = {}  # hapaxes of the play whom another play has now reached
    thirds: int = 0  # users reached for the third time
    prior: Any = None  # by influencer, the change in the history's weight of the users not yet reached
    prior_posts: list[float] = []  # only at the start, and the same from every shard

    @classmethod
    def opening(cls, history: History | None) -> "Delta":
        """What the history says before the first round."""
        return cls(prior=history.total(), prior_posts=history.posts) if history else cls()

    def add_prior(self, change: Ints | None) -> None:
        if change is not None:
            self.prior = change if self.prior is None else self.prior + change


def total(deltas: Iterable[Delta]) -> Delta:
    result = Delta()
    for delta in deltas:
        for sums, part in ((result.added, delta.added), (result.new, delta.new), (result.lost, delta.lost)):
            for key, count in part.items():
                sums[key] = sums.get(key, 0) + count
        result.thirds += delta.thirds
        result.add_prior(delta.prior)
        result.prior_posts = delta.prior_posts
    return result


class Ledger:
    """For users numbered from 0. An update costs O(spread)."""

    def __init__(self, users: int, history: History | None = None) -> None:
        self._history = history
        self.first_play = np.zeros(users, np.int64)
        self.times_reached = np.zeros(users, np.int32)

    def record(self, play: int, users: Ints, delta: Delta) -> Ints:
        """Add distinct users whom this play had not reached, and note the change. Returns those new to the campaign."""
        before = self.times_reached.take(users)
        self.times_reached[users] = before + 1
        new: Ints = users.compress(before == 0)
        self.first_play[new] = play
        delta.added[play] = delta.added.get(play, 0) + len(users)
        delta.new[play] = delta.new.get(play, 0) + len(new)
        if len(new) < len(users):
            lost = delta.lost
            for owner in self.first_play.take(users.compress(before == 1)).tolist():
                lost[owner] = lost.get(owner, 0) + 1
            delta.thirds += int(np.count_nonzero(before == 2))
        if self._history and len(new):
            delta.add_prior(-self._history.over(new))
        return new


class Entry(msgspec.Struct, array_like=True):
    """Users whom a play reached, and had not reached before. A ledger is stored as these, in any order."""

    play: int
    users: np.ndarray


class KeyedLedger:
    """A ledger for users' keys, in which a (play, user) pair counts once however often it is recorded."""

    def __init__(self, history: History | None = None) -> None:
        self._history = history
        self._users = KeyIndex()
        self._first_play, self._times_reached = np.zeros(0, np.int64), np.zeros(0, np.int32)
        self._repeats = KeyIndex()  # every pair but a user's first
        self._play_numbers: dict[int, int] = {}

    @classmethod
    def of(cls, entries: Iterable[Entry], history: History | None) -> "KeyedLedger":
        """As if each entry had been recorded, but with one sort."""
        whole, stored = cls(history), list(entries)
        if not len(keys := joined([entry.users for entry in stored])):
            return whole
        plays, of_entry = np.unique([entry.play for entry in stored], return_inverse=True)
        order = keys.argsort()
        keys, numbers = keys[order], of_entry.astype(np.int32).repeat([len(entry.users) for entry in stored])[order]
        is_first = np.r_[True, keys[1:] != keys[:-1]]
        firsts, repeats = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        whole._users = KeyIndex(keys[firsts])
        whole._first_play = plays[numbers[firsts]]
        whole._times_reached = np.diff(firsts, append=len(keys)).astype(np.int32)
        whole._repeats = KeyIndex(np.sort((repeats - 1 - np.arange(len(repeats))) << 32 | numbers[repeats]))
        whole._play_numbers = {play: number for number, play in enumerate(plays.tolist())}
        return whole

    def record(self, spreads: Mapping[int, Ints], delta: Delta) -> list[Entry]:
        """Add distinct keys to each play's spread, and note the change. Returns those that it did not hold.

        All plays are taken at once, since a shard's part of one is often too small to be worth NumPy's calls.
        """
        plays = sorted(spreads)
        sizes, keys = [len(spreads[play]) for play in plays], joined([spreads[play] for play in plays])
        places, ids = np.arange(len(plays)).repeat(sizes), np.array(plays, np.int64)
        distinct_keys, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        users = self._users.add(distinct_keys)
        self._first_play = grown(self._first_play, self._users.size)
        self._times_reached = grown(self._times_reached, self._users.size)
        before = self._times_reached[users]
        new = firsts[before == 0]  # the pairs in which a user is first reached
        self._first_play[users[rows[new]]] = ids[places[new]]
        owners, is_added = self._first_play[users], np.zeros(len(keys), bool)
        is_added[new] = True
        if len(others := np.flatnonzero(owners[rows] != ids[places])):
            numbers = np.array([self._play_numbers.setdefault(play, len(self._play_numbers)) for play in plays])
            known = self._repeats.size
            is_added[others] = self._repeats.add(users[rows[others]] << 32 | numbers[places[others]]) >= known
        after = self._times_reached[users] = before + np.bincount(rows[is_added], minlength=len(users))
        for owner in owners[(before < 2) & (after >= 2)].tolist():
            delta.lost[owner] = delta.lost.get(owner, 0) + 1
        delta.thirds += int(np.count_nonzero((before < 3) & (after >= 3)))
        if self._history:
            delta.add_prior(-self._history.over(keys[new]))
        added, entries = keys[is_added], []
        counts = (np.bincount(places[each], minlength=len(plays)).tolist() for each in (is_added, new))
        for play, count, new_count in zip(plays, *counts, strict=True):
            delta.added[play] = delta.added.get(play, 0) + count
            delta.new[play] = delta.new.get(play, 0) + new_count
            entries += [Entry(play, added[:count])] if count else []
            added = added[count:]
        return entries
