"""The work that requests have started. Each task has a process, since actions may use signals or run out of memory."""

import multiprocessing
import signal
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from oimp_core.errors import InputError, described
from oimp_core.views.narration import STOPPED, Effect

from ..actions.base import Action, Context, Level, Measure, Request, repeating
from ..actions.collect import Collected
from ..machine import tune_memory

_AT_ONCE = 8
_KEPT = 200
_MOST_NOTICES = 200
_STOP_SECONDS = 8
_BROKEN = "it broke off. The window in which oimp runs may say why. No campaign is harmed."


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


def _nothing(request: Request, context: Context) -> None:
    pass


@dataclass
class Task:
    id: str
    subject: str  # the address of the page that started it
    form: str
    values: dict[str, str]  # as they were typed, to be shown again with a refusal
    uploads: list[str] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    progress: tuple[str, float] | None = None
    notices: list[tuple[str, Level]] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)  # of each action
    refusal: str | None = None
    refused_field: str | None = None
    ended: threading.Event = field(default_factory=threading.Event)
    is_stopped: bool = False
    is_answered: bool = False  # of a dry run: it was confirmed or cancelled
    leads_to: str | None = None  # the address to go on to
    process: BaseProcess | None = None

    @property
    def state(self) -> str:
        return "running" if not self.ended.is_set() else "refused" if self.refusal else "done"

    def as_it_stands(self) -> "Task":
        """A copy that does not end while a page is being made of it."""
        ended = threading.Event()
        if self.ended.is_set():
            ended.set()
        return replace(self, ended=ended)

    def stop(self) -> None:
        """Every action is made to survive being killed."""
        self.is_stopped = not self.ended.is_set()
        if process := self.process:
            process.terminate()


class Tasks:
    def __init__(self, scratch: str) -> None:
        self._scratch, self._known = scratch, dict[str, Task]()
        self._starting, self._slots = threading.Lock(), threading.Semaphore(_AT_ONCE)
        # A process that is forked from a warm one need not import Beam again, which takes over a second.
        # Windows cannot fork, and on macOS a look-up of the proxies can crash after a fork. Both default to spawn.
        can_fork = multiprocessing.get_start_method() != "spawn"
        self._context: Any = multiprocessing.get_context("forkserver" if can_fork else "spawn")
        self._context.set_forkserver_preload(
            [f"oimp_pipelines.{module}" for module in ("batch.jobs", "live.job", "web.server")]
        )

    def start(
        self, task: Task, prepare: Callable[[], list[Call]], then: Callable[[Task], None] = lambda _: None
    ) -> Task:
        """A task with a known id is the same form, sent again. Unless that was refused, it is not run twice.

        `then` is called after a success. Like `prepare`, it may refuse.
        """
        with self._starting:
            if (known := self._known.get(task.id)) and known.state != "refused":
                return known
            ended = [id for id, each in self._known.items() if each.ended.is_set()][:-_KEPT]
            self._known = {id: each for id, each in self._known.items() if id not in ended} | {task.id: task}
        threading.Thread(target=self._follow, args=(task, prepare, then), daemon=True).start()
        return task

    def get(self, subject: str, id: str | None) -> Task | None:
        task = self._known.get(id or "")
        return task if task and task.subject == subject else None

    def all_for(self, subject: str) -> list[Task]:
        return [each for each in self._known.values() if each.subject == subject]

    def running_for(self, subject: str) -> Task | None:
        return next((each for each in reversed(self.all_for(subject)) if each.state == "running"), None)

    def warm_up(self) -> None:
        self.start(Task("warm-up", "warm-up", "", {}), lambda: [(_nothing, Request())])

    def close(self) -> None:
        for task in self._known.values():
            task.stop()
        for task in self._known.values():
            if not task.ended.wait(_STOP_SECONDS) and task.process:
                task.process.kill()

    def _follow(self, task: Task, prepare: Callable[[], list[Call]], then: Callable[[Task], None]) -> None:
        task.refusal = _BROKEN
        try:
            with self._slots:
                task.calls = prepare()
                if task.calls:
                    self._listen(task)
            then(task)
            task.refusal = None
        except (InputError, OSError) as error:
            task.refusal, task.refused_field = described(error), getattr(error, "field", None)
        finally:
            task.ended.set()

    def _listen(self, task: Task) -> None:
        if task.is_stopped:  # while it waited for its turn
            raise InputError(STOPPED)
        ours, theirs = self._context.Pipe(duplex=False)
        with theirs:
            process = self._context.Process(target=run_calls, args=(task.calls, self._scratch, theirs))
            process.start()
            task.process = process
        if task.is_stopped:  # while its process started
            process.terminate()
        try:
            while (message := _next_from(process, ours))[0] != "done":
                match message:
                    case "progress", label, share:
                        task.progress = label, share
                    case "notice", text, level:
                        task.notices = [*task.notices, (text, level)][-_MOST_NOTICES:]
                    case "result", result:
                        task.results, task.progress = [*task.results, result], None
                    case "refusal", cause, at_fault:
                        raise InputError(cause, field=at_fault)
        except (EOFError, BrokenPipeError):
            raise InputError(STOPPED if task.is_stopped else _BROKEN) from None
        finally:
            process.join()
            ours.close()
            task.process = None


def _next_from(process: BaseProcess, pipe: Connection) -> Any:
    """On Windows, the pipe stays open if the process is ended before it has taken its end."""
    if pipe not in wait([pipe, process.sentinel]) and not pipe.poll():
        raise EOFError
    return pipe.recv()
