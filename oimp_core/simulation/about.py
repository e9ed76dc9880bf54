"""`about.json`: what a folder of simulated or planned results is, and what it was made from."""

import re
from collections.abc import Iterable
from typing import Literal

import msgspec

from .. import files
from ..errors import InputError
from ..logs.summary import Summary
from ..selection.overlap import Overlap
from ..selection.roster import Influencer
from ..stored import read_json, to_json

NAME = "about.json"
VERSION = 1
_OURS = re.compile(
    r"(decisions|outcomes)/\d+\.json|(rounds|results|curves)\.csv|(client-)?report\.html|results\.json|cascades\.bin"
    r"|plan\.(json|csv)|history\.bin|excluded-users\.csv"
)


class About(msgspec.Struct, kw_only=True):
    version: int = VERSION
    kind: Literal["replay", "compare", "simulate", "plan"]
    synthetic: bool = False
    inputs: list[str]
    settings: dict[str, object]
    roster: list[Influencer] = []
    handles: dict[str, str] = {}
    fees: dict[str, float] = {}
    overlap: Overlap = msgspec.field(default_factory=Overlap)
    summary: Summary | None = None
    counts: dict[str, int] = {}  # of an input that is not a log

    def keep_only(self, influencers: Iterable[str]) -> None:
        """Drops the handles and fees of all others, of whom a large log has many."""
        kept = {*influencers, *(member.influencer for member in self.roster)}
        self.handles = {who: handle for who, handle in self.handles.items() if who in kept}
        self.fees = {who: fee for who, fee in self.fees.items() if who in kept}


def check_free(folder: str) -> list[str]:
    """Refuses a non-empty folder that holds no earlier result. Returns the files of the earlier result."""
    present = [entry.path for entry in (files.walk(folder) if files.is_url(folder) else files.match(folder))]
    try:
        if present:
            read_about(folder)
    except (InputError, OSError):
        raise InputError(
            f"{folder} is in use, and holds no earlier result. Give --out a new or empty folder."
        ) from None
    return [path for path in present if _OURS.fullmatch(path.removeprefix(f"{folder}/"))]


def claim(folder: str, about: About) -> None:
    for path in check_free(folder):
        files.remove(path)
    write_about(folder, about)


def write_about(folder: str, about: About) -> None:
    files.write(f"{folder}/{NAME}", to_json(about))


def read_about(folder: str) -> About:
    return read_json(f"{folder}/{NAME}", About, VERSION)
