"""A quicker start for commands that stay on this machine."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from glob import escape, iglob
from importlib.abc import MetaPathFinder
from itertools import islice

from ..batch.child import start_early

# Where they are installed, importing Beam imports all of these, which takes longer than Beam itself.
_CLIENTS = ("google.cloud", "google.auth", "google.api_core", "apitools", "boto3", "azure", "hdfs")
_LARGE_BYTES = 200 << 20
_BATCH_COMMANDS = ("inspect", "ingest", "influencers", "replay", "compare", "simulate", "demo")


class _NoClouds(MetaPathFinder):
    """While Beam is being imported, their clients seem to be missing, as they are in a plain installation."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        beam = sys.modules.get("apache_beam")
        if name.startswith(_CLIENTS) and beam and not hasattr(beam, "Pipeline"):  # which it gets last
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def prepare(args: Sequence[str]) -> None:
    """A live campaign may name a cloud in its settings. A batch job can only do so in its arguments."""
    if not args or args[0] not in _BATCH_COMMANDS or "--" in args or any("://" in arg for arg in args):
        return
    sys.meta_path.insert(0, _NoClouds())
    with suppress(OSError):
        paths = (path for arg in args[1:] for path in (arg, *islice(iglob(f"{escape(arg)}/*"), 100)))
        if sum(os.path.getsize(path) for path in paths if os.path.isfile(path)) > _LARGE_BYTES:
            start_early()
