"""The steps of a campaign as its user took them, each with what `oimp undo` needs to take it back."""

import time

import msgspec

from .. import files
from ..formats.times import iso
from ..stored import numbers_in, read_json, to_json
from .growing import Seen
from .intake import IntakeState

VERSION = 1


class LoggedStep(msgspec.Struct, kw_only=True):
    """Written before the step's other files, so that after a crash every file still belongs to a step."""

    version: int = VERSION
    number: int
    began_at: str
    before: IntakeState  # without its cursors
    inbox: str | None  # the source, if it was a folder
    change: int | None = None  # the number of the change that it took up
    files: dict[str, Seen | None] = {}  # the files that it read, each with its state before the step
    done: bool = False  # an unfinished step continues, even after a restart


def step_path(folder: str, number: int) -> str:
    return f"{folder}/state/steps/{number:06}.json"


def read_steps(folder: str, last: int = 0) -> list[LoggedStep]:
    """All of them, or the last few."""
    numbers = numbers_in(f"{folder}/state/steps")[-last:]
    return [read_json(step_path(folder, number), LoggedStep, VERSION) for number in numbers]


class StepLog:
    def __init__(self, folder: str, inbox: str | None) -> None:
        self._folder, self._inbox = folder, inbox
        self._last = next(iter(read_steps(folder, last=1)), None)

    @property
    def open(self) -> LoggedStep | None:
        return self._last if self._last and not self._last.done else None

    def note(self, before: IntakeState, change: int | None, read: dict[str, Seen | None]) -> None:
        """Each change begins a step. All else joins the open one."""
        step = self.open
        if not step or change not in (None, step.change):
            step = LoggedStep(
                number=self._last.number + 1 if self._last else 1,
                began_at=iso(int(time.time()) * 1000),
                before=before,
                inbox=self._inbox,
                change=change,
            )
        elif read.keys() <= step.files.keys():
            return
        step.files = read | step.files
        self._write(step)

    def finish(self) -> None:
        if step := self.open:
            step.done = True
            self._write(step)

    def _write(self, step: LoggedStep) -> None:
        files.write(step_path(self._folder, step.number), to_json(step), durable=True)
        self._last = step
