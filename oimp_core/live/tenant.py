"""One job at a time may run a campaign."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import filelock

from .. import files
from ..errors import InputError
from ..stored import to_json


class Busy(InputError):
    pass


def _note_of(folder: str) -> str:
    return f"{folder}/state/cluster-job.json"


def note(folder: str, runner: str) -> None:
    """A job on a cluster outlives its launcher, and so its lock."""
    files.write(_note_of(folder), to_json({"version": 1, "runner": runner}), durable=True)


def forget(folder: str) -> None:
    files.remove(_note_of(folder))


@contextmanager
def changing(folder: str) -> Iterator[None]:
    """Commands take turns to look at the campaign and change it. A job that runs it holds none of them up."""
    with nullcontext() if files.is_url(folder) else filelock.FileLock(f"{folder}/state/change-lock"):
        yield


@contextmanager
def alone(folder: str) -> Iterator[None]:
    """The operating system drops the lock when its holder dies, so a crash leaves nothing to clean up."""
    if files.exists(_note_of(folder)):
        raise Busy(f"a job on a cluster is running {folder}. Once you have stopped it, give --take-over.")
    if files.is_url(folder):
        yield
        return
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
