"""The three stages of the streaming graph in a plain loop, for questions about a campaign that must write nothing."""

from collections.abc import Iterator, Sequence

from ..logs.cascades import Cascades
from .bandit import Bandit
from .held import Parcel
from .history import history_for
from .ledger import Delta, KeyedLedger
from .messages import Batch
from .records import Step
from .rounds import PostBook, Rounds, RoundsState
from .steps import steps_of
from .terms import Schedule, Terms


class InMemory:
    def __init__(self, terms: Terms, schedule: Schedule, cascades: Sequence[Cascades]) -> None:
        self._rounds, self._book, self._held = Rounds(terms, schedule, RoundsState()), PostBook(), list[Parcel]()
        self._history = history_for(terms, cascades)
        self._ledger, self._bandit = KeyedLedger(self._history), Bandit(terms)

    def take(self, batch: Batch) -> Iterator[Step]:
        rounds = self._rounds
        self._held += rounds.take(batch)
        last = rounds.last_complete(batch.partitions)
        turns = rounds.close(self._held, self._book, last) if last > rounds.state.closed or rounds.crowded else ()
        for each in (turns, rounds.amend(batch)):
            for turn in each:
                delta = Delta(prior=self._history.total() if self._history and turn.number == 0 else None)
                for play, users in sorted(turn.spreads.items()):
                    if len(users):
                        self._ledger.record(play, users, delta)
                yield from steps_of(self._bandit, turn.number, turn.facts, delta)
