"""Which records have gone to which topic."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b

import msgspec

from .. import files
from ..campaign.records import RecordName
from ..stored import read_json, to_json
from .records import KIND_NAMES

_BROKERS = "brokers.json"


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
