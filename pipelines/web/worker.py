"""Runs a task's commands in a process of their own, since they may use signals, take long, or run out of memory."""

import io
import signal
import tempfile
import threading
from collections.abc import Callable
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from multiprocessing.connection import Connection
from typing import NamedTuple

from oimp_core.errors import InputError, described
from oimp_core.live.revision import unchanged_since

from ..machine import tune_memory

# Takes a command's arguments, and a function that hears how far it has come. Returns its exit status.
RunCommand = Callable[[list[str], Callable[[str, float], None]], int]
Tell = Callable[[str, object], None]


class Work(NamedTuple):
    commands: list[list[str]]
    seen: tuple[str, str] | None = None  # a campaign's folder, and the revision that the user acted on


class _Notes(io.TextIOBase):
    """Stands in for standard error, and passes each line on."""

    def __init__(self, tell: Tell) -> None:
        self._tell, self._rest, self.last = tell, "", ""

    def write(self, text: str) -> int:
        *lines, self._rest = (self._rest + text).split("\n")
        for self.last in filter(str.strip, lines):
            self._tell("note", self.last)
        return len(text)


def carry_out(run: RunCommand, work: Work, scratch: str, server: Connection) -> None:
    """Sends progress, notes, each command's output, and at the end either a refusal or that it is done."""
    tune_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its workers
    tempfile.tempdir = scratch  # so that the server removes what a stopped command leaves behind
    sending = threading.Lock()

    def tell(kind: str, content: object) -> None:
        with sending:
            server.send((kind, content))

    try:
        with redirect_stderr(notes := _Notes(tell)), unchanged_since(*work.seen) if work.seen else nullcontext():
            for args in work.commands:
                written = io.BytesIO()
                with redirect_stdout(io.TextIOWrapper(written, "utf-8", "replace", write_through=True)) as out:
                    try:
                        status = run(args, lambda label, share: tell("progress", (label, share)))
                    finally:
                        tell("output", written.getvalue().decode())
                        out.close()
                if status:
                    raise InputError(notes.last.removeprefix("oimp: "))
    except (InputError, OSError) as error:
        tell("refusal", described(error))
    else:
        tell("done", None)
