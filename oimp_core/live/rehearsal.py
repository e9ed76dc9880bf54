"""Dry runs: what a run or a change would do. The real code runs in memory, and writes nothing."""

from typing import NamedTuple

from ..campaign.folder import RecordFolder, name_of
from ..campaign.records import Change, Record
from .intake import IntakeState
from .integrity import resumed
from .recorder import OpenInlet, Recorder
from .settings import Settings


class Rehearsal(NamedTuple):
    past: list[Record]
    new: list[Record]
    before: IntakeState
    after: IntakeState
    files: list[str]  # that would be read
    has_campaign_post: bool  # whether any new record passes the filter


def rehearse(folder: str, settings: Settings, change: Change | None, open_inlet: OpenInlet | None) -> Rehearsal:
    """Without an inlet, no data is read: only the pending changes and `change` are applied."""
    recorder = Recorder(folder, settings, None, open_inlet, until_idle=True)
    try:
        before, new, has_match = recorder.intake.state.without_cursors(), [], False
        graph, named, later = resumed(folder, settings, before.batches)
        past = [*(record for record in RecordFolder(folder).every() if name_of(record) in named), *later]
        recorder.intake.brief.suppose(change)
        while not recorder.finished:
            recorder.gather()
            if batch := recorder.seal():
                new += [record for step in graph.take(batch) for record in step.records]
                has_match |= bool(batch.events["match"].any())
    finally:
        recorder.close()
    return Rehearsal(past, new, before, recorder.intake.state, sorted(recorder.intake.pop_files()), has_match)
