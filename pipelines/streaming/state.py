"""Two patterns that the stateful DoFns share: a barrier that counts messages, and a worker's copy of a bag."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar, cast

import msgspec
from apache_beam.transforms.userstate import BagRuntimeState, ReadModifyWriteRuntimeState

T = TypeVar("T")


class Place(NamedTuple):
    """A message is one of the `parts` that make up turn `number` of its stream."""

    stream: int
    number: int
    part: int = 0
    parts: int = 1


class Turns(msgspec.Struct):
    next: dict[int, int] = {}  # stream -> the turn that it is waiting for
    early: set[tuple[int, int, int]] = set()  # what the bag holds, so that it is read only when a turn is whole


def in_turn(
    message: T, place_of: Callable[[T], Place], cell: ReadModifyWriteRuntimeState, early: BagRuntimeState
) -> list[list[T]]:
    """The turns that this message completes, in order, each with its parts. Duplicates are dropped."""
    turns: Turns = cell.read() or Turns()
    stream, number, part, parts = place_of(message)
    awaited = turns.next.get(stream, 0)
    if number < awaited or (stream, number, part) in turns.early:
        return []
    if number > awaited or any((stream, number, other) not in turns.early for other in range(parts) if other != part):
        turns.early.add((stream, number, part))
        cell.write(turns)
        early.add(message)
        return []
    waiting: dict[tuple[int, int], list[T]] = {}
    for each in (message, *(early.read() if turns.early else ())):
        waiting.setdefault(place_of(each)[:2], []).append(each)
    whole: list[list[T]] = []
    while (group := waiting.get((stream, awaited))) and len(group) == place_of(group[0]).parts:
        whole.append(sorted(waiting.pop((stream, awaited)), key=place_of))
        awaited += 1
    if sum(map(len, whole)) > 1:
        early.clear()
        turns.early = set()
        for each in (each for group in waiting.values() for each in group):
            early.add(each)
            turns.early.add(place_of(each)[:3])
    turns.next[stream] = awaited
    cell.write(turns)
    return whole


_MAX_MIRRORS = 1024
_mirrors: dict[tuple[object, ...], tuple[bytes, Any]] = {}
_lock = threading.Lock()


@contextmanager
def mirrored(key: tuple[object, ...], stamp: ReadModifyWriteRuntimeState, rebuild: Callable[[], T]) -> Iterator[T]:
    """An index over an append-only bag, kept in the worker so that a round need not read the whole bag.

    The bag is the truth. Each use leaves a fresh stamp both in state and on the copy, so after a retried bundle, a
    restore or a move to another worker the two differ, and the copy is rebuilt.
    """
    with _lock:
        known, mirror = _mirrors.pop(key, (None, None))
    if known is None or known != stamp.read():
        del mirror  # before its successor is built
        mirror = rebuild()
    yield cast(T, mirror)
    stamp.write(fresh := os.urandom(16))
    with _lock:
        _mirrors[key] = fresh, mirror
        if len(_mirrors) > _MAX_MIRRORS:
            del _mirrors[next(iter(_mirrors))]
