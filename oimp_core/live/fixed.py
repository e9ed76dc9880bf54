"""The settings that the past depends on. They are noted at the first run, and may not be edited after it."""

import zlib

import msgspec

from .. import files
from ..campaign.bandit import ALL_PLAYED
from ..campaign.folder import RecordFolder, read_json, to_json
from ..campaign.plain import Campaign
from ..campaign.records import Decision, Outcome
from ..errors import InputError
from ..logs.cascades import Cascades
from .settings import HISTORY, NAME, Settings, load_history

VERSION = 1


class _Fixed(msgspec.Struct):
    version: int
    settings: dict[str, object]


def _fixed_part(folder: str, settings: Settings) -> dict[str, object]:
    schedule, terms = settings.schedule(), settings.terms()
    plain = ("name", "seeds_per_round", "budget", "stop_below", "policy", "fatigue", "seed", "shards", "filter")
    fixed = {key: getattr(settings, key) for key in plain} | {"roster": terms.roster, "fee": terms.fees}
    fixed |= {"start": schedule.start_ms, "round_length": schedule.length_ms, "grace": schedule.grace_ms}
    fixed[HISTORY] = zlib.crc32(files.read(f"{folder}/{HISTORY}")) if files.exists(f"{folder}/{HISTORY}") else None
    return msgspec.json.decode(msgspec.json.encode(fixed), type=dict[str, object])


def first_decision(settings: Settings, history: list[Cascades]) -> Decision:
    campaign = Campaign(settings.terms(), history)
    if campaign.ended:
        raise InputError(f"the campaign would end before its first round: {campaign.ended}. Ease that limit.")
    return campaign.decide()


def check_and_fix(folder: str, settings: Settings) -> None:
    path, records = f"{folder}/state/fixed.json", RecordFolder(folder)
    if not files.exists(path):
        issued, wanted = records.get(Decision, 1), first_decision(settings, load_history(folder))
        if issued and issued != wanted:
            raise InputError(
                f"the edits to {NAME} would change the decision for round 1, which is out. Undo them; or, if no one "
                f"has been asked yet, delete {records.path_of(Decision, 1)}."
            )
        files.write(path, to_json(_Fixed(VERSION, _fixed_part(folder, settings))), replace=False, durable=True)
    now = _fixed_part(folder, settings)
    for key, value in read_json(path, _Fixed, VERSION).settings.items():
        if now[key] != value:
            fix = "Undo the edit, and use oimp pause, resume or add." if key == "roster" else "Undo the edit."
            raise InputError(
                f"{folder}/{NAME}: {key} was edited after the first run, which would rewrite the past. {fix}"
            )
    issued_rounds, last = records.last_round(Decision), records.get(Outcome, records.last_round(Outcome))
    if settings.rounds and settings.rounds < issued_rounds:
        raise InputError(
            f"{folder}/{NAME}: rounds is {settings.rounds}, but round {issued_rounds} is decided. Raise it."
        )
    if last and last.ended == ALL_PLAYED and settings.rounds != last.round:
        raise InputError(
            f"{folder}/{NAME}: the campaign ended with round {last.round}, on record. Set rounds back to that."
        )
