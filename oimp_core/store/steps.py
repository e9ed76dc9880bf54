"""What the user did: the changes that a job takes up, and the steps that an undo takes back. Each is a file."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from .. import files
from ..campaign.records import Change
from ..errors import InputError
from ..formats.times import iso
from ..stored import numbers_in, read_json, to_json
from .intake_state import FileCursor, IntakeState

VERSION = 1


def _now() -> str:
    return iso(int(time.time()) * 1000)


class ChangeFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    change: Change
    handle: str | None = None
    made_at: str = msgspec.field(default_factory=_now)


@dataclass(frozen=True)
class ChangeLog:
    folder: str
    copies: str  # which show that a change was edited or deleted, and can restore it

    def paths(self, number: int) -> tuple[str, str]:
        """Of the change, and of its copy."""
        return f"{self.folder}/{number:06}.json", f"{self.copies}/{number:06}.json"

    def read(self, known: int = 0) -> list[ChangeFile]:
        """The changes in order, without the first `known`."""
        found: list[ChangeFile] = []
        while files.exists((paths := self.paths(known + len(found) + 1))[0]):
            found.append(read_json(paths[0], ChangeFile, VERSION, f"Copy {paths[1]} over it, or restore a backup."))
        return found

    def write(self, number: int, change: ChangeFile) -> bool:
        """False if another command has taken the number."""
        (path, copy), content = self.paths(number), to_json(change)
        return files.write(path, content, replace=False, durable=True) and files.write(copy, content, durable=True)

    def check(self, changes: Sequence[ChangeFile], taken: int) -> None:
        """Raises if one was lost or edited. `changes` are what `read` gave, and the job has `taken` so many."""
        copies, undo = numbers_in(self.copies), "To take a change back, use oimp undo."
        for number in range(1, max([taken, *copies, *numbers_in(self.folder)]) + 1):
            path, copy = self.paths(number)
            if number > len(changes) and not files.exists(path):  # another command may have written it since
                way_back = f"Copy {copy} to it." if number in copies else "Restore it from a backup."
                raise InputError(f"{path} is missing. {way_back} {undo}")
            if (
                number <= len(changes)
                and number in copies
                and read_json(copy, ChangeFile, VERSION) != changes[number - 1]
            ):
                raise InputError(f"{path} was edited. Copy {copy} over it. {undo}")


class LoggedStep(msgspec.Struct, kw_only=True):
    """Written before the step's other files, so that after a crash every file still belongs to a step."""

    version: int = VERSION
    number: int
    began_at: str = msgspec.field(default_factory=_now)
    before: IntakeState  # without its cursors
    inbox: str | None  # the source, if it was a folder
    change: int | None = None  # the number of the change that it took up
    files: dict[str, FileCursor | None] = {}  # the files that it read, each with its state before the step
    done: bool = False  # an unfinished step continues, even after a restart


@dataclass(frozen=True)
class StepLog:
    folder: str

    def path(self, number: int) -> str:
        return f"{self.folder}/{number:06}.json"

    def read(self, last: int = 0) -> list[LoggedStep]:
        """All of them, or the last few."""
        return [read_json(self.path(number), LoggedStep, VERSION) for number in numbers_in(self.folder)[-last:]]

    def last(self) -> LoggedStep | None:
        return next(iter(self.read(last=1)), None)

    def write(self, step: LoggedStep) -> None:
        files.write(self.path(step.number), to_json(step), durable=True)
