"""Takes back a campaign's last step. What the step read and wrote moves to `undone/`, and nothing is deleted."""

import re
from typing import NamedTuple

from .. import files
from ..campaign.folder import RecordFolder, RecordName, name_of
from ..errors import InputError
from . import moves, tenant
from .changes import change_path, copy_path, read_changes
from .inbox import cursor_of, name_in
from .integrity import open_campaign, resumed
from .journal import Journal
from .narration import Entry, narrate
from .receipts import has_gone_to_a_topic
from .settings import Folder, FolderSink, Settings, load_settings, resolved
from .step_log import LoggedStep, read_steps, step_path


class Undone(NamedTuple):
    step: Entry
    shelf: str
    exports: list[str]  # that were moved


def undo(folder: str, *, dry_run: bool = False) -> Undone | None:
    """None if it only finished an undo that was killed."""
    if not isinstance(load_settings(folder).source, Folder):
        raise InputError("undo needs a folder as the source: what came from a stream or a pipe cannot be put back.")
    if moves.is_interrupted(folder):
        moves.finish(folder)
        return None
    open_campaign(folder, will_run=True)
    try:
        with tenant.changing(folder), tenant.alone(folder):
            return _undo(folder, load_settings(folder), dry_run)
    except tenant.Busy as busy:
        raise InputError(f"undo cannot work while a job is running: {busy}") from None


def _undo(folder: str, settings: Settings, dry_run: bool) -> Undone:
    journal, steps = Journal(folder), read_steps(folder, last=1)
    state, changes = journal.load_state(), len(read_changes(folder))
    taken = max([state.changes if state else 0, *(step.change or 0 for step in steps)])
    if changes <= taken and not steps:
        older = " Steps that an earlier oimp took cannot be undone." if state and state.batches > 1 else ""
        raise InputError(f"there is no step to undo.{older}")
    entry, shelf = narrate(folder, settings)[-1], _new_shelf(folder)
    paths, exports, copies = [], {}, {}
    if changes > taken:  # no job has taken the last change up yet
        change: int | None = changes
    else:
        assert state
        step, change = steps[0], steps[0].change
        if not isinstance(settings.source, Folder) or step.inbox != settings.source.path:
            raise InputError("the last step cannot be undone, because the campaign's source has changed since then.")
        records = _records_of(folder, settings, step)
        if has_gone_to_a_topic(folder, settings.sink, records):
            raise InputError("the last step's records have gone to a topic, from which they cannot be taken back.")
        paths = [RecordFolder(folder).path_of(*record) for record in records]
        paths += [journal.path(number) for number in journal.numbers()[step.before.batches :]]
        paths += [journal.rejects_path(number) for number in range(step.before.reject_files, state.reject_files + 1)]
        paths.append(step_path(folder, step.number))
        copies = _copies_in_sinks(folder, settings, records)
        step.before.cursors = state.cursors
        exports, state = _exports_of(folder, step), step.before
    paths += [change_path(folder, change), copy_path(folder, change)] if change else []
    places = {path: path.removeprefix(f"{folder}/") for path in paths} | copies
    places |= {path: f"inbox/{name}" for path, name in exports.items()}
    if not dry_run:
        moves.begin(folder, {path: f"{shelf}/{place}" for path, place in places.items()}, state)
    return Undone(entry, shelf, list(exports.values()))


def _new_shelf(folder: str) -> str:
    used = (re.match(r"\d+", entry.path.removeprefix(f"{folder}/undone/")) for entry in files.walk(f"{folder}/undone"))
    return f"undone/{max((int(number[0]) for number in used if number), default=0) + 1:06}"


def _records_of(folder: str, settings: Settings, step: LoggedStep) -> list[RecordName]:
    """The names of the records that the step produced."""
    _, older, later = resumed(folder, settings, step.before.batches)
    return list(RecordFolder(folder).names() - older - set(map(name_of, later)))


def _copies_in_sinks(folder: str, settings: Settings, records: list[RecordName]) -> dict[str, str]:
    sinks = [RecordFolder(resolved(sink.path, folder)) for sink in settings.sink if isinstance(sink, FolderSink)]
    return {
        sink.path_of(*record): RecordFolder(f"sink-{number}").path_of(*record)
        for number, sink in enumerate(sinks, 1)
        for record in records
    }


def _exports_of(folder: str, step: LoggedStep) -> dict[str, str]:
    """The inbox files to move, as path -> name. Also rewinds the cursor in `step.before`."""
    assert step.inbox
    inbox, cursor, exports = resolved(step.inbox, folder), cursor_of(step.before, step.inbox), {}
    present = {name_in(inbox, entry): entry for entry in files.walk(inbox)}
    for name, before in step.files.items():
        after, entry = cursor.pop(name, None), present.get(name)
        if before and after and before.size == after.size:  # the step took only the last line of an earlier export
            cursor[name] = before
        elif entry:
            with files.open_file(entry.path) as file:
                if not after or after.begins(file, entry.size):  # or else the user has replaced it already
                    exports[entry.path] = name
    return exports
