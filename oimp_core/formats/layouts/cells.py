"""A block of a table's rows, whatever file they came from, as the table formats see it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...ids import Ints
from ..events import POST, RETWEET, Receipt
from ..options import Labels, ReadOptions, labels_in
from ..records.tables import EMPTY
from .columns import Columns, as_text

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
    header: list[str]  # normalised
    column: Callable[[int], pa.Array]  # builds only the columns that are asked for
    lines: Ints
    receipt: Receipt
    options: ReadOptions

    def get(self, name: str) -> pa.Array:
        """Trimmed, with nulls for empty cells; all null if there is no such column."""
        if not name or name not in self.header:
            return pa.nulls(len(self.lines), pa.string())
        column = self.column(self.header.index(name))
        if pa.types.is_primitive(column.type):
            return column
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        return pc.if_else(pc.is_in(column, _EMPTY), None, column)

    def matches(self, hashtags: str, texts: Sequence[str]) -> pa.Array:
        wanted = self.options.labels
        if not wanted:
            return pa.array(np.ones(len(self.lines), bool))
        present = [name for name in texts if name and name in self.header]
        if not present and not (hashtags and hashtags in self.header):
            self.receipt.note("It has no column of hashtags or text, so none of its rows can match a hashtag or link.")
        tags, *others = (
            self.column(self.header.index(name)).to_pylist()
            if name and name in self.header
            else [None] * len(self.lines)
            for name in (hashtags, *present)
        )
        rows = zip(tags, *others, strict=True)
        return pa.array([wanted.passes(cell_labels(row[0], " ".join(map(str, row[1:])))) for row in rows], pa.bool_())

    def only(self, rows: list[int]) -> "Cells":
        taken = pa.array(rows, pa.int64())
        return replace(self, column=lambda position: self.column(position).take(taken), lines=self.lines[rows])

    def tweets(
        self,
        own: Sequence[str],
        original: Sequence[pa.Array],
        time: str,
        match: pa.Array,
        is_retweet: pa.Array | None = None,
    ) -> Columns:
        """For tables with a row for each tweet. Both triples are id, author and handle.

        By default, a row is a retweet if it has an original's id.
        """
        is_retweet = original[0].is_valid() if is_retweet is None else is_retweet
        tweet = [self.get(name) for name in own]
        post, author, handle = (
            pc.if_else(is_retweet, _alike(theirs, mine), _alike(mine, theirs))
            for mine, theirs in zip(tweet, original, strict=True)
        )
        kind = pc.if_else(is_retweet, pa.scalar(RETWEET, pa.int8()), pa.scalar(POST, pa.int8()))
        user = pc.if_else(is_retweet, tweet[1], None)
        return Columns(self.lines, kind, post, author, user, self.get(time), self.get(""), handle, match)


def _alike(column: pa.Array, other: pa.Array) -> pa.Array:
    """Arrow would unite integers and floats as floats, and round the ids."""
    return column if column.type == other.type else as_text(column)
