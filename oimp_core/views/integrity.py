"""Opens a campaign, and checks that its files agree, so that no command works from lost or edited ones."""

from itertools import takewhile

import msgspec

from .. import files
from ..campaign.bandit import ALL_PLAYED
from ..campaign.in_memory import InMemory, first_decision
from ..campaign.records import Amendment, Decision, Outcome, Record, number_of, record_name
from ..campaign.terms import Schedule
from ..config.endpoints import PubSub
from ..config.settings import edit_refused
from ..errors import InputError
from ..store.campaign import HISTORY, SETTINGS, CampaignStore
from ..store.legacy import UNSTORED_SETTINGS
from ..store.records import RecordCache
from ..store.undo import finish_undo
from .state import CampaignState, write_tables

_RETRIES = 2
_START_AGAIN = "If you have no backup, start a new campaign with oimp init, and put all the exports in its inbox."


def open_campaign(store: CampaignStore, *, will_run: bool = False, cache: RecordCache | None = None) -> CampaignState:
    """Every command starts here. With `will_run`, missing records are allowed, since the run writes them again."""
    schedule, retries = store.settings.schedule(), _RETRIES
    while True:
        complete_undo(store)
        revision = store.revision()  # first, so that it is never newer than what is read
        try:
            return _verified(store, schedule, revision, will_run, cache)
        except (InputError, FileNotFoundError):
            # Another process's undo may have moved files meanwhile, which looks like damage.
            has_moved = files.exists(store.undo_plan_path) or store.revision() != revision
            if not has_moved or (retries := retries - 1) < 0:
                raise


def _verified(
    store: CampaignStore, schedule: Schedule, revision: str, will_run: bool, cache: RecordCache | None
) -> CampaignState:
    found = store.records.verified(cache)  # before the journal: a job may be running
    state = CampaignState(store, (record for record, _ in found), store.changes.read())
    state.revision, taken = revision, state.intake.changes
    _check_journal(state, batches := store.journal.numbers())
    store.changes.check(state.changes, taken)
    _check_settings(state)
    closed = state.outcomes[-1].round if state.outcomes else 0
    if (batches or has_journal(state)) and (journalled := store.journal.closed(schedule)) < closed:
        raise InputError(
            f"{store.state_folder}/ is older than the records: it ends with round {journalled}, but the records go on "
            f"to round {closed}. Restore the whole folder from one backup."
        )
    if not will_run:
        _check_for_gaps(state, closed)
    if unsealed := {record_name(record): record for record, is_sealed in found if not is_sealed}:
        graph = InMemory(store.terms, schedule, store.history(), None)
        for record in takewhile(lambda _: unsealed, graph.records(store.journal.first(len(batches)))):
            store.records.confirm(record, unsealed.pop(record_name(record), None))
    return state


def complete_undo(store: CampaignStore) -> bool:
    """Carries out an undo that has begun. False if there is none."""
    return finish_undo(store, lambda: write_tables(CampaignState.read(store)))


def has_journal(state: CampaignState) -> bool:
    """On Dataflow, a Pub/Sub campaign has none: its state is in the job."""
    return not (isinstance(state.settings.source, PubSub) and state.stored_intake and not state.store.journal.numbers())


def _check_journal(state: CampaignState, batches: list[int]) -> None:
    store, intake = state.store, state.stored_intake
    if not (intake or batches) and (state.outcomes or state.amendments or files.exists(store.records.table_path)):
        raise InputError(
            f"{store.state_folder}/ is missing or empty. It records who was reached and paid. Restore it from a "
            f"backup. {_START_AGAIN}"
        )
    for path in (store.fixed_path, *([store.journal.state_path] if len(batches) > 1 else [])):
        if (intake or batches) and not files.exists(path):
            raise InputError(f"{path} is missing. Restore it from a backup. {_START_AGAIN}")
    gap = _first_gap(batches, 0, state.intake.batches - 1)
    if gap is not None and has_journal(state):
        raise store.journal.missing(gap)


def _check_settings(state: CampaignState) -> None:
    store, rounds = state.store, state.settings.rounds
    if not store.fixed:
        issued, wanted = state.get(Decision, 1), first_decision(store.terms, store.history())
        if issued and issued != msgspec.structs.replace(wanted, bookings=issued.bookings and wanted.bookings):
            raise InputError(
                f"{store.records.path_of(Decision, 1)} has already been issued, but {SETTINGS} now gives a different "
                "first decision. Undo the edits to either file; or, if no one has been asked yet, delete the decision."
            )
        return
    now, rounds_are_fixed = store.fixed_values() | {"rounds": rounds}, any(each.change.rounds for each in state.changes)
    for key, value in (UNSTORED_SETTINGS | store.fixed.settings).items():
        if now[key] != value and key == HISTORY:
            raise InputError(
                f"{store.history_path} is not the file that the campaign began with. Restore it from a backup."
            )
        if now[key] != value and (key != "rounds" or rounds_are_fixed):
            raise edit_refused(store.settings_path, key, value)
    if rounds_are_fixed:
        return
    if rounds and rounds < (decided := max(_numbers(state, Decision), default=0)):
        raise InputError(
            f"{store.settings_path}: rounds is {rounds}, but round {decided} is decided already. "
            f"Set rounds to {decided} or more."
        )
    if state.outcomes and (last := state.outcomes[-1]).ended == ALL_PLAYED and rounds != last.round:
        raise InputError(
            f"{store.settings_path}: rounds was edited after the campaign ended with round {last.round}. Set rounds "
            f"back to {last.round}. To add more rounds, use oimp set --rounds."
        )


def _check_for_gaps(state: CampaignState, closed: int) -> None:
    decided = max(_numbers(state, Decision), default=0)
    for kind, last in ((Amendment, 0), (Decision, closed), (Outcome, decided - 1)):
        gap = _first_gap(_numbers(state, kind), 1, last)
        if gap and not files.exists(path := state.store.records.path_of(kind, gap)):  # a job may have written it since
            raise InputError(f"{path} is missing. oimp run writes it again from the journal.")


def _numbers(state: CampaignState, kind: type[Record]) -> list[int]:
    return [number_of(record) for record in state.records if isinstance(record, kind)]


def _first_gap(numbers: list[int], first: int, at_least_to: int) -> int | None:
    present = set(numbers)
    return next((number for number in range(first, max([at_least_to, *numbers]) + 1) if number not in present), None)
