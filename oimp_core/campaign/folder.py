"""The folder of a campaign's records: `decisions/`, `outcomes/`, `amendments/` and `rounds.csv`."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
import orjson

from .. import files
from ..errors import InputError
from ..stored import numbers_in, read_json, to_csv, to_json
from .records import VERSION, Amendment, Decision, Outcome, Record

R = TypeVar("R", bound=Record)
T = TypeVar("T")

RecordName = tuple[type[Record], int]

KINDS: tuple[type[Record], ...] = (Amendment, Decision, Outcome)
REWRITE = "Delete it, and oimp run writes it again from the journal."
_REMEMBERED = 40_000  # four for each round

_remembers = False


def number_of(record: Record) -> int:
    return record.number if isinstance(record, Amendment) else record.round


def name_of(record: Record) -> RecordName:
    return type(record), number_of(record)


def _sealed(record: Record) -> dict[str, Any]:
    """The record as it is stored, with a checksum that shows an edit."""
    document: dict[str, Any] = msgspec.to_builtins(record)
    return document | {"checksum": _checksum(document)}


def _checksum(document: dict[str, Any]) -> str:
    """Of the content, whatever the spacing and the order of keys."""
    return f"{zlib.crc32(msgspec.json.encode(document, order='sorted')):08x}"


def _is_sealed(path: str, kind: type[Record], number: int) -> bool:
    document = read_json(path, dict[str, Any], VERSION, REWRITE)
    if (checksum := document.pop("checksum", None)) is None:
        return False
    if checksum != _checksum(document) or not document["id"].endswith(f"/{kind.__name__.lower()}/{number:06}"):
        raise InputError(f"{path} was edited, and a record must never change. {REWRITE}")
    return True


def remember_records() -> None:
    """For a server, which reads the same records again and again. One whose file has changed is read anew."""
    global _remembers
    _remembers = True


def _reading(read: Callable[..., T], path: str, *more: object) -> T:
    if not _remembers or files.is_url(path):
        return read(path, *more)
    file = os.stat(path)
    found: T = _remembered((file.st_ino, file.st_size, file.st_ctime_ns), read, path, *more)
    return found


@lru_cache(_REMEMBERED)
def _remembered(_: object, read: Callable[..., Any], *args: object) -> Any:
    return read(*args)


def _gist(record: Record) -> object:
    """Who was asked, reached and paid. Scores are left out, since another machine may round them differently."""
    if isinstance(record, Outcome):
        plays = [(each.influencer, each.posts, each.size) for each in record.spreads + record.late]
        return record.round, record.reach, record.spent, record.ended, plays
    return record.round, [seed.influencer for seed in record.seeds]


@dataclass(frozen=True)
class RecordFolder:
    path: str

    def path_of(self, kind: type, number: int) -> str:
        return f"{self._folder_of(kind)}/{number:06}.json"

    def issue(self, record: Record, *, durable: bool) -> bool:
        """False if it is there already: what has been issued never changes."""
        path = self.path_of(type(record), number_of(record))
        return not files.exists(path) and files.write(path, to_json(_sealed(record)), replace=False, durable=durable)

    def confirm(self, record: Record) -> None:
        """Raises if the stored copy of this record differs in who was asked, reached or paid."""
        issued = self.get(type(record), number_of(record))
        if issued and _gist(issued) != _gist(record):
            raise InputError(
                f"{self.path_of(type(record), number_of(record))} is not what the campaign's journal gives. If the "
                f"policy's code or campaign.toml has changed, change it back. If the file was edited: {REWRITE}"
            )

    def is_sealed(self, kind: type[Record], number: int) -> bool:
        """False for a record of the first release, which has no checksum. Refuses one that was edited."""
        return _reading(_is_sealed, self.path_of(kind, number), kind, number)

    def message(self, record: Record) -> bytes:
        """The stored record, on one line."""
        return orjson.dumps(orjson.loads(files.read(self.path_of(type(record), number_of(record)))))

    def get(self, kind: type[R], number: int) -> R | None:
        path = self.path_of(kind, number)
        return _reading(read_json, path, kind, VERSION, REWRITE) if files.exists(path) else None

    def numbers(self, kind: type) -> list[int]:
        return numbers_in(self._folder_of(kind))

    def last_round(self, kind: type[Record]) -> int:
        return max(self.numbers(kind), default=0)

    def all(self, kind: type[R]) -> list[R]:
        return [record for number in self.numbers(kind) if (record := self.get(kind, number))]

    def every(self) -> list[Record]:
        """All records. The kinds are read in this order so that a running job cannot cause a gap among them."""
        return [*self.all(Amendment), *self.all(Decision), *self.all(Outcome)]

    def names(self) -> set[RecordName]:
        return {(kind, number) for kind in KINDS for number in self.numbers(kind)}

    def write_rounds_csv(self, outcomes: list[Outcome]) -> None:
        seeds = {decision.round: decision.seeds for decision in self.all(Decision)}
        seeds |= {amendment.round: amendment.seeds for amendment in self.all(Amendment)}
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

    def _folder_of(self, kind: type) -> str:
        return f"{self.path}/{kind.__name__.lower()}s"
