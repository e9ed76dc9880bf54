"""Moves files to `undone/` so that `kill -9` cannot leave it half done."""

import os

import msgspec

from .. import files
from ..stored import read_json, to_json
from . import tenant
from .intake import IntakeState
from .journal import Journal
from .settings import load_settings, resolved
from .snapshots import forget_after
from .tables import write_tables

VERSION = 1


class Moves(msgspec.Struct, kw_only=True):
    """The plan of an undo. It is stored before anything moves, so that the next command can finish it after a crash."""

    version: int = VERSION
    # From and to, relative to the campaign's folder where they lie in it. Bytes, since a name need not be UTF-8.
    paths: list[tuple[bytes, bytes]]
    state: IntakeState | None  # of the intake, afterwards


def _path(folder: str) -> str:
    return f"{folder}/state/undoing.json"


def is_interrupted(folder: str) -> bool:
    return files.exists(_path(folder))


def begin(folder: str, targets: dict[str, str], state: IntakeState | None) -> None:
    """The caller holds both locks."""
    paths = [(os.fsencode(a.removeprefix(f"{folder}/")), os.fsencode(b)) for a, b in targets.items()]
    files.write(_path(folder), to_json(Moves(paths=paths, state=state)), durable=True)
    _carry_out(folder)


def finish(folder: str) -> None:
    """Finishes an undo that was killed, if there is one."""
    if is_interrupted(folder):
        with tenant.changing(folder):
            if is_interrupted(folder):
                _carry_out(folder)


def _carry_out(folder: str) -> None:
    moves = read_json(_path(folder), Moves, VERSION)
    if moves.state:
        forget_after(folder, moves.state.batches)
    for pair in moves.paths:
        path, target = (resolved(os.fsdecode(each), folder) for each in pair)
        # If both exist, a copy across disks broke off, or the user has since put another file in its place.
        if files.exists(path) and not (files.exists(target) and _differ(path, target)):
            files.move(path, target)
    if moves.state:
        Journal(folder).save_state(moves.state)
    write_tables(folder, load_settings(folder))
    files.remove(_path(folder))


def _differ(path: str, target: str) -> bool:
    moved = files.read(target)
    return files.read(path, 0, len(moved)) != moved
