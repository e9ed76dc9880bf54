"""Checks that a campaign's files agree with each other, so that no command works from lost or edited ones."""

from collections.abc import Iterator
from contextlib import suppress

from .. import files
from ..campaign.folder import KINDS, RecordFolder, RecordName, name_of
from ..campaign.in_memory import InMemory
from ..campaign.records import Amendment, Decision, Outcome, Record
from ..campaign.snapshot import Unusable
from ..errors import InputError
from ..stored import numbers_in, read_json
from . import moves
from .changes import VERSION, ChangeFile, change_path, copy_path
from .fixed import check_settings, fixed_path, terms_of
from .journal import Journal
from .settings import PubSubSource, Settings, load_history, load_settings
from .snapshots import Snapshots, Stored, records_in

_START_AGAIN = "If you have no backup, start a new campaign with oimp init, and put all the exports in its inbox."


def open_campaign(folder: str, *, will_run: bool = False) -> Settings:
    """Every command starts here. With `will_run`, missing records are allowed, since the run writes them again."""
    settings = load_settings(folder)
    moves.finish(folder)
    numbers = {kind: RecordFolder(folder).numbers(kind) for kind in KINDS}  # before the journal: a job may be running
    _check_state(folder, settings, numbers)
    _check_changes(folder)
    check_settings(folder, settings)
    _check_records(folder, settings, numbers, will_run)
    return settings


def replayed(
    folder: str, settings: Settings, batches: int, start: Stored | None = None
) -> tuple[InMemory, Iterator[Record]]:
    """Replays the first `batches`, from the snapshot `start` if given. The graph advances as the records are read."""
    saved = start.snapshot.whole(settings.shards) if start else None
    graph = InMemory(terms_of(folder, settings), settings.schedule(), load_history(folder), saved)
    steps = (
        step for batch in Journal(folder).first(batches, start.batches if start else 0) for step in graph.take(batch)
    )
    return graph, (record for step in steps for record in step.records)


def resumed(folder: str, settings: Settings, batches: int) -> tuple[InMemory, set[RecordName], list[Record]]:
    """The graph after the first `batches`, the names of the records that a snapshot covers, and the later records."""
    for start in Snapshots(folder, settings).usable(at_most=batches):
        with suppress(Unusable):  # a running job has just removed it
            named, (graph, records) = records_in(start.snapshot), replayed(folder, settings, batches, start)
            return graph, named, list(records)
    graph, records = replayed(folder, settings, batches)
    return graph, set(), list(records)


def has_journal(folder: str, settings: Settings) -> bool:
    """On Dataflow, a Pub/Sub campaign has none: its state is in the job."""
    journal = Journal(folder)
    return not (isinstance(settings.source, PubSubSource) and not journal.numbers() and journal.load_state())


def _check_state(folder: str, settings: Settings, numbers: dict[type[Record], list[int]]) -> None:
    journal = Journal(folder)
    has_run = numbers[Outcome] or numbers[Amendment] or files.exists(f"{folder}/rounds.csv")
    state, batches = journal.load_state(), journal.numbers()
    if has_run and not state and not batches:
        raise InputError(
            f"{folder}/state/ is missing or empty. It records who was reached and paid. Restore it from a backup. "
            f"{_START_AGAIN}"
        )
    for path in (fixed_path(folder), *([journal.state_path] if len(batches) > 1 else [])):
        if (state or batches) and not files.exists(path):
            raise InputError(f"{path} is missing. Restore it from a backup. {_START_AGAIN}")
    gap = _first_gap(batches, 0, state.batches - 1 if state else -1)
    if gap is not None and has_journal(folder, settings):
        raise journal.missing(gap)


def _check_changes(folder: str) -> None:
    state, copies = Journal(folder).load_state(), numbers_in(f"{folder}/state/changes")
    present = numbers_in(f"{folder}/changes")
    if gap := _first_gap(present, 1, max([state.changes if state else 0, *copies])):
        way_back = f"Copy {copy_path(folder, gap)} to it." if gap in copies else "Restore it from a backup."
        raise InputError(f"{change_path(folder, gap)} is missing. {way_back} To take a change back, use oimp undo.")
    for number in copies:
        way_back = f"Copy {copy_path(folder, number)} over it. To take a change back, use oimp undo."
        original = read_json(copy_path(folder, number), ChangeFile, VERSION)
        if read_json(change_path(folder, number), ChangeFile, VERSION, way_back) != original:
            raise InputError(f"{change_path(folder, number)} was edited. {way_back}")


def _check_records(folder: str, settings: Settings, numbers: dict[type[Record], list[int]], will_run: bool) -> None:
    records = RecordFolder(folder)
    decided, closed = (max(numbers[kind], default=0) for kind in (Decision, Outcome))
    if has_journal(folder, settings) and (journalled := Journal(folder).closed(settings.schedule())) < closed:
        raise InputError(
            f"{folder}/state/ is older than the records: it ends with round {journalled}, but the records go on to "
            f"round {closed}. Restore the whole folder from one backup."
        )
    for kind, last in ((Amendment, 0), (Decision, closed), (Outcome, decided - 1)) if not will_run else ():
        gap = _first_gap(numbers[kind], 1, last)
        if gap and not files.exists(records.path_of(kind, gap)):  # a running job may have written it since
            raise InputError(f"{records.path_of(kind, gap)} is missing. oimp run writes it again from the journal.")
    unsealed = {(kind, number) for kind in KINDS for number in numbers[kind] if not records.is_sealed(kind, number)}
    for record in replayed(folder, settings, len(Journal(folder).numbers()))[1] if unsealed else ():
        records.confirm(record)
        unsealed.discard(name_of(record))
        if not unsealed:
            break


def _first_gap(numbers: list[int], first: int, at_least_to: int) -> int | None:
    present = set(numbers)
    return next((number for number in range(first, max([at_least_to, *numbers]) + 1) if number not in present), None)
