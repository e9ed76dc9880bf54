"""Refuses an action that is based on an outdated view of a campaign, such as the same action sent twice."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import files
from ..errors import InputError
from . import tenant


def revision_of(folder: str) -> str:
    """It differs after every change, closed round, step and undo."""
    parts = ("changes", "outcomes", "state/steps", "undone")
    return "-".join(str(sum(not each.path.endswith(".tmp") for each in files.walk(f"{folder}/{p}"))) for p in parts)


@contextmanager
def unchanged_since(folder: str, revision: str) -> Iterator[None]:
    """No other command changes the campaign until the block ends."""
    with tenant.changing(folder):
        if revision_of(folder) != revision:
            raise InputError(
                "the campaign has changed since you saw it, so nothing was done. Check how it stands now, and try "
                "again if you still want this."
            )
        yield
