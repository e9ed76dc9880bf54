"""Records why a campaign is halted while its job goes on with the other campaigns."""

from contextlib import suppress

import msgspec

from .. import files
from ..errors import InputError
from ..stored import read_json, to_json
from .intake import log

VERSION = 1


class Holdup(msgspec.Struct, kw_only=True):
    version: int = VERSION
    reason: str
    needs_restart: bool  # the job's state may be ahead of the records, and only the journal can mend that


_unwritten: dict[str, Holdup] = {}  # kept in memory, since the folder may be unwritable


def _path(folder: str) -> str:
    return f"{folder}/state/holdup.json"


def note(folder: str, reason: str, *, needs_restart: bool) -> None:
    holdup, known = Holdup(reason=reason, needs_restart=needs_restart), of(folder)
    if known and (known.needs_restart or known == holdup):
        return
    log.warning("%s has stopped, while the other campaigns keep running. The cause: %s", folder, reason)
    _unwritten[folder] = holdup
    with suppress(OSError, InputError):
        files.write(_path(folder), to_json(holdup))
        del _unwritten[folder]


def of(folder: str) -> Holdup | None:
    with suppress(OSError):
        if folder not in _unwritten and files.exists(_path(folder)):
            return read_json(_path(folder), Holdup, VERSION, "Delete it.")
    return _unwritten.get(folder)


def needs_restart(folder: str) -> bool:
    return bool((holdup := of(folder)) and holdup.needs_restart)


def clear(folder: str) -> None:
    _unwritten.pop(folder, None)
    files.remove(_path(folder))
