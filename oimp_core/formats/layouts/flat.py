"""JSON records without nesting. They are rows of a table whose header is their keys."""

from functools import lru_cache

from ..options import ReadOptions
from .roles import NAME as NAME
from .roles import Roles, roles_of
from .rows import Record, Rows


def claims_link(record: Record, options: ReadOptions) -> bool:
    """Whether a key names the retweeted post. X's tweets, which have a list of references instead, do not match."""
    roles = _roles(tuple(record), tuple(options.columns.items()))
    return bool(roles and roles.post is not None)


def claims(record: Record, options: ReadOptions) -> bool:
    return bool(_roles(tuple(record), tuple(options.columns.items())))


def read(record: Record, rows: Rows) -> None:
    rows.flat(record)


@lru_cache(256)
def _roles(keys: tuple[str, ...], columns: tuple[tuple[str, str], ...]) -> Roles | None:
    keys = tuple(key.encode("utf-8", "replace").decode() for key in keys)
    return roles_of(keys, ReadOptions(columns=dict(columns)), None, is_json=True)
