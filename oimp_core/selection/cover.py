"""Exact greedy set cover, evaluated lazily."""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..ids import Ints, among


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
    covered = recent = np.empty(0, np.int64)  # both sorted; small gains go to `recent`, to spare copying `covered`
    uncovered: dict[int, Ints] = {}
    current: set[int] = set()  # candidates whose gain is up to date
    picks: list[Pick] = []
    while queue and len(picks) < count:
        _, name, candidate = heapq.heappop(queue)
        if candidate in current:
            gained = uncovered.pop(candidate)
            recent = _merged(recent, gained)
            if 8 * len(recent) > len(covered):
                covered, recent = _merged(covered, recent), recent[:0]
            picks.append(Pick(candidate, len(gained)))
            current.clear()
            continue
        users = uncovered[candidate] if candidate in uncovered else fetch(candidate)
        for part in (covered, recent):
            users = users[~among(users, part)]
        uncovered[candidate] = users
        current.add(candidate)
        heapq.heappush(queue, (-len(users), name, candidate))
    return picks


def _merged(one: Ints, other: Ints) -> Ints:
    return np.sort(np.concatenate((one, other)), kind="stable")  # a stable sort merges two sorted runs fast
