"""Whole campaigns in a plain loop, for comparisons: one at a time with `Bandit`, or many of GT-UCB in lockstep."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from ..campaign.bandit import Bandit
from ..campaign.bookings import Posted
from ..campaign.history import History
from ..campaign.ledger import Delta, Ledger, split_play
from ..campaign.records import Standing
from ..campaign.steps import standings
from ..campaign.terms import Terms, has_limits
from ..ids import Ints
from ..policies.gt_ucb import good_turing_ucb

_MAX_CELLS = 1 << 22  # runs times users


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


# Given the run, the seed's place in the roster and the number of their play: its users, numbered from 0.
AnswerInRun = Callable[[int, int, int], Ints]


def runs_at_once(terms: Terms, users: int) -> int:
    """How many runs `play_together` may take at once: 1 if the campaign has rules that only `Bandit` implements."""
    is_plain = terms.policy == "gt-ucb" and terms.seeds_per_round == 1 and terms.rounds and not has_limits(terms)
    return min(max(_MAX_CELLS // users, 1), 50) if is_plain else 1


def play_together(terms: Terms, runs: Sequence[int], users: int, answer: AnswerInRun) -> list[Played]:
    count, rounds = len(runs), terms.rounds or 0
    plays, hapaxes, activations = np.zeros((3, count, len(terms.roster)))
    # The same counts as in `Ledger`, with one stretch of `users` cells for each run.
    times_reached, first_by = np.zeros((2, count * users), np.int32)
    rows, new_users = np.arange(count), np.zeros((count, rounds), np.int64)
    for round in range(rounds):
        estimate, bonus = good_turing_ucb(round + 1, plays, hapaxes, activations)
        seeds = (estimate + bonus).argmax(axis=1)
        plays[rows, seeds] += 1
        spreads = list(map(answer, runs, seeds.tolist(), plays[rows, seeds].astype(int).tolist()))
        sizes = list(map(len, spreads))
        row_of = rows.repeat(sizes)
        cells = np.concatenate(spreads) + row_of * users
        before = times_reached[cells]
        times_reached[cells] = before + 1
        new, lost = before == 0, before == 1
        first_by[cells[new]] = seeds[row_of[new]]
        new_users[:, round] = np.bincount(row_of[new], minlength=count)
        hapaxes[rows, seeds] += new_users[:, round]
        np.subtract.at(hapaxes, (row_of[lost], first_by[cells[lost]]), 1)
        activations[rows, seeds] += sizes
    return [Played("gt-ucb", run, reach) for run, reach in zip(runs, new_users.cumsum(axis=1), strict=True)]
