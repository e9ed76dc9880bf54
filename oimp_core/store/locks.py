"""One job at a time may run a campaign, and one command at a time may change it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple

import filelock

from .. import files
from ..errors import InputError, counted
from ..stored import to_json
from . import lease


class Busy(InputError):
    """A job is running the campaign."""


class Lock(NamedTuple):
    file: str  # on a disk
    lease: str  # on an object store


class Locks:
    """A crash leaves nothing to clean up: the operating system drops a lock, and a lease runs out."""

    def __init__(self, folder: str, *, running: Lock, changing: Lock, cluster_note: str) -> None:
        self._folder, self._running, self._changing, self._note = folder, running, changing, cluster_note
        self._is_changing = False

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Waits for its turn, and may be nested. A job that runs the campaign holds no command up."""
        lock: AbstractContextManager[object] = nullcontext()
        if not (was_changing := self._is_changing) and not files.is_url(self._folder):
            lock = filelock.FileLock(self._changing.file)
        elif not was_changing and lease.is_possible(self._folder):
            lock = lease.wait_for(self._changing.lease, self._folder)
        with lock:
            self._is_changing = True
            try:
                yield
            finally:
                self._is_changing = was_changing

    @contextmanager
    def running(self) -> Iterator[None]:
        """Raises `Busy` if another job has it."""
        self._refuse_if_on_a_cluster()
        with self._take():
            self._refuse_if_on_a_cluster()  # its launcher may have left just now
            yield

    def note_cluster_job(self, runner: str) -> None:
        """The lock cannot show such a job, since it ends with the launcher."""
        files.write(self._note, to_json({"version": 1, "runner": runner}), durable=True)

    def forget_job(self) -> None:
        """Removes the note of a cluster's job, and another process's lease. A lease held by this process stays."""
        if lease.is_possible(self._folder):
            lease.revoke(self._running.lease)
        files.remove(self._note)

    @contextmanager
    def taking_over(self, *, is_upgrade: bool) -> Iterator[None]:
        """Clears the old job's claim. If an upgrade fails, the old job keeps running, so its note is put back."""
        noted = files.read(self._note) if is_upgrade and files.exists(self._note) else None
        self.forget_job()
        try:
            yield
        except BaseException:
            if noted:
                files.write(self._note, noted, durable=True)
            raise

    def _refuse_if_on_a_cluster(self) -> None:
        if files.exists(self._note):
            raise Busy(f"a job on a cluster is running {self._folder}. Once you have stopped it, give --take-over.")

    def _take(self) -> AbstractContextManager[object]:
        try:
            if not files.is_url(self._folder):
                return filelock.FileLock(self._running.file, timeout=0).acquire()
            return lease.take(self._running.lease, self._folder) if lease.is_possible(self._folder) else nullcontext()
        except filelock.Timeout:
            raise Busy(f"another oimp run is using {self._folder}. Stop it first.") from None
        except lease.Taken as taken:
            raise Busy(
                f"another oimp run is using {self._folder}: {taken.holder}. Stop it first. If it has died, its lease "
                f"runs out within {counted(taken.seconds_left, 'second')}: wait, or give --take-over."
            ) from None
