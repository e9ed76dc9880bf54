"""The files in a campaign's inbox: which count, what they are called, and how a whole one is put there."""

import filecmp
import os
import shutil
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

import msgspec

from .. import files
from ..errors import InputError, excerpt, printable
from .intake_state import FileCursor, IntakeState
from .legacy import cursor_key

SETTLE_SECONDS = 60  # for which a file must not change to be taken for whole
_NOT_READY = (".part", ".partial", ".tmp", ".crdownload", ".download", ".filepart", ".swp", "~")
_OF_THE_SYSTEM = ("desktop.ini", "thumbs.db")


def is_ignored(name: str) -> bool:
    is_hidden = any(each.startswith((".", "~$")) or each.lower() in _OF_THE_SYSTEM for each in name.split("/"))
    return is_hidden or name.endswith(_NOT_READY)


def name_in(inbox: str, entry: files.FileInfo) -> str:
    return printable(entry.path.removeprefix(f"{inbox}/"))


def folder_cursor(state: IntakeState, source: str) -> dict[str, FileCursor]:
    """It is stored under the path as campaign.toml spells it, so that the campaign's folder can be moved."""
    stored = state.cursors.pop(cursor_key(state.cursors, source), {})
    cursor = state.cursors[source] = msgspec.convert(stored, dict[str, FileCursor])
    return cursor


def new_exports(inbox: str, paths: Sequence[str]) -> dict[str, files.FileInfo]:
    """The files by their future names in the inbox. Duplicates are left out, and a name that is taken gets a number."""
    found: dict[str, files.FileInfo] = {}
    for path in paths:
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a file on this machine. Give exports one by one, or packed as a zip.")
        if is_ignored(name := printable(os.path.basename(path))):
            raise InputError(f"{excerpt(name)} is named like a hidden or unfinished file. If it is whole, rename it.")
        stem, dot, ending = name.partition(".")
        for number in count(2):
            taken = found[name].path if name in found else f"{inbox}/{name}"
            if not files.exists(taken):
                # Backdated, or the inbox would wait to see whether the file is still growing.
                found[name] = files.FileInfo(path, os.path.getsize(path), time.time() - SETTLE_SECONDS)
                break
            if _are_alike(path, taken):
                break
            name = f"{stem}-{number}{dot}{ending}"
    return found


def unread_exports(inbox: str, state: IntakeState) -> dict[str, files.FileInfo]:
    read = {name for name, cursor in state.file_cursors() if not cursor.skipped}
    return {
        name: each for each in files.walk(inbox) if (name := name_in(inbox, each)) not in read and not is_ignored(name)
    }


def latest_exports(inbox: str, count: int) -> list[str]:
    """Of an inbox on this machine."""
    found = (
        each for each in (() if files.is_url(inbox) else files.walk(inbox)) if not is_ignored(name_in(inbox, each))
    )
    return [each.path for each in sorted(found, key=lambda each: -each.modified)[:count]]


def exports_in(inbox: str, state: IntakeState) -> tuple[list[str], list[str]]:
    """The paths of the files that have been read to their end, as they are now, and those of all others."""
    cursors, read, others = dict(state.file_cursors()), list[str](), list[str]()
    for entry in files.walk(inbox):
        cursor = cursors.get(name_in(inbox, entry))
        with files.open_file(entry.path) as file:
            is_whole = cursor and not (cursor.skipped or cursor.cut) and cursor.size == entry.size
            (read if cursor and is_whole and cursor.begins(file, entry.size) else others).append(entry.path)
    return read, others


def put_export(inbox: str, name: str, entry: files.FileInfo) -> None:
    if files.is_url(inbox):
        files.write(f"{inbox}/{name}", files.read(entry.path), durable=True)
        return
    os.makedirs(inbox, exist_ok=True)
    draft = f"{inbox}/.{uuid.uuid4().hex}.tmp"
    try:
        shutil.copyfile(entry.path, draft)
        os.utime(draft, (entry.modified, entry.modified))
        files.move(draft, f"{inbox}/{name}")
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


def _are_alike(path: str, other: str) -> bool:
    return files.read(path) == files.read(other) if files.is_url(other) else filecmp.cmp(path, other, shallow=False)
