"""A lock for object stores: one small object, which is only ever changed by a conditional write.

No two machines' clocks are compared. A rival takes the lease's age from two of the store's own time stamps. The holder
counts on its own stopwatch, from before it asked, and stops writing a third of the term before a rival may start.
"""

import math
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import msgspec

from .. import files
from ..errors import InputError, log
from ..filesystems import fences
from ..filesystems.objects import ConditionalStore, Revision, seconds_in
from ..stored import to_json
from ..wire import check_version

VERSION = 1
_TERM_SECONDS = 30
_RENEW_AFTER, _TRUST_FOR = 1 / 6, 2 / 3  # of the term
_STAMP_SECONDS = 1  # how coarse the store's time stamps are


class _Stored(msgspec.Struct, kw_only=True):
    version: int = VERSION
    token: str | None  # None once it is released
    holder: str  # for people
    seconds: float
    write_id: str = ""  # so that no two writes have the same tag


class Taken(Exception):
    def __init__(self, holder: str, seconds_left: float) -> None:
        super().__init__(holder, seconds_left)
        self.holder, self.seconds_left = holder, math.ceil(seconds_left)


class Lease:
    """Renewed while its `with` block runs. This process can write below the folder only while it holds the lease."""

    def __init__(self, path: str, folder: str) -> None:
        self._path, self._folder, self._store = path, folder, _store_of(path)
        self._token, self._seconds = uuid.uuid4().hex, _term()
        self._good_until = 0.0
        self._lost: str | None = None  # why
        self._is_given_up = False
        self._leaving = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, name="oimp-lease", daemon=True)

    def claim(self, found: Revision | None) -> bool:
        asked = _stopwatch()
        if claimed := self._put(self._token, found):
            self._good_until = asked + _TRUST_FOR * self._seconds
        return claimed

    def __enter__(self) -> Self:
        _held[self._path] = self
        fences.put_up(self._path, self._folder, self._require)
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._renewer.join()
        self._is_given_up = not self._lost
        if self._is_given_up:  # a lost lease keeps its fence, to stop threads that are still writing
            fences.take_down(self._path)
        del _held[self._path]
        try:
            if found := self._ours():
                self._put(None, found)
        except (InputError, OSError):
            log.warning("The lease on %s could not be released. It runs out by itself.", self._folder)

    def _require(self) -> None:
        if not self._lost:
            self._ours()  # --take-over can remove the lease before it expires
            self._mind_the_time()
        if self._lost and not self._is_given_up:
            raise InputError(
                f"this process has lost its lease on {self._folder}, and has stopped writing there: {self._lost}. "
                "If no other job is running the campaign now, run the command again."
            )

    def _keep_renewing(self) -> None:
        while not self._lost and not self._leaving.wait(_RENEW_AFTER * self._seconds):
            with suppress(InputError, OSError):  # an outage that lasts shows as a lease that has run out
                asked, found = _stopwatch(), self._ours()
                self._mind_the_time()
                if found and not self._lost and self._put(self._token, found):
                    self._mind_the_time()
                    self._good_until = asked + _TRUST_FOR * self._seconds
            self._mind_the_time()

    def _mind_the_time(self) -> None:
        if not self._lost and _stopwatch() > self._good_until:
            self._lost = "it could not renew it in time"

    def _ours(self) -> Revision | None:
        """The stored lease, if it is ours. Compares tokens, not tags: a renewal that seemed to fail may be stored."""
        found = self._store.revision(self._path)
        if found and self._token.encode() in found.data:
            return found
        self._lost = self._lost or "another has taken it over"
        return None

    def _put(self, token: str | None, over: Revision | None) -> bool:
        holder = f"process {os.getpid()} on {socket.gethostname()}"
        stored = _Stored(token=token, holder=holder, seconds=self._seconds, write_id=uuid.uuid4().hex)
        return self._store.swap(self._path, to_json(stored), over.tag if over else None)


_held: dict[str, Lease] = {}


def is_possible(folder: str) -> bool:
    return isinstance(files.system_of(folder), ConditionalStore)


def take(path: str, folder: str) -> Lease:
    """Raises Taken if the lease is held. Enter the result at once, since only its `with` block renews it."""
    if path in _held:
        raise Taken("this very process", _term())
    lease, store = Lease(path, folder), _store_of(path)
    while True:  # retry if another process wrote between our read and our write
        found = store.revision(path)
        if not found:
            _require_conditions(store, path)
        elif (stored := _decoded(found, path)).token:
            age = _time_at(store, path) - found.modified
            if (left := stored.seconds + _STAMP_SECONDS - age) > 0:
                raise Taken(stored.holder, left)
        if lease.claim(found):
            return lease


def wait_for(path: str, folder: str) -> Lease:
    began, has_said = time.monotonic(), False
    while True:
        try:
            return take(path, folder)
        except Taken as taken:
            if not has_said and (has_said := time.monotonic() - began > 3):
                message = "Waiting for %s, which is changing %s. If that process has died, the wait ends in %d s."
                log.warning(message, taken.holder, folder, taken.seconds_left)
            time.sleep(random.uniform(0.05, 0.5))


def revoke(path: str) -> None:
    """Removes the lease, unless this process holds it. The holder finds out before its next write."""
    if path not in _held:
        fences.take_down(path)
        _store_of(path).remove(path)


def _store_of(path: str) -> ConditionalStore:
    store = files.system_of(path)
    assert isinstance(store, ConditionalStore)
    return store


def _decoded(found: Revision, path: str) -> _Stored:
    try:
        check_version(msgspec.json.decode(found.data, type=dict).get("version", VERSION), VERSION, path)
        return msgspec.json.decode(found.data, type=_Stored)
    except (msgspec.DecodeError, UnicodeDecodeError):  # an unreadable lease expires like any other
        return _Stored(token="unknown", holder="a process whose lease cannot be read", seconds=_term())


@contextmanager
def _probe(store: ConditionalStore, path: str) -> Iterator[str]:
    store.swap(probe := f"{path}.{uuid.uuid4().hex}.tmp", b"\n", None)
    try:
        yield probe
    finally:
        store.delete([probe])


def _require_conditions(store: ConditionalStore, path: str) -> None:
    """Some stores accept a condition and write all the same, so that every rival would win."""
    with _probe(store, path) as probe:
        if store.swap(probe, b"\n", None) or store.swap(probe, b"\n", "1"):
            raise InputError(
                f"{path}: this store ignores the conditions of a write, so two jobs could both write the campaign. "
                "Keep the campaign on another store, or on a disk."
            )


def _time_at(store: ConditionalStore, path: str) -> float:
    """The store's current time, read from the time stamp of a new object."""
    with _probe(store, path) as probe:
        stamped = store.revision(probe)
    if not stamped:
        raise InputError(f"{probe} is gone right after it was written. This store cannot keep a campaign.")
    return stamped.modified


def _term() -> float:
    return seconds_in("OIMP_LEASE_SECONDS", _TERM_SECONDS, least=1)


def _stopwatch() -> float:
    """`time.monotonic` stands still while the machine sleeps."""
    for name in ("CLOCK_BOOTTIME", "CLOCK_MONOTONIC"):  # these count sleep, on Linux and macOS respectively
        if hasattr(time, name):
            return time.clock_gettime(getattr(time, name))
    return time.monotonic()
