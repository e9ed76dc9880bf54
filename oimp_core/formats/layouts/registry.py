"""The formats, in the order in which they are tried. A new one is a module and a line here."""

from collections.abc import Collection
from typing import Protocol

from ..options import ReadOptions
from . import (
    bluesky,
    cascade_lists,
    gnip,
    higgs,
    information_operations,
    linkless_csv,
    mastodon,
    plain_table,
    snscrape,
    twarc1_csv,
    twarc_csv,
    twitter_v1,
    twitter_v2,
    x_graphql,
)
from .cells import Cells
from .columns import Columns
from .rows import Record, Rows


class RecordFormat(Protocol):
    NAME: str

    def claims(self, record: Record, options: ReadOptions) -> bool: ...
    def read(self, record: Record, rows: Rows) -> None: ...


class TableFormat(Protocol):
    NAME: str

    def claims_header(self, header: Collection[str], options: ReadOptions) -> bool: ...
    def read_cells(self, cells: Cells) -> Columns: ...


class LineFormat(Protocol):
    """Text without a header."""

    NAME: str

    def claims_lines(self, head: list[str], options: ReadOptions) -> bool: ...
    def read_line(self, line: str, rows: Rows) -> None: ...


RECORD_FORMATS: list[RecordFormat] = [
    snscrape,
    twitter_v1,
    bluesky,
    gnip,
    mastodon,
    x_graphql,
    plain_table,
    twitter_v2,
]
TABLE_FORMATS: list[TableFormat] = [
    twarc_csv,
    twarc1_csv,
    information_operations,
    linkless_csv,
    plain_table,
]
LINE_FORMATS: list[LineFormat] = [
    higgs,
    cascade_lists,
]
