"""Campaigns without Beam: one that you drive yourself, and the graph's three stages in a loop that writes nothing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from ..errors import InputError, excerpt
from ..ids import distinct, key_of
from ..logs.cascades import Cascades
from .bandit import Bandit, BanditState
from .held import Parcel
from .history import history_for
from .ledger import Delta, Entry, KeyedLedger, play_id
from .legacy import bandit_for
from .messages import Batch, Play, RoundFacts
from .records import Decision, Outcome, Record, Standing, Step
from .rounds import PostBook, PostEntry, Rounds, RoundsState
from .steps import first_step, next_step, standings, steps_of
from .terms import Schedule, Terms


class Campaign:
    """Decide, observe, repeat.

    >>> campaign = Campaign(Terms(["ana", "bo"]))
    >>> [seed.influencer for seed in campaign.decide().seeds]
    ['ana']
    >>> campaign.observe({"ana": ["u1", "u2"]}).reach
    2
    """

    def __init__(self, terms: Terms, history: Sequence[Cascades] = ()) -> None:
        """`history` holds the roster's old cascades, for a policy that uses them."""
        weights = history_for(terms, history)
        self._bandit = bandit_for(terms)
        self._ledger = KeyedLedger(weights)
        self._positions = {influencer: position for position, influencer in enumerate(terms.roster)}
        self._decision = first_step(self._bandit, Delta.opening(weights)).decision

    @property
    def reach(self) -> int:
        """Distinct users activated so far."""
        return self._bandit.state.tally.reach

    @property
    def ended(self) -> str | None:
        """Why the campaign is over, or None while it runs."""
        return self._bandit.state.ended

    def decide(self) -> Decision:
        """Whom to ask in the open round. The answer stays the same until `observe` closes the round."""
        if self._decision is None:
            raise InputError(f"the campaign has ended: {self.ended}.")
        return self._decision

    def observe(self, spreads: Mapping[str, Iterable[str | int]]) -> Outcome:
        """Close the open round, given the users activated by each influencer who posted, asked or not."""
        round = self.decide().round
        by_position = {}
        for influencer, users in spreads.items():
            if str(influencer) not in self._positions:
                raise InputError(f"{excerpt(influencer)} is not on the roster. Observe only the roster's posts.")
            if isinstance(users, str):
                raise InputError(f"the spread of {excerpt(influencer)} is one string. Give a list of user ids.")
            keys = distinct(np.fromiter((key_of(str(user)) for user in users), np.int64))
            by_position[self._positions[str(influencer)]] = keys[keys != key_of(str(influencer))]
        delta, facts, by_play = Delta(), RoundFacts(), {}
        for position, keys in sorted(by_position.items()):
            play = play_id(position, int(self._bandit.state.tally.plays[position]) + 1)
            by_play[play] = keys
            facts.plays.append(Play(play, round, []))
        self._ledger.record(by_play, delta)
        step = next_step(self._bandit, facts, delta)
        self._decision = step.decision
        assert step.outcome
        return step.outcome


def first_decision(terms: Terms, history: list[Cascades]) -> Decision:
    campaign = Campaign(terms, history)
    if campaign.ended:
        raise InputError(f"the campaign would end before its first round: {campaign.ended}. Ease that limit.")
    return campaign.decide()


def first_standings(terms: Terms, history: list[Cascades]) -> list[Standing]:
    """Each influencer's standing before the first round, from the history alone."""
    bandit = Bandit(terms)
    bandit.start(Delta.opening(history_for(terms, history)))
    return standings(bandit, bandit.score())


class Assembly(msgspec.Struct):
    progress: RoundsState
    held: list[Parcel]
    posts: list[PostEntry]
    orders: list[np.ndarray] = []


class Saved(NamedTuple):
    assembly: Assembly
    entries: list[Entry]
    counters: BanditState | None


class InMemory:
    def __init__(self, terms: Terms, schedule: Schedule, cascades: Sequence[Cascades], start: Saved | None) -> None:
        assembly, self._entries, counters = start or Saved(Assembly(RoundsState(), [], []), [], None)
        self.rounds, self._held = Rounds(terms, schedule, assembly.progress), assembly.held
        self.book, self._bandit = PostBook.of(assembly.posts, assembly.orders), bandit_for(terms, counters)
        self._history = history_for(terms, cascades)

    @cached_property
    def _ledger(self) -> KeyedLedger:
        """Built on first use, since most callers close no round and never need the ledger."""
        return KeyedLedger.of(self._entries, self._history)

    def records(self, batches: Iterable[Batch]) -> Iterator[Record]:
        """The graph advances as they are read."""
        return (record for batch in batches for step in self.take(batch) for record in step.records)

    def preview(self) -> None:
        """Enters the open rounds' posts and orders in `book`. No batch can be taken afterwards."""
        self.rounds.preview(self._held, self.book)

    def take(self, batch: Batch) -> Iterator[Step]:
        rounds = self.rounds
        if batch.orders is not None:
            rounds.take_orders(batch, self.book)
        self._held += rounds.take(batch)
        last = rounds.last_complete(batch.partitions)
        turns = rounds.close(self._held, self.book, last) if last > rounds.state.closed or rounds.crowded else ()
        for each in (turns, rounds.amend(batch)):
            for turn in each:
                delta = Delta.opening(self._history) if turn.number == 0 else Delta()
                if turn.spreads:
                    self._ledger.record(turn.spreads, delta)
                yield from steps_of(self._bandit, turn.number, turn.facts, delta)
