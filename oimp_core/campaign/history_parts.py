"""A stored history, split so that each shard of the ledger loads only the weights of its own users."""

from contextlib import suppress

from .. import files, wire
from ..logs.cascades import Cascades
from .history import History, history_for
from .snapshot import Unusable, read_part, write_part
from .terms import Terms


def write_parts(path: str, terms: Terms, shards: int) -> None:
    """Writes the shards' parts, unless they exist. `path` holds the roster's old cascades."""
    if len(files.walk(_folder_of(path))) < shards:
        for shard, part in _split(path, terms, shards).items():
            write_part(_path_of(path, shard), part)


def load_parts(path: str, terms: Terms, shard: int, shards: int) -> dict[int, History]:
    """That shard's part. If it is not stored, returns all parts, since making all costs no more than making one."""
    with suppress(Unusable):
        return {shard: read_part(_path_of(path, shard), History)}
    return _split(path, terms, shards)


def _split(path: str, terms: Terms, shards: int) -> dict[int, History]:
    whole = history_for(terms, wire.decode(files.read(path), list[Cascades]))
    return {shard: whole.shard(shard, shards) for shard in range(shards)} if whole else {}


def _folder_of(path: str) -> str:
    return f"{path.rpartition('/')[0]}/state/history"


def _path_of(path: str, shard: int) -> str:
    return f"{_folder_of(path)}/shard-{shard:04}.bin"
