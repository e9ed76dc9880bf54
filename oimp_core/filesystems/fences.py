"""Checks that this process must pass before it writes below a folder."""

from collections.abc import Callable

_fences: dict[str, tuple[str, Callable[[], None]]] = {}


def put_up(name: str, folder: str, require: Callable[[], None]) -> None:
    """`require` raises to forbid a write below `folder`. An earlier fence of the same name is replaced."""
    _fences[name] = f"{folder.rstrip('/')}/", require


def take_down(name: str) -> None:
    _fences.pop(name, None)


def check(path: str) -> None:
    for name, (folder, require) in _fences.copy().items():
        # A fence is named after its lease's path. Writes to the lease are exempt, since they are conditional.
        if f"{path}/".startswith(folder) and not path.startswith(name):
            require()
