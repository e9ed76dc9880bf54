"""What the user changes mid-campaign. Each change is a file, which the running job takes up."""

import time

import msgspec

from .. import files
from ..campaign.folder import RecordFolder, read_json, to_json
from ..campaign.records import Change, Decision, Outcome
from ..errors import InputError, excerpt
from ..formats.times import iso
from .settings import Settings

VERSION = 1


class ChangeFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    change: Change
    handle: str | None = None
    made_at: str


def _path(folder: str, number: int) -> str:
    return f"{folder}/changes/{number:06}.json"


def read_changes(folder: str, known: int = 0) -> list[ChangeFile]:
    """All but the first `known`."""
    found: list[ChangeFile] = []
    while files.exists(path := _path(folder, known + len(found) + 1)):
        found.append(read_json(path, ChangeFile, VERSION))
    return found


def open_round(folder: str) -> int:
    """Refuses if there is none."""
    records = RecordFolder(folder)
    last = records.get(Outcome, records.last_round(Outcome))
    if last and last.ended:
        raise InputError(f"the campaign has ended: {last.ended}. Start another with oimp init.")
    return max(records.last_round(Decision), last.round + 1 if last else 1)


def record_change(folder: str, settings: Settings, change: Change, handle: str | None = None) -> None:
    while True:  # until no other command has taken the number
        earlier = read_changes(folder)
        if change.action != "close":
            _check(folder, settings, change, [each.change for each in earlier])
        content = to_json(ChangeFile(change=change, handle=handle, made_at=iso(int(time.time()) * 1000)))
        if files.write(_path(folder, len(earlier) + 1), content, replace=False, durable=True):
            return


def _check(folder: str, settings: Settings, change: Change, earlier: list[Change]) -> None:
    who, current = excerpt(change.influencer), open_round(folder)
    if change.round <= current:
        raise InputError(
            f"the decision for round {current} is out, and issued decisions never change. "
            f"A change can hold from round {current + 1} at the soonest."
        )
    if settings.rounds and change.round > settings.rounds:
        raise InputError(f"the campaign ends with round {settings.rounds}, before the change would hold. Raise rounds.")
    if change.fee is not None and not 0 < change.fee < float("inf"):
        raise InputError(f"the fee is {change.fee}. Give a number above 0.")
    own = [each for each in earlier if each.influencer == change.influencer]
    if change.action == "add":
        if own or change.influencer in settings.terms().roster:
            raise InputError(f"{who} is on the roster already. If they are paused, use oimp resume.")
    elif not own and change.influencer not in settings.terms().roster:
        raise InputError(f"{who} is not on the roster. oimp status lists it, and oimp add extends it.")
    elif own and own[-1].round > change.round:
        raise InputError(f"{who} has a change from round {own[-1].round}. A further one cannot hold before that.")
    elif change.action == "pause" and own and own[-1].action == "pause":
        raise InputError(f"{who} is paused already, from round {own[-1].round}.")
