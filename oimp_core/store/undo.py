"""Takes back a campaign's last step. What the step read and wrote moves to `undone/`, and nothing is deleted."""

import os
import re
from collections.abc import Callable

import msgspec

from .. import files
from ..campaign.records import RecordName, record_name
from ..config.endpoints import Folder, FolderSink, topic_for
from ..errors import InputError
from ..formats.options import KnownTable
from ..stored import read_json, to_json
from .campaign import CampaignStore
from .inbox import folder_cursor, name_in
from .intake_state import IntakeState
from .journal import LoggedStep
from .records import RecordFolder
from .snapshots import Snapshots

VERSION = 1


class UndoPlan(msgspec.Struct, kw_only=True):
    """It is stored before anything moves, so that the next command can finish the undo after a crash."""

    version: int = VERSION
    # From and to, relative to the campaign's folder where they lie in it. Bytes, since a name need not be UTF-8.
    paths: list[tuple[bytes, bytes]]
    state: IntakeState | None  # of the intake, afterwards
    tables: list[KnownTable] | None = None  # that are still known afterwards, if some came with the step's exports


def plan_undo(store: CampaignStore, state: IntakeState | None, changes: int) -> tuple[UndoPlan, str, list[str]]:
    """The plan, the new folder in `undone/`, and the names of the exports that move. The caller holds both locks."""
    journal, step, paths, places, exports = store.journal, store.steps.last(), [], {}, {}
    change: int | None = changes
    if changes <= max(state.changes if state else 0, (step and step.change) or 0):  # or else no job has taken it up
        if not (step and state):
            older = " Steps that an earlier oimp took cannot be undone." if state and state.batches > 1 else ""
            raise InputError(f"there is no step to undo.{older}")
        if not step.inbox or store.settings.source != Folder(step.inbox):
            raise InputError("the last step cannot be undone, because the campaign's source has changed since then.")
        _, older_records, later = Snapshots(store).replay(step.before.batches)
        records = set(store.records.names()) - older_records - set(map(record_name, later))
        paths = [store.records.path_of(*record) for record in records]
        paths += [journal.path(number) for number in journal.numbers()[step.before.batches :]]
        paths += [journal.rejects_path(number) for number in range(step.before.reject_files, state.reject_files + 1)]
        paths.append(store.steps.path(step.number))
        step.before.cursors = dict(state.cursors)
        places, exports = _copies_in_sinks(store, records), _exports_of(step, step.inbox, store.resolve(step.inbox))
        state, change = step.before, step.change
    paths += store.changes.paths(change) if change else ()
    inside, target = f"{store.path}/", _next_folder(store)
    places = {path: path.removeprefix(inside) for path in paths} | places
    places |= {path: f"inbox/{name}" for path, name in exports.items()}
    moves = [(os.fsencode(path.removeprefix(inside)), os.fsencode(f"{target}/{to}")) for path, to in places.items()]
    kept = [each for each in store.known_tables() if each.file not in exports.values()]
    return (
        UndoPlan(paths=moves, state=state, tables=kept if kept != store.known_tables() else None),
        target,
        list(exports.values()),
    )


def begin_undo(store: CampaignStore, plan: UndoPlan) -> None:
    files.write(store.undo_plan_path, to_json(plan), durable=True)


def finish_undo(store: CampaignStore, write_tables: Callable[[], None]) -> bool:
    """Carries out the stored plan. False if there is none."""
    if not files.exists(store.undo_plan_path):
        return False
    with store.locks.changing():
        if files.exists(store.undo_plan_path):
            plan = read_json(store.undo_plan_path, UndoPlan, VERSION)
            if plan.state:
                Snapshots(store).forget_after(plan.state.batches)
            for pair in plan.paths:
                _move(*(store.resolve(os.fsdecode(each)) for each in pair))
            if plan.state:
                store.journal.save_state(plan.state)
            if plan.tables is not None:
                store.remember_tables(plan.tables)
            write_tables()
            files.remove(store.undo_plan_path)
    return True


def undone_exports(store: CampaignStore) -> dict[str, str]:
    """The paths of all exports that were taken back, by their names below `undone/`."""
    paths = {file.path.removeprefix(f"{store.undone_folder}/"): file.path for file in files.walk(store.undone_folder)}
    return {name: path for name, path in paths.items() if re.match(r"\d+/inbox/", name)}


def _move(path: str, target: str) -> None:
    """If both exist, a copy across disks broke off, or the user has since put another file in its place."""
    if files.exists(path):
        moved = files.read(target) if files.exists(target) else b""
        if not moved or files.read(path, 0, len(moved)) == moved:
            files.move(path, target)


def _next_folder(store: CampaignStore) -> str:
    undone = store.undone_folder
    used = (re.match(r"\d+", file.path.removeprefix(f"{undone}/")) for file in files.walk(undone))
    return f"{undone.removeprefix(f'{store.path}/')}/{max((int(each[0]) for each in used if each), default=0) + 1:06}"


def _copies_in_sinks(store: CampaignStore, records: set[RecordName]) -> dict[str, str]:
    """Raises if a record has gone to a topic. One without a receipt may have, just before a crash."""
    topics = [sink for sink in store.settings.sink if not isinstance(sink, FolderSink)]
    if store.receipts.has_any(records) or any(topic_for(sink, kind) for sink in topics for kind, _ in records):
        raise InputError("the last step's records have gone to a topic, from which they cannot be taken back.")
    sinks = [RecordFolder(store.resolve(sink.path)) for sink in store.settings.sink if isinstance(sink, FolderSink)]
    return {
        sink.path_of(*record): RecordFolder(f"sink-{number}").path_of(*record)
        for number, sink in enumerate(sinks, 1)
        for record in records
    }


def _exports_of(step: LoggedStep, source: str, inbox: str) -> dict[str, str]:
    """The inbox files to move, as path -> name. Also rewinds the cursor in `step.before`."""
    cursor, exports = folder_cursor(step.before, source), {}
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
