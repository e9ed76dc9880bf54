"""A campaign's records (`decisions/`, `outcomes/`, `amendments/`, `rounds.csv`), and which have gone to a topic."""

import os
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from typing import Any, TypeVar

import msgspec

from .. import files
from ..campaign.records import VERSION, Amendment, Decision, Outcome, Record, RecordName, record_name
from ..errors import InputError, as_text
from ..stored import from_json, numbers_in, read_json, to_csv, to_json

R = TypeVar("R", Decision, Outcome, Amendment, Record)
KINDS: tuple[type[Record], ...] = (Amendment, Decision, Outcome)  # read in this order, a running job causes no gap
REWRITE = "Delete it, and oimp run writes it again from the journal."
KIND_NAMES: dict[type[Record], str] = {Amendment: "amendment", Decision: "decision", Outcome: "outcome"}  # as stored
_CACHED = 20_000  # two for each round
_BROKERS = "brokers.json"


def _checksum(document: dict[str, Any]) -> str:
    """Of the content, whatever the spacing and the order of keys."""
    return f"{zlib.crc32(msgspec.json.encode(document, order='sorted')):08x}"


def _verified(path: str, name: RecordName) -> tuple[Record, bool]:
    """The record, and whether it has a checksum, which those of release 0.1 lack. Refuses one that was edited."""
    content, (kind, number) = files.read(path), name
    document = from_json(content, path, dict[str, Any], VERSION, REWRITE)
    checksum, id = document.pop("checksum", None), f"/{KIND_NAMES[kind]}/{number:06}"
    if checksum is not None and (checksum != _checksum(document) or not document["id"].endswith(id)):
        raise InputError(f"{path} was edited, and a record must never change. {REWRITE}")
    return from_json(content, path, kind, VERSION, REWRITE), checksum is not None


class RecordCache:
    """For a server, which opens the same local campaigns again and again. A file that has changed is read anew."""

    def __init__(self) -> None:
        self._read = lru_cache(_CACHED)(lambda path, name, *_: _verified(path, name))

    def verified(self, path: str, name: RecordName) -> tuple[Record, bool]:
        file = os.stat(path)
        return self._read(path, name, file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns)


def _gist(record: Record) -> object:
    """Who was asked, reached and paid. Scores are left out, since another machine may round them differently."""
    if isinstance(record, Outcome):
        plays = [(each.influencer, each.posts, each.size) for each in record.spreads + record.late]
        return record.round, record.reach, record.spent, record.ended, plays
    return record.round, [seed.influencer for seed in record.seeds]


@dataclass(frozen=True)
class RecordFolder:
    path: str

    def folder_of(self, kind: type[Record]) -> str:
        return f"{self.path}/{KIND_NAMES[kind]}s"

    def path_of(self, kind: type[Record], number: int) -> str:
        return f"{self.folder_of(kind)}/{number:06}.json"

    @property
    def table_path(self) -> str:
        return f"{self.path}/rounds.csv"

    def issue(self, record: Record, *, durable: bool) -> bool:
        """False if it is there already: what has been issued never changes."""
        if files.exists(path := self.path_of(*record_name(record))):
            return False
        document = msgspec.to_builtins(record, enc_hook=as_text)
        return files.write(path, to_json(document | {"checksum": _checksum(document)}), replace=False, durable=durable)

    def confirm(self, record: Record, issued: Record | None) -> None:
        """Raises if the issued copy of this record differs in who was asked, reached or paid."""
        if issued and _gist(issued) != _gist(record):
            raise InputError(
                f"{self.path_of(*record_name(record))} is not what the campaign's journal gives. If the "
                f"policy's code or campaign.toml has changed, change it back. If the file was edited: {REWRITE}"
            )

    def get(self, kind: type[R], number: int) -> R | None:
        return read_json(path, kind, VERSION, REWRITE) if files.exists(path := self.path_of(kind, number)) else None

    def last_round(self, kind: type[Record]) -> int:
        return max(numbers_in(self.folder_of(kind)), default=0)

    def names(self, kinds: Sequence[type[Record]] = KINDS) -> list[RecordName]:
        return [(kind, number) for kind in kinds for number in numbers_in(self.folder_of(kind))]

    def all(self, kind: type[R]) -> list[R]:
        return [record for _, number in self.names([kind]) if (record := self.get(kind, number))]

    def every(self) -> list[Record]:
        return [record for name in self.names() if (record := self.get(*name))]

    def verified(self, cache: RecordCache | None) -> list[tuple[Record, bool]]:
        """Every record, with whether it has a checksum."""
        return [(cache.verified if cache else _verified)(self.path_of(*name), name) for name in self.names()]

    def write_table(self, records: Sequence[Record]) -> None:
        """`records` are in order, so that an amendment's seeds replace the decision's."""
        seeds = {each.round: each.seeds for each in records if not isinstance(each, Outcome)}
        rows = (
            (
                outcome.round,
                " ".join(seed.influencer for seed in seeds.get(outcome.round, [])),
                len(outcome.spreads),
                sum(spread.size for spread in outcome.spreads + outcome.late),
                outcome.new_users,
                outcome.reach,
            )
            for outcome in records
            if isinstance(outcome, Outcome)
        )
        files.write(self.table_path, to_csv(("round", "seeds", "plays", "activations", "new_users", "reach"), rows))


class _Brokers(msgspec.Struct):
    version: int = 1
    topics: dict[str, list[str]] = {}  # for each name, the brokers to which each set of its receipts belongs


@dataclass(frozen=True)
class Receipts:
    """An empty file for each record that a topic has got. Topics of one name on other brokers have a set each."""

    folder: str

    def folders(self, topic: str, brokers: Sequence[str], *, claim: bool = False) -> dict[str, str]:
        """The set of each of these brokers. New ones take over, in order, a set that none of the others has.

        So a sink keeps its receipts if its address is edited, or if they are of a release that noted no brokers.
        """
        known = (stored := self._brokers()).topics.get(topic, [])
        new = [each for each in dict.fromkeys(brokers) if each not in known]
        owners = [new.pop(0) if new and each not in brokers else each for each in known] + new
        if claim and owners != known:
            files.write(
                f"{self.folder}/{_BROKERS}", to_json(_Brokers(topics=stored.topics | {topic: owners})), durable=True
            )
        first = self._first_set(topic)
        return {owner: f"{first}-{at + 1}" if at else first for at, owner in enumerate(owners)}

    def last_unclaimed(self, topic: str) -> RecordName | None:
        """A recent record with a receipt for this topic, if its receipts are of a release that noted no brokers."""
        for file in [] if topic in self._brokers().topics else reversed(files.walk(self._first_set(topic))):
            for kind, name in KIND_NAMES.items():
                if number := re.search(rf"{name}-(\d+)$", file.path):
                    return kind, int(number[1])
        return None

    @staticmethod
    def file_name(name: RecordName) -> str:
        return f"{KIND_NAMES[name[0]]}-{name[1]:06}"

    def has_any(self, names: Iterable[RecordName]) -> bool:
        present = {file.path.rpartition("/")[2] for file in files.walk(self.folder)}
        return not present.isdisjoint(map(self.file_name, names))

    def _first_set(self, topic: str) -> str:
        return f"{self.folder}/{blake2b(topic.encode(), digest_size=8).hexdigest()}"

    def _brokers(self) -> _Brokers:
        return read_json(path, _Brokers, 1) if files.exists(path := f"{self.folder}/{_BROKERS}") else _Brokers()
