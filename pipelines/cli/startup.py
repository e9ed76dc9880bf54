"""A quicker start for commands that stay on this machine."""

import os
from collections.abc import Sequence
from contextlib import suppress
from glob import escape, iglob
from itertools import islice

from ..batch.child import start_early
from ..beam_internals import hide_cloud_clients

_LARGE_BYTES = 200 << 20
_BATCH_COMMANDS = ("inspect", "ingest", "influencers", "plan", "replay", "compare", "simulate", "demo")


def prepare(args: Sequence[str]) -> None:
    """A live campaign may name a cloud in its settings. A batch job can only do so in its arguments."""
    if not args or args[0] not in _BATCH_COMMANDS or "--" in args or any("://" in arg for arg in args):
        return
    hide_cloud_clients()
    with suppress(OSError):
        paths = (path for arg in args[1:] for path in (arg, *islice(iglob(f"{escape(arg)}/*"), 100)))
        if sum(os.path.getsize(path) for path in paths if os.path.isfile(path)) > _LARGE_BYTES:
            start_early()
