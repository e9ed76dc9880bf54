"""Files that only save time, in a part for each stage and shard: snapshots, and the history's weights.

The journal and history.bin can give all of them again. So parts are not synced, and carry a checksum.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from isal import isal_zlib

from .. import files, wire
from ..campaign.bandit import BanditState
from ..campaign.history import History, history_for
from ..campaign.in_memory import Assembly, Saved
from ..campaign.ledger import Entry
from ..campaign.records import RecordName
from ..campaign.terms import Terms
from ..errors import InputError
from ..logs.cascades import Cascades
from .campaign import CampaignStore
from .records import KINDS

T = TypeVar("T")


class Unusable(InputError):
    """A part is missing or damaged."""


def write_part(path: str, value: object) -> None:
    content = wire.encode(value)
    files.write(path, content + isal_zlib.crc32(content).to_bytes(4))


def read_part(path: str, kind: type[T]) -> T:
    return wire.decode(_checked(path), kind)


def _checked(path: str) -> memoryview:
    try:
        stored = memoryview(files.read(path))
    except OSError:
        raise Unusable(f"{path} is missing") from None
    if len(stored) <= 4 or isal_zlib.crc32(stored[:-4]).to_bytes(4) != stored[-4:] or stored[0] != wire.VERSION:
        raise Unusable(f"{path} is damaged")
    return stored[:-4]


@dataclass(frozen=True)
class Snapshot:
    folder: str

    @property
    def rounds_path(self) -> str:
        return f"{self.folder}/rounds.bin"

    @property
    def bandit_path(self) -> str:
        return f"{self.folder}/bandit.bin"

    def shard_path(self, shard: int) -> str:
        return f"{self.folder}/shard-{shard:04}.bin"

    def paths(self, shards: int) -> list[str]:
        return [self.rounds_path, self.bandit_path, *map(self.shard_path, range(shards))]

    def assembly(self) -> Assembly:
        return read_part(self.rounds_path, Assembly)

    def entries(self, shard: int) -> list[Entry]:
        return read_part(self.shard_path(shard), list[Entry])

    def counters(self) -> BanditState:
        return read_part(self.bandit_path, BanditState)

    def check(self, shards: int) -> None:
        for path in self.paths(shards):
            _checked(path)

    def whole(self, shards: int) -> Saved:
        return Saved(
            self.assembly(), [each for shard in range(shards) for each in self.entries(shard)], self.counters()
        )

    def records(self, counters: BanditState | None = None) -> set[RecordName]:
        """The names of the records that its batches have produced."""
        state = counters or self.counters()
        last = state.amendments, state.round - bool(state.ended), state.round - 1
        return {(kind, number) for kind, count in zip(KINDS, last, strict=True) for number in range(1, count + 1)}


def write_history_parts(store: CampaignStore) -> None:
    """Each shard of the ledger then loads only the weights of its own users."""
    if len(files.walk(store.history_parts_folder)) < (shards := store.settings.shards):
        for shard, part in _split(store.history(), store.terms, shards).items():
            write_part(f"{store.history_parts_folder}/shard-{shard:04}.bin", part)


def load_history_parts(path: str, terms: Terms, shard: int, shards: int) -> dict[int, History]:
    """That shard's part of the history at `path`. If it is not stored: all parts, which cost no more to make."""
    with suppress(Unusable):
        folder = CampaignStore(path.rpartition("/")[0]).history_parts_folder
        return {shard: read_part(f"{folder}/shard-{shard:04}.bin", History)}
    return _split(wire.decode(files.read(path), list[Cascades]), terms, shards)


def _split(cascades: Sequence[Cascades], terms: Terms, shards: int) -> dict[int, History]:
    whole = history_for(terms, cascades)
    return {shard: whole.shard(shard, shards) for shard in range(shards)} if whole else {}
