"""Runs a DoFn's heavy work in a child process, so that the local runner's threads are not held to one core by the GIL.

Beam's own `multi_processing` mode would do, but each of its workers imports Beam, and it listens on every interface.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any, Generic, TypeVar

from oimp_core.errors import InputError

from ..machine import cores, tune_memory

T = TypeVar("T")


_spares: list["subprocess.Popen[bytes]"] = []


def start_early() -> None:
    """Call before importing Beam, so that the children start up meanwhile. Unused ones exit with this process."""
    _spares.extend(_start() for _ in range(cores() - len(_spares)) if cores() > 1)


def _start() -> "subprocess.Popen[bytes]":
    # One thread of linear algebra each, since every core has a child of its own.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, pipesize=1 << 20)


class Child(Generic[T]):
    """A stand-in for `work`. Pickle is safe here: it only crosses a pipe between two processes of one installation."""

    def __init__(self, work: Callable[[Any], Iterator[T]]) -> None:
        try:
            self._process = _spares.pop()
        except IndexError:
            self._process = _start()
        self._send(work)

    def __call__(self, task: object) -> Iterator[T]:
        assert self._process.stdout
        self._send(task)
        while True:
            try:
                reply = pickle.load(self._process.stdout)
            except (EOFError, pickle.UnpicklingError):
                raise RuntimeError(f"a child process ended with {self._process.wait()}") from None
            if reply is None:
                return
            if isinstance(reply, InputError):
                raise reply
            yield reply

    def kill(self) -> None:
        """A call that is running in another thread ends with an error."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.communicate()

    def _send(self, message: object) -> None:
        assert self._process.stdin
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()


def _serve() -> None:
    tune_memory()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a user's policy may print

    def send(reply: object) -> None:
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()

    import_module("oimp_core.formats.reader")  # while we wait
    if not sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        return
    work = pickle.load(sys.stdin.buffer)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            for reply in work(pickle.load(sys.stdin.buffer)):
                send(reply)
            send(None)
        except InputError as error:
            send(error)


if __name__ == "__main__":
    with suppress(BrokenPipeError):  # the parent was killed
        _serve()
