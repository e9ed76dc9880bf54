"""Exact greedy set cover, evaluated lazily."""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..ids import Ints


class Pick(NamedTuple):
    candidate: int  # its place in the list that was given
    gain: int


def greedy_cover(names: Sequence[str], sizes: Sequence[int], fetch: Callable[[int], Ints], count: int) -> list[Pick]:
    """`count` times, take the candidate who adds the most uncovered users; ties go to the smaller name.

    A gain can only fall, so a candidate's last known gain bounds their next. Only a candidate whose bound is the
    highest of all is fetched: the supports of those who cannot win are never read.
    """
    queue = [(-size, name, candidate) for candidate, (name, size) in enumerate(zip(names, sizes, strict=True))]
    heapq.heapify(queue)
    covered = np.empty(0, np.int64)  # sorted
    uncovered: dict[int, Ints] = {}
    current: set[int] = set()  # candidates whose gain is up to date
    picks: list[Pick] = []
    while queue and len(picks) < count:
        _, name, candidate = heapq.heappop(queue)
        if candidate in current:
            gained = uncovered.pop(candidate)
            covered = np.sort(np.concatenate((covered, gained)), kind="stable")  # merges the two sorted runs
            picks.append(Pick(candidate, len(gained)))
            current.clear()
            continue
        users = uncovered[candidate] if candidate in uncovered else fetch(candidate)
        if len(covered):
            users = users[covered[np.minimum(np.searchsorted(covered, users), len(covered) - 1)] != users]
        uncovered[candidate] = users
        current.add(candidate)
        heapq.heappush(queue, (-len(users), name, candidate))
    return picks
