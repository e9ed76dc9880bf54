"""What the stateful DoFns share: settings by campaign, and a worker's copy of a bag."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from apache_beam.transforms.userstate import BagRuntimeState, ReadModifyWriteRuntimeState

T = TypeVar("T")


def of_campaign(setting: T | dict[str, T], campaign: str) -> T:
    """A job of several campaigns gives each stage a dict of settings."""
    return setting[campaign] if isinstance(setting, dict) else setting


def refill(bag: BagRuntimeState, values: Iterable[object]) -> None:
    bag.clear()
    for value in values:
        bag.add(value)


_MAX_MIRRORS = 1 << 16  # a campaign has one for each shard, and one more; past this, each round would rebuild them all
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
