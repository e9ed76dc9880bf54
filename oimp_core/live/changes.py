"""What the user changes mid-campaign. Each change is a file, which the job takes up."""

import time

import msgspec

from .. import files
from ..campaign.records import Change
from ..formats.times import iso
from ..stored import read_json, to_json

VERSION = 1


class ChangeFile(msgspec.Struct, kw_only=True):
    version: int = VERSION
    change: Change
    handle: str | None = None
    made_at: str


def change_path(folder: str, number: int) -> str:
    return f"{folder}/changes/{number:06}.json"


def copy_path(folder: str, number: int) -> str:
    """The backup copy, used to detect and restore a change that was edited or deleted."""
    return change_path(f"{folder}/state", number)


def read_changes(folder: str, known: int = 0) -> list[ChangeFile]:
    """The changes in order, skipping the first `known`."""
    found: list[ChangeFile] = []
    while files.exists(path := change_path(folder, known + len(found) + 1)):
        found.append(read_json(path, ChangeFile, VERSION))
    return found


def write_change(folder: str, number: int, change: Change, handle: str | None) -> bool:
    """False if another command has taken the number."""
    content = to_json(ChangeFile(change=change, handle=handle, made_at=iso(int(time.time()) * 1000)))
    if not files.write(change_path(folder, number), content, replace=False, durable=True):
        return False
    files.write(copy_path(folder, number), content, durable=True)
    return True
