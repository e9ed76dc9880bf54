"""The three stages of the streaming graph in a plain loop, for questions about a campaign that must write nothing."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec

from ..logs.cascades import Cascades
from .bandit import BanditState
from .held import Parcel
from .history import history_for
from .ledger import Delta, Entry, KeyedLedger
from .legacy import bandit_for
from .messages import Batch
from .records import Record, Step
from .rounds import PostBook, PostEntry, Rounds, RoundsState
from .steps import steps_of
from .terms import Schedule, Terms


class Assembly(msgspec.Struct):
    progress: RoundsState
    held: list[Parcel]
    posts: list[PostEntry]


class Saved(NamedTuple):
    assembly: Assembly
    entries: list[Entry]
    counters: BanditState | None


class InMemory:
    def __init__(self, terms: Terms, schedule: Schedule, cascades: Sequence[Cascades], start: Saved | None) -> None:
        assembly, self._entries, counters = start or Saved(Assembly(RoundsState(), [], []), [], None)
        self._rounds, self._held = Rounds(terms, schedule, assembly.progress), assembly.held
        self._book, self._bandit = PostBook.of(assembly.posts), bandit_for(terms, counters)
        self._history = history_for(terms, cascades)

    @cached_property
    def _ledger(self) -> KeyedLedger:
        """Built on first use, since most callers close no round and never need the ledger."""
        return KeyedLedger.of(self._entries, self._history)

    def records(self, batches: Iterable[Batch]) -> Iterator[Record]:
        """The graph advances as they are read."""
        return (record for batch in batches for step in self.take(batch) for record in step.records)

    def take(self, batch: Batch) -> Iterator[Step]:
        rounds = self._rounds
        self._held += rounds.take(batch)
        last = rounds.last_complete(batch.partitions)
        turns = rounds.close(self._held, self._book, last) if last > rounds.state.closed or rounds.crowded else ()
        for each in (turns, rounds.amend(batch)):
            for turn in each:
                delta = Delta.opening(self._history) if turn.number == 0 else Delta()
                if turn.spreads:
                    self._ledger.record(turn.spreads, delta)
                yield from steps_of(self._bandit, turn.number, turn.facts, delta)
