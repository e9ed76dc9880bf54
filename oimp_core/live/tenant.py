"""One job at a time may run a campaign."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import filelock

from .. import files
from ..errors import InputError, counted
from ..stored import to_json
from . import lease


class Busy(InputError):
    pass


def _note_of(folder: str) -> str:
    return f"{folder}/state/cluster-job.json"


def note(folder: str, runner: str) -> None:
    """Records that a cluster runs the campaign. The lock cannot show that, since it ends with the launcher."""
    files.write(_note_of(folder), to_json({"version": 1, "runner": runner}), durable=True)


def _lease_of(folder: str) -> str:
    return f"{folder}/state/lease.json"


def forget(folder: str) -> None:
    """Removes the note of a cluster's job, and another process's lease. A lease held by this process stays."""
    if lease.is_possible(folder):
        lease.revoke(_lease_of(folder))
    files.remove(_note_of(folder))


@contextmanager
def taking_over(folder: str, *, is_upgrade: bool) -> Iterator[None]:
    """Clears the old job's claim. If an upgrade fails, the old job keeps running, so its note is put back."""
    noted = files.read(_note_of(folder)) if is_upgrade and files.exists(_note_of(folder)) else None
    forget(folder)
    try:
        yield
    except BaseException:
        if noted:
            files.write(_note_of(folder), noted, durable=True)
        raise


@contextmanager
def changing(folder: str) -> Iterator[None]:
    """Commands take turns to look at the campaign and change it. A job that runs it holds none of them up."""
    if not files.is_url(folder):
        with filelock.FileLock(f"{folder}/state/change-lock", is_singleton=True):  # so its holder may take it again
            yield
    elif lease.is_possible(folder):
        with lease.wait_for(f"{folder}/state/change-lease.json", folder):
            yield
    else:
        yield


@contextmanager
def alone(folder: str) -> Iterator[None]:
    """A crash leaves nothing to clean up: the operating system drops a lock, and a lease runs out."""
    _refuse_if_on_a_cluster(folder)
    with _leased(folder) if files.is_url(folder) else _locked(folder):
        _refuse_if_on_a_cluster(folder)  # its launcher may have left just now
        yield


def _refuse_if_on_a_cluster(folder: str) -> None:
    if files.exists(_note_of(folder)):
        raise Busy(f"a job on a cluster is running {folder}. Once you have stopped it, give --take-over.")


def _leased(folder: str) -> AbstractContextManager[object]:
    if not lease.is_possible(folder):
        return nullcontext()
    try:
        return lease.take(_lease_of(folder), folder)
    except lease.Taken as taken:
        raise Busy(
            f"another oimp run is using {folder}: {taken.holder}. Stop it first. If it has died, its lease runs out "
            f"within {counted(taken.seconds_left, 'second')}: wait, or give --take-over."
        ) from None


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    os.makedirs(f"{folder}/state", exist_ok=True)
    lock = filelock.FileLock(f"{folder}/state/lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise Busy(f"another oimp run is using {folder}. Stop it first.") from None
    try:
        yield
    finally:
        lock.release()
