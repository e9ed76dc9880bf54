"""Readers in other processes: children on this machine, or a step of the graph on a cluster."""

import atexit
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from oimp_core import files
from oimp_core.intake.reading import ReadRequest, Spool

from ..batch.child import Child
from ..io.sources import Reader

PATIENCE_SECONDS = 60  # for a cluster's reader to bring a block


@dataclass(frozen=True)
class Readers:
    """How many readers a job has, and when it uses them."""

    count: int = 1
    take_all: bool = False  # if False, the readers get work only when there is a backlog
    scratch: str | None = None  # a folder that a cluster's workers share; None on one machine

    def start(self) -> "LocalPool | ClusterPool | None":
        if self.count == 1:
            return None
        return ClusterPool(self) if self.scratch else LocalPool(self)


class LocalPool:
    def __init__(self, readers: Readers) -> None:
        self.size, self.takes_all = readers.count, readers.take_all
        self.spool = Spool(f"{tempfile.gettempdir()}/oimp-readers-{uuid.uuid4().hex}")
        self._threads, self._own = ThreadPoolExecutor(self.size), threading.local()
        self._children: list[Child[None]] = []
        self._failed: set[str] = set()
        self._is_closed = False

    def send(self, request: ReadRequest) -> None:
        os.makedirs(self.spool.folder, 0o700, exist_ok=True)

        def note_failure(done: Future[None]) -> None:
            if not done.cancelled() and done.exception():
                self._failed.add(request.id)

        self._threads.submit(self._carry_out, request).add_done_callback(note_failure)

    def has_lost(self, request: ReadRequest, waited_seconds: float) -> bool:
        return request.id in self._failed

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for child in self._children:
            child.kill()
        self._threads.shutdown()
        for child in self._children:
            child.close()
        shutil.rmtree(self.spool.folder, ignore_errors=True)

    def _carry_out(self, request: ReadRequest) -> None:
        child, self._own.child = getattr(self._own, "child", None), None  # one that fails is not used again
        if not child:
            self._children.append(child := Child(_ChildReader()))
        if not self._is_closed:
            list(child(request))
        self._own.child = child


class _ChildReader(Reader):
    """Removes the spool at exit. A child exits by itself only if its parent was killed and so cannot clean up."""

    _is_registered = False

    def __call__(self, request: ReadRequest) -> Iterator[None]:
        if not self._is_registered:
            self._is_registered = bool(atexit.register(shutil.rmtree, request.spool, ignore_errors=True))
        return super().__call__(request)


class ClusterPool:
    """Its requests leave the source as elements. A graph has no cycles, so the results come back through a folder."""

    def __init__(self, readers: Readers) -> None:
        assert readers.scratch
        self.size, self.takes_all = readers.count, readers.take_all
        files.remove(readers.scratch)  # what the job left before a restart
        self.spool = Spool(readers.scratch)
        self.outgoing: list[ReadRequest] = []

    def send(self, request: ReadRequest) -> None:
        self.outgoing.append(request)

    def has_lost(self, request: ReadRequest, waited_seconds: float) -> bool:
        return waited_seconds > PATIENCE_SECONDS

    def close(self) -> None:
        files.remove(self.spool.folder)
