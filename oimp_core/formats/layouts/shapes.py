"""Layouts of JSON that are read many records at a time.

A usual line is decoded straight into a layout's declared fields. Any other record is decoded whole, unwrapped, and then
fitted to the same fields, so that one function reads both.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...ids import Ints
from ..events import POST, RETWEET, Receipt, Reject
from ..options import Labels, ReadOptions
from ..records.fields import NO_RAW, Fields, Id, Raw, Shaped, raw_fields, strings
from .columns import Columns

WRONG_TYPE = (TypeError, AttributeError, IndexError, ValueError, OverflowError, KeyError)
# When campaigns share one parse, such a record is kept with this note, since a campaign without a filter needs it.
UNREADABLE_LABELS = "Some records have hashtags or links of the wrong type, and so match none."


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    kind: type[Shaped]
    read: Callable[[Fields, Ints, "Events"], None]  # the records, and their lines
    are_usual: Callable[[Fields], NDArray[np.bool_]] | None = None  # whether their fields alone show their layout
    # Whether a record shows that the file keeps its reposts where this layout does. Until one has, no key is skipped.
    is_proof: Callable[[Any], object] = bool
    weight: Callable[[list[Any]], int] = len  # about how many tweets some records hold


class Paths(NamedTuple):
    """Where a post's record has each thing. Of several paths, the first that a record has counts."""

    id: tuple[str, ...]
    account: str
    account_id: tuple[str, ...]  # this and the next start at the account
    handle: tuple[str, ...]
    time: str
    labels: Callable[[dict[str, Any]], Labels]
    versions: str = ""  # the ids of an edited post's versions, oldest first
    cleaned: Callable[[pa.Array], pa.Array] = lambda ids: ids


def nested_shape(name: str, kind: type[Shaped], original: str, paths: Paths, *usual: str) -> Shape:
    """`original` is the field that holds a retweet's original, and every usual record has the fields `usual`."""

    def read(records: Fields, lines: Ints, out: Events) -> None:
        out.add_nested(
            records, records[original].first_of(*paths.id, paths.time).present, records[original], lines, paths
        )

    return Shape(name, kind, read, (lambda records: records.have(*usual)) if usual else None, attrgetter(original))


class Events:
    """Collects the events that a shape's records produce."""

    def __init__(self, name: str, receipt: Receipt, options: ReadOptions) -> None:
        self._name, self.receipt, self.options = name, receipt, options
        self.parts: list[Columns] = []

    def reject(self, lines: Ints, reason: str) -> None:
        self.receipt.rejects += [Reject(line, reason) for line in lines.tolist()]

    def add(
        self,
        lines: Ints,
        is_retweet: NDArray[np.bool_],
        *,
        post: pa.Array,
        author: pa.Array,
        handle: pa.Array,
        published: pa.Array,
        user: pa.Array,
        time: pa.Array,
        labelled: Callable[[], Fields],
        labels: Callable[[dict[str, Any]], Labels],
        user_handle: Callable[[], pa.Array] | None = None,
        kind: int = POST,
        act: int | NDArray[np.int8] = RETWEET,
        dates_posts: bool = False,  # `published` holds for posts too, and may differ from their `time`
    ) -> Columns:
        """The first four columns describe a retweet's original. `labelled` has the post's hashtags and links."""
        if not is_retweet.all():
            user = pc.if_else(is_retweet, user, None)
            published = published if dates_posts else pc.if_else(is_retweet, published, None)
        kinds = pa.array(np.where(is_retweet, act, kind).astype(np.int8))
        columns, unreadable = Columns(lines, kinds, post, author, user, time, published, handle), list[int]()
        if self.options.reads_user_handles:
            columns.user_handle = user_handle() if user_handle else pa.nulls(len(lines), pa.string())
        if self.options.reads_labels:
            columns.labels, unreadable = self._labels(labelled().values, labels, author, handle)
        if unreadable and self.options.keeps_labels:
            self.receipt.note(UNREADABLE_LABELS)
            unreadable = []
        if unreadable:
            self.reject(lines[unreadable], f"a {self._name} record with a field of the wrong type")
        self.parts.append(columns.take(np.delete(np.arange(len(lines)), unreadable)) if unreadable else columns)
        return columns

    def add_nested(
        self, records: Fields, is_retweet: NDArray[np.bool_], originals: Fields, lines: Ints, paths: Paths
    ) -> None:
        """For a layout in which a retweet holds its original, as a record like itself."""
        posts = records.replaced(rows := np.flatnonzero(is_retweet), originals.take(rows))
        authors, users = posts[paths.account], records[paths.account]
        columns = self.add(
            lines,
            is_retweet,
            post=paths.cleaned(posts.first_of(*paths.id).column()),
            author=paths.cleaned(authors.first_of(*paths.account_id).column()),
            handle=authors.first_of(*paths.handle).text(),
            published=posts[paths.time].column(),
            user=paths.cleaned(users.first_of(*paths.account_id).column()),
            time=records[paths.time].column(),
            labelled=lambda: posts,
            labels=paths.labels,
            user_handle=lambda: users.first_of(*paths.handle).text(),
        )
        if paths.versions:
            self.add_versions(columns, posts[paths.versions])

    def add_versions(self, posts: Columns, histories: Fields) -> None:
        """Each post's history lists the ids of its versions, oldest first."""
        edited = np.flatnonzero(histories.lengths() > 1)
        if len(edited) and len(edited := edited[posts.author.take(edited).is_valid().to_numpy(zero_copy_only=False)]):
            versions, rows = histories.take(edited).each()
            ids = versions.text()
            self.parts.append(posts.take(edited[rows]).as_versions(ids, ids.take(np.searchsorted(rows, rows))))

    def _labels(
        self, records: list[Any], labels: Callable[[dict[str, Any]], Labels], author: pa.Array, handle: pa.Array
    ) -> tuple[pa.Array, list[int]]:
        """Each row's packed labels, and the rows whose labels cannot be read."""
        rows: Iterable[int] = range(len(author))
        if self.options.labelled_authors is not None:
            names = pa.array(list(self.options.labelled_authors), pa.string())
            is_ours = pc.or_(pc.is_in(author.cast(pa.string()), names), pc.is_in(pc.utf8_lower(handle), names))
            rows = pc.indices_nonzero(pc.or_(is_ours, author.is_null())).to_pylist()
        cells: list[str | None] = [None] * len(author)
        unreadable = []
        for row in rows:
            try:
                cells[row] = self.options.packed(labels(raw_fields(records[row]))) if records[row] else None
            except WRONG_TYPE:
                unreadable.append(row)
        return strings(cells), unreadable


class Event(Shaped):
    """A post or an act, for a layout that has no records to declare. All but the last four describe the post."""

    post: Id = None
    author: Id = None
    handle: str | None = None
    published: Id = None
    hashtags: Raw = NO_RAW
    links: Raw = NO_RAW
    act: int = POST  # the code of its kind
    user: Id = None
    user_handle: str | None = None
    time: Id = None


def _read_events(events: Fields, lines: Ints, out: Events) -> None:
    acts = np.array(events["act"].values, np.int8)
    columns = {name: events[name].column() for name in ("post", "author", "published", "user", "time")}
    out.add(
        lines,
        acts > POST,
        handle=events["handle"].text(),
        labelled=lambda: events,
        labels=lambda post: (post["hashtags"] or (), post["links"] or (), ""),
        user_handle=lambda: events["user_handle"].text(),
        act=acts,
        **columns,
    )


EVENT = Shape("plain", Event, _read_events)
