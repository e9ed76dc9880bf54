"""Many plain GT-UCB campaigns, stepped at once as the rows of arrays. They decide as `play_out` would."""

from collections.abc import Callable, Sequence

import numpy as np

from ..campaign.terms import Terms, has_limits
from ..ids import Ints
from ..policies.gt_ucb import good_turing_ucb
from .loop import Played

_MAX_CELLS = 1 << 22  # runs times users

# Given the run, the seed's place in the roster and the number of their play: its users, numbered from 0.
Answer = Callable[[int, int, int], Ints]


def runs_at_once(terms: Terms, users: int) -> int:
    """How many runs `play_together` may take at once: 1 if the campaign has rules that only `Bandit` implements."""
    is_plain = terms.policy == "gt-ucb" and terms.seeds_per_round == 1 and terms.rounds and not has_limits(terms)
    return min(max(_MAX_CELLS // users, 1), 50) if is_plain else 1


def play_together(terms: Terms, runs: Sequence[int], users: int, answer: Answer) -> list[Played]:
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
