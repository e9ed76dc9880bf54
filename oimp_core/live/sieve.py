"""Which of a source's events may belong to the campaign."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..campaign.records import Change
from ..formats.events import RETWEET, VERSION, with_columns
from ..formats.names import may_be_handle, plain_handle, post_named
from ..ids import key_of
from .changes import read_changes
from .settings import Settings, load_excluded


class Learned(msgspec.Struct):
    """What earlier records have shown, and later ones may not show again."""

    authors: dict[int, str] = {}  # key -> the member of the roster whose handle went with it
    posts: set[int] = set()  # the other versions of the posts that the filter lists


class Sieve:
    """It reads the changes itself, since `oimp add` widens it."""

    def __init__(self, folder: str, settings: Settings, *, exact_names: bool = False) -> None:
        self._folder, self._rounds = folder, settings.rounds
        self._posts = {key_of(name) for post in map(str, settings.filter.posts) for name in (post, post_named(post))}
        self._members = {str(member.id): member.handle for member in settings.members}
        self._is_supposing = False
        self.changes: list[Change] = []
        excluded, options = load_excluded(folder, settings), settings.read_options()
        self.excluded = np.array(excluded.keys, np.int64)
        self.options = replace(
            options, exact_names=options.exact_names or exact_names, excluded_handles=excluded.handles
        )
        self.learned = Learned()
        self._widen()
        self.refresh()

    @property
    def rounds(self) -> int | None:
        """The campaign's length, as it was last set."""
        return next((change.rounds for change in reversed(self.changes) if change.rounds), self._rounds)

    def refresh(self) -> None:
        if not self._is_supposing and (new := read_changes(self._folder, len(self.changes))):
            self.changes += [each.change for each in new]
            self._members |= {each.change.influencer: each.handle for each in new if each.change.action == "add"}
            self._widen()

    def remember(self, learned: Learned) -> None:
        """From now on, what it learns is kept there."""
        self.learned = learned
        if learned.authors:
            self._widen()

    def suppose(self, change: Change | None) -> None:
        """For a rehearsal: this change comes next, and none after it."""
        self.refresh()
        self.changes += [change] if change else []
        self._is_supposing = True

    def sift(self, events: pa.Table) -> pa.Table:
        """Keeps the roster's events, under its own keys, and those whose author only a later record can tell."""
        self._learn_authors(events)
        events = self._renamed(events)
        events = events.filter(pc.or_(pc.is_in(events["author"], self._keys), events["author"].is_null()))
        if not self._posts:
            return events
        is_version = pc.equal(events["kind"], VERSION)
        versions = pairs_in(events.filter(is_version), "post", "user")
        firsts = {first for version, first in versions.items() if version in self._posts}
        self.learned.posts |= {version for version, first in versions.items() if first in firsts}
        listed = pc.is_in(events["post"], pa.array(self._posts | self.learned.posts, pa.int64()))
        return (
            with_columns(events, match=pc.or_(listed, events["match"]))
            if self.options.labels
            else events.filter(listed)
        )

    def _widen(self) -> None:
        self.roster = {key_of(member): member for member in self._members}
        self._keys = pa.array(list(self.roster), pa.int64())
        self._by_handle = {plain_handle(who): who for who in self._members if may_be_handle(who)}
        # A record that names accounts by handle alone can match a member who has an id, too.
        said_to_be_handles = {handle: who for who, handle in self._members.items() if handle}
        said_to_be_handles |= {who: who for who in self._members if who.startswith("@")}
        self._by_text = {plain_handle(handle): who for handle, who in said_to_be_handles.items()}
        names = [*self._members, *self._by_handle, *map(str, self.learned.authors)]
        self.options = replace(self.options, labelled_authors=frozenset(names))

    def _learn_authors(self, events: pa.Table) -> None:
        known = len(self.learned.authors)
        for column, members in (("handle", self._by_handle), ("author_text", self._by_text)):
            if members and events[column].null_count < len(events):
                names = pc.utf8_lower(pc.utf8_ltrim(events[column], "@"))
                named = pa.table({"key": events["author"], "name": names}).filter(
                    pc.is_in(names, pa.array(list(members)))
                )
                new = {
                    key: members[name] for key, name in pairs_in(named, "key", "name").items() if key not in self.roster
                }
                self.learned.authors = new | self.learned.authors
        if len(self.learned.authors) > known:
            self._widen()

    def _renamed(self, events: pa.Table) -> pa.Table:
        aliases = {key: key_of(who) for key, who in self.learned.authors.items() if key not in self.roster}
        if not aliases:
            return events
        rows = pc.index_in(events["author"], pa.array(list(aliases), pa.int64()))
        author = pc.coalesce(pa.array(list(aliases.values()), pa.int64()).take(rows), events["author"])
        is_own = pc.and_(pc.equal(events["user"], events["author"]), pc.equal(events["kind"], RETWEET)).fill_null(False)
        return with_columns(events, author=author, user=pc.if_else(is_own, author, events["user"]))


def pairs_in(table: pa.Table, key: str, value: str) -> dict[int, Any]:
    if table[value].null_count == len(table):
        return {}
    found = table.select([key, value]).drop_null().group_by([key, value], use_threads=False).aggregate([])
    return dict(zip(found[key].to_pylist(), found[value].to_pylist(), strict=True))
