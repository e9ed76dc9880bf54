"""What a run or a change would do. It goes the real way, but in memory, and writes nothing."""

from collections.abc import Callable
from typing import NamedTuple

from ..campaign.records import Change, Record
from .intake import Intake, IntakeState
from .integrity import replayed
from .reader import Inlet, Reader
from .settings import Settings


class Rehearsal(NamedTuple):
    past: list[Record]
    new: list[Record]
    before: IntakeState
    after: IntakeState
    files: list[str]  # that would be read


def rehearse(
    folder: str, settings: Settings, change: Change | None, open_inlet: Callable[[Intake], Inlet] | None
) -> Rehearsal:
    """Without an inlet, it takes only the changes: those that wait, and this one."""
    reader = Reader(folder, settings, None, open_inlet, until_idle=True)
    try:
        before = reader.intake.state.without_cursors()
        graph, records = replayed(folder, settings, before.batches)
        past, new = list(records), []
        reader.intake.sieve.suppose(change)
        while not reader.finished:
            if batch := reader.rehearse():
                new += [record for step in graph.take(batch) for record in step.records]
    finally:
        reader.close()
    return Rehearsal(past, new, before, reader.intake.state, sorted(reader.intake.pop_files()))
