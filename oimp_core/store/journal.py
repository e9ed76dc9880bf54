"""What a campaign was given: the batches of its journal, its user's changes, and the steps that an undo takes back.

Every batch is on disk before the graph sees it. A restart plays the journal back, and so regains all state.
"""

import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec

from .. import files, wire
from ..campaign.messages import Batch
from ..campaign.records import Change
from ..campaign.terms import Schedule
from ..errors import InputError
from ..formats.times import iso
from ..logs.store import fault_lines
from ..logs.summary import Fault
from ..stored import numbers_in, read_json, to_json
from .intake_state import VERSION, FileCursor, IntakeState


@dataclass(frozen=True)
class Journal:
    folder: str
    state_path: str
    ahead_folder: str  # for the state after a batch, until that batch is written
    rejects_folder: str

    def path(self, number: int) -> str:
        return f"{self.folder}/{number // 1000:06}/{number:09}.batch"

    def rejects_path(self, number: int) -> str:
        return f"{self.rejects_folder}/{number:09}.jsonl"

    def numbers(self) -> list[int]:
        return numbers_in(self.folder, "batch")

    def get(self, number: int) -> Batch | None:
        path = self.path(number)
        if not files.exists(path):
            return None
        try:
            return wire.decode(zlib.decompress(files.read(path)), Batch)  # zlib checks a sum, too
        except zlib.error:
            raise InputError(f"{path} is damaged. Restore it from a backup.") from None

    def first(self, count: int, without: int = 0) -> Iterator[Batch]:
        for number in range(without, count):
            if not (batch := self.get(number)):
                raise self.missing(number)
            yield batch

    def every(self) -> Iterator[Batch]:
        yield from self.first(len(self.numbers()))

    def closed(self, schedule: Schedule) -> int:
        """The last round that the journal's batches close."""
        last = self.get(max(self.numbers(), default=0))
        return schedule.closed_at(last.event_time) if last else 0

    def append(self, batch: Batch, state: bytes) -> bool:
        """False if another writer got there first, as one can that a cluster has given up for dead.

        The intake's state after the batch is written ahead, so that no crash can part the two.
        """
        content = zlib.compress(wire.encode(batch), 1)
        files.write(ahead := self._ahead_path(batch.number, content), state, durable=True)
        if not files.write(self.path(batch.number), content, replace=False, durable=True):
            return False
        files.move(ahead, self.state_path)
        return True

    def state_at(self, number: int, schedule: Schedule) -> IntakeState:
        """The intake's state before batch `number`. Completes an `append` that was killed halfway."""
        state, last = self.load_state() or IntakeState.at_start(schedule), self.path(number - 1)
        if state.batches > number:
            raise self.missing(number)
        if state.batches < number and files.exists(last):
            if files.exists(ahead := self._ahead_path(number - 1, files.read(last))):
                files.move(ahead, self.state_path)
                state = self.load_state() or state
            files.remove(self.ahead_folder)
        # Release 0.1 could die between a batch and its state. The source then repeats itself.
        for batch in self.first(number, number - 1) if state.batches < number else ():
            state.batches, state.mark_ms = batch.number + 1, batch.event_time
            state.clock.time_ms = max(state.clock.time_ms, batch.event_time)
            state.changes = batch.changes_taken or state.changes
        return state

    def set_aside(self, faults: list[Fault], state: IntakeState) -> None:
        if faults:
            files.write(self.rejects_path(state.reject_files), fault_lines(faults), durable=True)
            state.reject_files += 1

    def load_state(self) -> IntakeState | None:
        return read_json(self.state_path, IntakeState, VERSION) if files.exists(self.state_path) else None

    def save_state(self, state: IntakeState) -> None:
        files.write(self.state_path, to_json(state), durable=True)

    def missing(self, number: int) -> InputError:
        return InputError(f"{self.path(number)} is missing. It holds campaign data. Restore it from a backup.")

    def _ahead_path(self, number: int, batch: bytes) -> str:
        return f"{self.ahead_folder}/{number:09}-{zlib.crc32(batch):08x}.json"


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
