"""Which of a source's events may belong to a campaign. Several campaigns can filter one parse."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..campaign.records import Change
from ..campaign.terms import DAY_MS, Schedule
from ..config.changes import codes_after, labels_after
from ..config.settings import Filter
from ..formats.events import CONTEXT, EVENTS, RETWEET, TIME, VERSION, with_columns
from ..formats.layouts.bluesky_keys import LEEWAY_MS, key_times
from ..formats.names import may_be_handle, plain_handle, post_named
from ..formats.options import KnownTable, LabelFilter, ReadOptions
from ..ids import MISSING, Ints, among, distinct, joined, key_of, scramble
from ..logs.cascades import filled
from ..selection.roster_file import Excluded, owners_of
from ..store.campaign import CampaignStore
from ..store.intake_state import MAX_STEP_ROUNDS, Learned, Span, time_samples
from ..store.journal import ChangeFile, ChangeLog

_NO_NAMES = pa.schema({"key": pa.int64(), "name": pa.string()}).empty_table()


class Filtered(msgspec.Struct):
    """All that one campaign needs of a block of records."""

    events: pa.Table | None  # its own, if there are any
    time_samples: tuple[np.ndarray, np.ndarray]  # (times, records) for the watermark; unrelated posts advance it too
    span: Span | None
    learned: Learned | None  # if the block has taught the filter something


class EventFilter(msgspec.Struct, frozen=True, kw_only=True, dict=True):
    """A campaign's event filter. It is immutable, so that it can be sent to a reader; a change makes a new filter."""

    members: dict[str, str | None]  # id -> handle
    round_ms: int
    start_ms: int = 0
    options: ReadOptions  # without the filter and the exclusions, so that campaigns can have them in common
    labels: LabelFilter
    posts: frozenset[int]  # that the filter lists
    needs_user_handles: bool = False
    period: tuple[int, int] | None = None  # of the campaign, in ms
    learned: Learned = msgspec.field(default_factory=Learned)

    @cached_property
    def roster(self) -> dict[int, str]:
        return {key_of(member): member for member in self.members}

    @cached_property
    def names(self) -> frozenset[str]:
        """Every id or handle by which a record may name a member."""
        return frozenset([*self.members, *self._by_handle, *self._by_text, *map(str, self._aliases)])

    @cached_property
    def author_keys(self) -> Ints:
        """Of the members, and of their aliases. MISSING stands for an author who is not known yet."""
        return distinct(np.array([*self.roster, *self._aliases, MISSING], np.int64))

    @cached_property
    def by_name(self) -> dict[str, dict[str, str]]:
        """For each column that may name a member, the members by their names in it."""
        return {
            column: members
            for column, members in (("handle", self._by_handle), ("author_text", self._by_text))
            if members
        }

    def knowing(self, learned: Learned | None) -> "EventFilter":
        known = self.learned | learned if learned else self.learned
        return self if known == self.learned else msgspec.structs.replace(self, learned=known)

    def apply(self, events: pa.Table) -> tuple[pa.Table, "EventFilter"]:
        """Keeps the roster's events, with authors mapped to roster keys, and events whose author is not known yet."""
        event_filter = self.knowing(Learned(authors=self._authors_in(events)))
        if not (is_kept := among(filled(events["author"]), event_filter.author_keys)).all():
            events = events.filter(is_kept)
        if not len(events):
            return events, event_filter
        events = self._with_leeway(event_filter._renamed(events))
        if self.labels and "labels" in events.schema.names:
            events = with_columns(events, match=self.labels.matches(events["labels"]))
        elif self.labels:
            events = with_columns(events, match=pa.array(np.zeros(len(events), bool)))
        if self.posts:
            versions = pairs_in(events.filter(pc.equal(events["kind"], VERSION)), "post", "user")
            firsts = {first for version, first in versions.items() if version in self.posts}
            event_filter = event_filter.knowing(
                Learned(posts={version for version, first in versions.items() if first in firsts})
            )
            listed = pc.is_in(events["post"], pa.array(self.posts | event_filter.learned.posts, pa.int64()))
            events = with_columns(events, match=pc.or_(listed, events["match"]) if self.labels else listed)
        return events.select([name for name in events.schema.names if name != "labels"]), event_filter

    @cached_property
    def _aliases(self) -> dict[int, str]:
        """Without those who have been removed since they were learned."""
        return {key: who for key, who in self.learned.authors.items() if who in self.members}

    @cached_property
    def _by_handle(self) -> dict[str, str]:
        return {plain_handle(who): who for who in self.members if may_be_handle(who)}

    @cached_property
    def _by_text(self) -> dict[str, str]:
        """A record that names accounts by handle alone can match a member who has an id, too."""
        said_to_be_handles = {handle: who for who, handle in self.members.items() if handle}
        said_to_be_handles |= {
            who: who for who in self.members if who.startswith("@") or (self.options.rules >= 3 and may_be_handle(who))
        }
        return {plain_handle(handle): who for handle, who in said_to_be_handles.items()}

    def _authors_in(self, events: pa.Table) -> dict[int, str]:
        found: dict[int, str] = {}
        for column, members in self.by_name.items():
            pairs = pairs_in(_named(events, column, members), "key", "name")
            found = {key: members[name] for key, name in pairs.items() if key not in self.roster} | found
        return found

    def _with_leeway(self, events: pa.Table) -> pa.Table:
        """A Bluesky post's key is a little older than the post. That must not move the post into an earlier round."""
        if events["post_text"].null_count == len(events):
            return events
        published, times = filled(events["published"]), filled(events["time"])
        latest = np.minimum(published + LEEWAY_MS, times).clip(self.start_ms - 1)
        begin = latest - (latest - self.start_ms) % self.round_ms
        is_moved = (published != MISSING) & (published < begin) & (begin >= self.start_ms)
        if not len(rows := np.flatnonzero(is_moved)):
            return events
        is_moved[rows] = key_times(events["post_text"].take(rows).combine_chunks()) == published[rows]
        return with_columns(events, published=pc.if_else(is_moved, pa.array(begin, TIME), events["published"]))

    def _renamed(self, events: pa.Table) -> pa.Table:
        aliases = {key: key_of(who) for key, who in self._aliases.items() if key not in self.roster}
        if not aliases:
            return events
        rows = pc.index_in(events["author"], pa.array(list(aliases), pa.int64()))
        author = pc.coalesce(pa.array(list(aliases.values()), pa.int64()).take(rows), events["author"])
        is_own = pc.and_(
            pc.equal(events["user"], events["author"]), pc.greater_equal(events["kind"], RETWEET)
        ).fill_null(False)
        return with_columns(events, author=author, user=pc.if_else(is_own, author, events["user"]))


def options_for(filters: Sequence[EventFilter]) -> ReadOptions:
    """Read options for one parse that serves all these filters. The filters must have the same `options`."""
    periods = [each.period for each in filters if each.period]
    return replace(
        filters[0].options,
        period=(min(periods)[0], max(end for _, end in periods)) if periods else None,
        labelled_authors=frozenset().union(*(each.names for each in filters if each.labels)),
        keeps_links=True,
        keeps_arrival_times=True,  # rounds close by the order of the stream
        keeps_labels=any(each.labels for each in filters),
        keeps_user_handles=any(each.needs_user_handles for each in filters),
    )


def filter_for_all(events: pa.Table, filters: Sequence[EventFilter]) -> list[Filtered]:
    events = events.combine_chunks() if len(events) else EVENTS.empty_table()
    timed = events.select(["post", "user", "time"]).filter(
        pc.and_(pc.greater(events["kind"], CONTEXT), events["time"].is_valid())
    )
    times, records = filled(timed["time"]), scramble(filled(timed["post"])).astype(np.int64) ^ filled(timed["user"])
    span, now_ms = Span.of(times), int(time.time() * 1000)
    seen = {
        length: time_samples(times, records, length, now_ms)
        for length in {event_filter.round_ms for event_filter in filters}
    }
    shares = []
    for event_filter, rows in zip(filters, _candidates(events, filters) if len(filters) > 1 else [events], strict=True):
        kept, after = event_filter.apply(rows) if len(rows) else (rows, event_filter)
        learned = None if after is event_filter else after.learned
        shares.append(Filtered(kept if len(kept) else None, seen[event_filter.round_ms], span, learned))
    return shares


def _candidates(events: pa.Table, filters: Sequence[EventFilter]) -> Iterator[pa.Table]:
    """For each filter, all rows of the authors who may be its members. One sort serves all the filters."""
    order = np.argsort(authors := filled(events["author"]))
    authors, keys_by_name = authors[order], defaultdict[str, set[int]](set)
    for column in ("handle", "author_text"):
        named = _named(events, column, {name for each in filters for name in each.by_name.get(column, ())})
        for key, name in zip(
            *named.drop_null().group_by(["key", "name"]).aggregate([]).to_pydict().values(), strict=True
        ):
            keys_by_name[name].add(key)
    nothing = events.slice(0, 0)
    for each in filters:
        keys = each.author_keys
        if aliases := [key for names in each.by_name.values() for name in names for key in keys_by_name.get(name, ())]:
            keys = distinct(np.append(keys, aliases))
        starts, stops = authors.searchsorted(keys), authors.searchsorted(keys, "right")
        rows = joined([order[starts[at] : stops[at]] for at in np.flatnonzero(starts < stops)])
        yield events.take(np.sort(rows)) if len(rows) else nothing


def _named(events: pa.Table, column: str, names: Collection[str]) -> pa.Table:
    """The author's key, and the name, of each row that has one of these names in the column."""
    if not names or events[column].null_count == len(events):
        return _NO_NAMES
    plain = pc.utf8_lower(pc.utf8_ltrim(events[column], "@"))
    return pa.table({"key": events["author"], "name": plain}).filter(pc.is_in(plain, pa.array(list(names))))


def pairs_in(table: pa.Table, key: str, value: str) -> dict[int, Any]:
    """Each key's last value."""
    if table[value].null_count == len(table):
        return {}
    found = table.select([key, value]).drop_null()
    keys, from_the_end = np.unique(found[key].to_numpy()[::-1], return_index=True)
    return dict(zip(keys.tolist(), found[value].take(len(found) - 1 - from_the_end).to_pylist(), strict=True))


def filter_for(members: dict[str, str | None], schedule: Schedule, wanted: Filter, options: ReadOptions) -> EventFilter:
    return EventFilter(
        members=members,
        round_ms=schedule.length_ms,
        start_ms=schedule.start_ms,
        options=replace(options, labels=LabelFilter()),
        labels=LabelFilter(tuple(wanted.hashtags), tuple(wanted.links)),
        posts=frozenset(key_of(name) for post in map(str, wanted.posts) for name in (post, post_named(post))),
    )


@dataclass
class IntakeConfig:
    """The settings that a campaign's intake follows, with the user's later changes applied."""

    name: str
    schedule: Schedule
    rounds: int | None  # as they were last set
    filter: EventFilter
    excluded: Excluded = field(default_factory=lambda: Excluded.of(()))
    change_log: ChangeLog | None = None  # to look in for new changes
    changes: list[Change] = field(default_factory=list)
    known_tables: Callable[[], list[KnownTable]] | None = None
    codes: dict[str, list[str]] = field(default_factory=dict)  # by influencer
    currency: str | None = None

    @classmethod
    def of(cls, store: CampaignStore, changes: Sequence[ChangeFile] = ()) -> "IntakeConfig":
        """`changes` are those that have been read already."""
        settings, excluded, options = store.settings, store.excluded_users(), store.read_options()
        members = {str(member.id): member.handle for member in settings.members}
        wanted = filter_for(members, settings.schedule(), settings.filter, options)
        wanted = msgspec.structs.replace(wanted, needs_user_handles=bool(excluded.handles))
        config = cls(settings.name, settings.schedule(), settings.rounds, wanted, excluded, store.changes)
        config.known_tables = store.known_tables
        config.codes, config.currency = {str(each.id): each.codes for each in settings.members}, settings.currency
        config._set_period()
        config._set_codes()
        config.take(changes)
        config.refresh()
        return config

    def refresh(self) -> None:
        self.take(self.change_log.read(len(self.changes)) if self.change_log else ())

    def refresh_tables(self) -> bool:
        """Whether `oimp take` has been told of a header since."""
        tables = tuple(self.known_tables()) if self.known_tables else ()
        if is_new := tables != self.filter.options.tables:
            self.filter = msgspec.structs.replace(self.filter, options=replace(self.filter.options, tables=tables))
        return is_new

    def take(self, changes: Sequence[ChangeFile]) -> None:
        for each in changes:
            self.changes.append(change := each.change)
            self.currency, who, members = (
                self.currency or change.currency or None,
                change.influencer,
                self.filter.members,
            )
            if change.rounds:
                self.rounds = change.rounds
                self._set_period()
            if change.joining:
                self.filter = msgspec.structs.replace(self.filter, members=members | {who: each.handle})
            elif change.action == "remove":
                self.filter = msgspec.structs.replace(
                    self.filter, members={k: v for k, v in members.items() if k != who}
                )
            if (labels := labels_after(self.filter.labels, change)) != self.filter.labels:
                self.filter = msgspec.structs.replace(self.filter, labels=labels)
            if (codes := codes_after(self.codes, change)) != self.codes:
                self.codes = codes
                self._set_codes()

    def _set_codes(self) -> None:
        self.filter = msgspec.structs.replace(
            self.filter, options=replace(self.filter.options, codes=owners_of(self.codes))
        )

    def _set_period(self) -> None:
        """Reposts go on for a few rounds after the last. A day is added for time zones."""
        end = self.schedule.begin(self.rounds + 1 + MAX_STEP_ROUNDS) if self.rounds else 2**62
        self.filter = msgspec.structs.replace(self.filter, period=(self.schedule.start_ms - DAY_MS, end + DAY_MS))
