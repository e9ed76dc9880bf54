"""The work that requests have started: what is running, how far it has come, and how it ended."""

import multiprocessing
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from typing import Any

from oimp_core.errors import InputError, described
from oimp_core.views.effect import STOPPED

from ..actions.base import Level
from .worker import Call, run_calls

_AT_ONCE = 8
_KEPT = 200
_MOST_NOTICES = 200
_STOP_SECONDS = 8
_BROKEN = "it broke off. The terminal in which oimp serve runs may say why. No campaign is harmed."


@dataclass
class Task:
    id: str
    subject: str  # the address of the page that started it
    form: str
    values: dict[str, str]  # as they were typed, to be shown again with a refusal
    uploads: list[str] = field(default_factory=list)
    progress: tuple[str, float] | None = None
    notices: list[tuple[str, Level]] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)  # of each action
    refusal: str | None = None
    refused_field: str | None = None
    ended: threading.Event = field(default_factory=threading.Event)
    is_stopped: bool = False
    is_confirmed: bool = False  # of a dry run
    leads_to: str | None = None  # the address to go on to
    tidy: Callable[[], None] = lambda: None  # after a refusal
    process: BaseProcess | None = None

    @property
    def state(self) -> str:
        return "running" if not self.ended.is_set() else "refused" if self.refusal else "done"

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
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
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

    def running_for(self, subject: str) -> Task | None:
        return next((t for t in reversed(self._known.values()) if t.subject == subject and t.state == "running"), None)

    def warm_up(self) -> None:
        self.start(Task("warm-up", "warm-up", "", {}), list)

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
                self._listen(task, prepare())
            then(task)
            task.refusal = None
        except (InputError, OSError) as error:
            task.refusal, task.refused_field = described(error), getattr(error, "field", None)
            task.tidy()
        finally:
            task.ended.set()

    def _listen(self, task: Task, calls: list[Call]) -> None:
        if task.is_stopped:  # while it waited for its turn
            raise InputError(STOPPED)
        ours, theirs = self._context.Pipe(duplex=False)
        with theirs:
            process = self._context.Process(target=run_calls, args=(calls, self._scratch, theirs))
            process.start()
            task.process = process
        if task.is_stopped:  # while its process started
            process.terminate()
        try:
            while (message := ours.recv())[0] != "done":
                match message:
                    case "progress", label, share:
                        task.progress = label, share
                    case "notice", text, level:
                        task.notices = [*task.notices, (text, level)][-_MOST_NOTICES:]
                    case "result", result:
                        task.results, task.progress = [*task.results, result], None
                    case "refusal", cause, at_fault:
                        raise InputError(cause, field=at_fault)
        except EOFError:
            raise InputError(STOPPED if task.is_stopped else _BROKEN) from None
        finally:
            process.join()
            ours.close()
            task.process = None
