"""The folder of a campaign's records: `decisions/000001.json`, `outcomes/000001.json` and `rounds.csv`."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import msgspec

from .. import files
from ..errors import InputError
from ..wire import check_version
from .records import VERSION, Decision, Outcome

Record = TypeVar("Record", Decision, Outcome)
T = TypeVar("T")


class _Versioned(msgspec.Struct):
    version: int = 0


def to_json(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value), indent=1) + b"\n"


def read_json(path: str, kind: type[T], version: int) -> T:
    """Read a stored JSON document that carries a `version`."""
    content = files.read(path)
    try:
        check_version(msgspec.json.decode(content, type=_Versioned).version, version, path)
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a backup.") from None


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell for cell in row)
    return text.getvalue().encode()


@dataclass(frozen=True)
class RecordFolder:
    path: str

    def path_of(self, kind: type[Record], round: int) -> str:
        return f"{self._folder_of(kind)}/{round:06}.json"

    def issue(self, record: Record, *, durable: bool) -> None:
        """Write the record unless it is there: what has been issued never changes."""
        path = self.path_of(type(record), record.round)
        if not files.exists(path):
            files.write(path, to_json(record), replace=False, durable=durable)

    def get(self, kind: type[Record], round: int) -> Record | None:
        path = self.path_of(kind, round)
        return read_json(path, kind, VERSION) if files.exists(path) else None

    def last_round(self, kind: type[Record]) -> int:
        found = (re.search(r"[/\\](\d{6,})\.json$", entry.path) for entry in files.walk(self._folder_of(kind)))
        return max((int(name[1]) for name in found if name), default=0)

    def all(self, kind: type[Record]) -> list[Record]:
        records = (self.get(kind, round) for round in range(1, self.last_round(kind) + 1))
        return [record for record in records if record]

    def write_rounds_csv(self, outcomes: list[Outcome]) -> None:
        seeds = {decision.round: decision.seeds for decision in self.all(Decision)}
        rows = (
            (
                outcome.round,
                " ".join(seed.influencer for seed in seeds.get(outcome.round, [])),
                len(outcome.spreads),
                sum(spread.size for spread in outcome.spreads + outcome.late),
                outcome.new_users,
                outcome.reach,
            )
            for outcome in outcomes
        )
        header = ("round", "seeds", "plays", "activations", "new_users", "reach")
        files.write(f"{self.path}/rounds.csv", to_csv(header, rows))

    def _folder_of(self, kind: type[Record]) -> str:
        return f"{self.path}/{'decisions' if kind is Decision else 'outcomes'}"


class EndWatch:
    """Tells whether a campaign has ended, and reads each outcome only once for it."""

    def __init__(self, path: str) -> None:
        self._records = RecordFolder(path)
        self.round = max(self._records.last_round(Outcome), 1)  # once it has ended, its last

    def __call__(self) -> bool:
        while outcome := self._records.get(Outcome, self.round):
            if outcome.ended:
                return True
            self.round += 1
        return False
