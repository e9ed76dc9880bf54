"""Runs a task's actions in a process of their own, since they may use signals, take long, or run out of memory."""

import signal
import tempfile
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from multiprocessing.connection import Connection

from oimp_core.errors import InputError, described
from oimp_core.views.effect import STOPPED, Effect

from ..actions.base import Action, Context, Level, Measure, Request, repeating
from ..actions.collect import Collected
from ..machine import tune_memory

Call = tuple[Action, Request]


class _Worker(Context):
    def __init__(self, server: Connection) -> None:
        super().__init__()
        self._server, self._sending = server, threading.Lock()

    def send(self, kind: str, *content: object) -> None:
        with self._sending:
            self._server.send((kind, *content))

    def tell(self, text: str, level: Level = "info") -> None:
        self.send("notice", text, level)

    def progress(self, label: str, measure: Measure, *, in_bytes: bool = False) -> AbstractContextManager[None]:
        def follow() -> None:
            done, total = measure()
            if total:
                self.send("progress", label, round(min(done / total, 1), 2))

        return repeating(follow, 0.1)


def run_calls(calls: Sequence[Call], scratch: str, server: Connection) -> None:
    """Sends progress, notices and each result, and at the end either a refusal or that it is done."""
    tune_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its workers
    tempfile.tempdir = scratch  # so that the server removes what a stopped action leaves behind
    worker = _Worker(server)
    try:
        for action, request in calls:
            worker.send("result", result := action(request, worker))
            if isinstance(result, Effect) and result.is_stopped:
                raise InputError(STOPPED)
            if isinstance(result, Effect | Collected) and result.problem:
                raise InputError(result.problem)
    except (InputError, OSError) as error:
        worker.send("refusal", described(error), getattr(error, "field", None))
    else:
        worker.send("done")
