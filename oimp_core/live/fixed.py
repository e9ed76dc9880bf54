"""The settings that past results depend on. They are stored at the first run, and may not be edited after it."""

import zlib
from itertools import chain

import msgspec

from .. import files
from ..campaign.bandit import ALL_PLAYED, Bandit
from ..campaign.folder import RecordFolder
from ..campaign.history import history_for
from ..campaign.ledger import Delta
from ..campaign.plain import Campaign
from ..campaign.records import Decision, Outcome, Standing
from ..campaign.steps import standings
from ..campaign.terms import LiveTerms, Terms
from ..errors import InputError, excerpt
from ..formats.times import iso
from ..ids import MISSING
from ..logs.cascades import Cascades
from ..stored import read_json, to_json
from .brief import Brief
from .changes import read_changes
from .journal import Journal
from .settings import HISTORY, NAME, Settings, load_history

VERSION = 1
_PLAIN = (
    "name",
    "seeds_per_round",
    "budget",
    "stop_below",
    "policy",
    "fatigue",
    "seed",
    "shards",
    "filter",
    "max_plays",
    "cooldown",
    "pool",
)
_ADDED_LATER = {
    "max_plays": None,
    "cooldown": 0,
    "exact_names": False,
    "pool": None,
}  # with their values in a campaign of the first release
_INSTEAD = {"roster": "pause, resume or add", "fee": "set", "budget": "set", "rounds": "set"}


class _Fixed(msgspec.Struct):
    version: int
    settings: dict[str, object]
    first_rules_until: int | None = None  # the first release left it out
    exact_names: bool = False  # the first release counted ids that may be links or handles exactly as they were spelt


def fixed_path(folder: str) -> str:
    return f"{folder}/state/fixed.json"


def first_decision(terms: Terms, history: list[Cascades]) -> Decision:
    campaign = Campaign(terms, history)
    if campaign.ended:
        raise InputError(f"the campaign would end before its first round: {campaign.ended}. Ease that limit.")
    return campaign.decide()


def first_standings(terms: Terms, history: list[Cascades]) -> list[Standing]:
    """Each influencer's standing before the first round, from the history alone."""
    bandit = Bandit(terms)
    bandit.start(Delta.opening(history_for(terms, history)))
    return standings(bandit, bandit.score())


def terms_of(folder: str, settings: Settings) -> LiveTerms:
    """The campaign's terms, including the last round that a replay must decide by the first release's rules."""
    fixed, records = _read(folder), RecordFolder(folder)
    if fixed and fixed.first_rules_until is not None:
        return settings.terms(fixed.first_rules_until)
    if not fixed:
        first = records.get(Decision, 1)
        return settings.terms(int(bool(first and not first.bookings)))
    return settings.terms(max(records.last_round(Decision), Journal(folder).closed(settings.schedule()) + 1))


def brief_of(folder: str, settings: Settings) -> Brief:
    return Brief.of(folder, settings, exact_names=_needs_exact_names(folder, settings))


def _needs_exact_names(folder: str, settings: Settings) -> bool:
    """Whether the first release stored non-numeric ids. Normalising those now could count a user or post twice."""
    if (fixed := _read(folder)) and fixed.first_rules_until is not None:
        return fixed.exact_names
    if not terms_of(folder, settings).first_rules_until:
        return False
    journal = Journal(folder)
    has_no_journal = bool(journal.load_state() and not journal.numbers())  # on Dataflow, and so we cannot tell
    batches = journal.first(len(journal.numbers()))
    keys = chain(
        (each.users for each in load_history(folder)), (b.events[n] for b in batches for n in ("post", "user"))
    )
    return any(((each < 0) & (each != MISSING)).any() for each in keys) or has_no_journal


def is_of_first_release(folder: str) -> bool:
    """Whether the campaign has so far been run only by the first release."""
    return bool((fixed := _read(folder)) and fixed.first_rules_until is None)


def fix_settings(folder: str, settings: Settings, *, alone: bool) -> None:
    """Stores the fixed settings. Those of the first release are upgraded only if `alone`: its job may still run."""
    fixed = _read(folder)
    if not fixed or (alone and fixed.first_rules_until is None):
        until, exact = terms_of(folder, settings).first_rules_until, _needs_exact_names(folder, settings)
        _write(folder, _Fixed(VERSION, _fixed_part(folder, settings), until, exact))


def fix_rounds(folder: str, settings: Settings) -> None:
    """Stores `rounds` before `oimp set` first changes it. Until then, it may be edited in campaign.toml."""
    fixed = _read(folder)
    assert fixed
    if not _rounds_were_set(folder):
        fixed.settings["rounds"] = settings.rounds
        _write(folder, fixed)


def check_settings(folder: str, settings: Settings) -> None:
    records, fixed = RecordFolder(folder), _read(folder)
    if not fixed:
        issued, wanted = records.get(Decision, 1), first_decision(terms_of(folder, settings), load_history(folder))
        if issued and issued != msgspec.structs.replace(wanted, bookings=issued.bookings and wanted.bookings):
            raise InputError(
                f"{records.path_of(Decision, 1)} has already been issued, but {NAME} now gives a different first "
                "decision. Undo the edits to either file; or, if no one has been asked yet, delete the decision."
            )
        return
    now = _fixed_part(folder, settings) | {"rounds": settings.rounds}
    is_set = _rounds_were_set(folder)
    for key, value in (_ADDED_LATER | fixed.settings).items():
        if now[key] != value and (key != "rounds" or is_set):
            raise InputError(_edited(folder, key, value))
    if is_set:
        return
    issued_rounds, last = records.last_round(Decision), records.get(Outcome, records.last_round(Outcome))
    if settings.rounds and settings.rounds < issued_rounds:
        raise InputError(
            f"{folder}/{NAME}: rounds is {settings.rounds}, but round {issued_rounds} is decided already. "
            f"Set rounds to {issued_rounds} or more."
        )
    if last and last.ended == ALL_PLAYED and settings.rounds != last.round:
        raise InputError(
            f"{folder}/{NAME}: rounds was edited after the campaign ended with round {last.round}. Set rounds back to "
            f"{last.round}. To add more rounds, use oimp set --rounds."
        )


def _edited(folder: str, key: str, was: object) -> str:
    if key == HISTORY:
        return f"{folder}/{HISTORY} is not the file that the campaign began with. Restore it from a backup."
    if isinstance(was, int) and key in ("start", "round_length", "grace"):
        was = iso(was) if key == "start" else f"{was / 1000:.15g}s"
    value = "it was not set" if was is None else f"it was {excerpt(was, 300)}"
    instead = f", and use oimp {_INSTEAD[key]}" if key in _INSTEAD else ""
    return (
        f"{folder}/{NAME}: {key} was edited after the first run, but the results so far depend on it. "
        f"Undo the edit ({value}){instead}."
    )


def _rounds_were_set(folder: str) -> bool:
    return any(each.change.rounds for each in read_changes(folder))


def _fixed_part(folder: str, settings: Settings) -> dict[str, object]:
    schedule, terms = settings.schedule(), settings.terms()
    fixed = {key: getattr(settings, key) for key in _PLAIN} | {"exact_names": settings.input.exact_names}
    fixed |= {"roster": terms.roster, "fee": terms.fees}
    fixed |= {"start": schedule.start_ms, "round_length": schedule.length_ms, "grace": schedule.grace_ms}
    fixed[HISTORY] = zlib.crc32(files.read(f"{folder}/{HISTORY}")) if files.exists(f"{folder}/{HISTORY}") else None
    return msgspec.json.decode(msgspec.json.encode(fixed), type=dict[str, object])


def _read(folder: str) -> _Fixed | None:
    return read_json(fixed_path(folder), _Fixed, VERSION) if files.exists(fixed_path(folder)) else None


def _write(folder: str, fixed: _Fixed) -> None:
    files.write(fixed_path(folder), to_json(fixed), durable=True)
