"""A whole campaign in a plain loop, for comparisons. It decides with the same code as the streaming graph."""

from collections.abc import Callable

import msgspec
import numpy as np

from ..campaign.bandit import Bandit
from ..campaign.bookings import Posted
from ..campaign.history import History
from ..campaign.ledger import Delta, Ledger, split_play
from ..campaign.records import Standing
from ..campaign.steps import standings
from ..campaign.terms import Terms
from ..ids import Ints

# Given each seed's place in the roster and the number of their play, the users of each spread, numbered from 0.
Answer = Callable[[list[tuple[int, int]]], list[Ints]]


class Played(msgspec.Struct):
    policy: str
    run: int
    reach: np.ndarray  # after each round
    seeds: list[list[str]] = []  # of each round; this and the next are kept for the first run only
    standings: list[Standing] = []


def play_out(terms: Terms, users: int, answer: Answer, history: History | None = None) -> Played:
    bandit, ledger = Bandit(terms), Ledger(users, history)
    state, reach, chosen = bandit.state, [], []
    bandit.start(Delta.opening(history))
    scores = bandit.choose()
    while not state.ended:
        chosen.append(state.seeds)
        delta, seeds = Delta(), sorted(state.seeds)
        plays = [bandit.open_play(position) for position in seeds]
        for play, spread in zip(plays, answer([split_play(play) for play in plays]) if plays else [], strict=True):
            ledger.record(play, spread, delta)
        bandit.close_round([Posted(position, state.round, []) for position in seeds], delta)
        scores = bandit.choose()
        reach.append(state.tally.reach)
    played = Played(str(terms.policy), terms.run, np.array(reach, np.int64))
    if terms.run == 0:
        played.seeds = [[state.roster[position] for position in seeds] for seeds in chosen]
        played.standings = standings(bandit, scores)
    return played
