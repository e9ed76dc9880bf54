"""A block of a table's rows, whatever file they came from, as the layouts see it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...ids import Ints
from ..options import Labels, labels_in
from ..records.tables import EMPTY
from .columns import as_text

_EMPTY = pa.array(EMPTY)


def cell_labels(hashtags: object, text: object) -> Labels:
    """The hashtags cell may be words, a Python list or the JSON of the API."""
    listed = str(hashtags or "")
    words = re.findall(r"""["'](?:tag|text)["']:\s*["']([^"']+)""", listed) or re.findall(
        r"""[^\s,;|#\[\]"']+""", listed
    )
    tags, links = labels_in(str(text or ""))
    return [*words, *tags], links


@dataclass
class Cells:
    header: list[str]
    column: Callable[[int], pa.Array]  # builds only the columns that are asked for
    lines: Ints

    def get(self, position: int | None) -> pa.Array:
        """Trimmed, with nulls for empty cells; all null for None."""
        if position is None:
            return pa.nulls(len(self.lines), pa.string())
        column = self.column(position)
        if pa.types.is_primitive(column.type):
            return column
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        return pc.if_else(pc.is_in(column, _EMPTY), None, column)

    def text(self, position: int | None) -> pa.Array:
        return as_text(self.get(position))

    def only(self, rows: Sequence[int]) -> "Cells":
        taken = pa.array(rows, pa.int64())
        return Cells(self.header, lambda position: self.column(position).take(taken), self.lines[taken.to_numpy()])
