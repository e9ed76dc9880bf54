"""Puts events into plays and rounds, by their event times alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from ..formats.events import UNKNOWN
from ..formats.times import iso
from ..ids import MISSING, Ints, distinct, joined, key_of, shard_of, stable_order
from ..logs.orders import latest_posts
from .held import MAX_ROWS, Held, Parcel, doubtful, merged
from .ledger import play_id
from .messages import Batch, Play, RoundFacts, Slice
from .order_book import OrderBook
from .records import Change, PostDetails, Sales
from .terms import Schedule, Terms

MAX_WAITING = 100_000  # events whose post is not known to be a campaign post
WAIT_ROUNDS = 3
_NEVER = 2**62
BEFORE_START = 0  # in place of the play of a post that is older than the campaign, or than its author's place in it


class PostEntry(msgspec.Struct, array_like=True):
    post: int
    author: int
    round: int
    play: int
    time: int = MISSING


@dataclass
class PostBook:
    """The campaign's posts. Each stays with the play that it was first given to."""

    posts: dict[int, PostEntry] = field(default_factory=dict)
    plays: dict[tuple[int, int], int] = field(default_factory=dict)  # (author, round) -> play
    play_counts: dict[int, int] = field(default_factory=dict)
    orders: OrderBook = field(default_factory=OrderBook)

    @classmethod
    def of(cls, entries: Iterable[PostEntry], orders: Iterable[np.ndarray]) -> "PostBook":
        book = cls(orders=OrderBook(orders))
        for entry in entries:
            book.add(entry)
        return book

    def add(self, entry: PostEntry) -> None:
        self.posts[entry.post] = entry
        if entry.play != BEFORE_START and (entry.author, entry.round) not in self.plays:
            self.plays[entry.author, entry.round] = entry.play
            self.play_counts[entry.author] = self.play_counts.get(entry.author, 0) + 1


class RoundsState(msgspec.Struct):
    closed: int = -1  # round 0, which is empty, closes with the first batch
    marks: dict[int, int] = {}  # partition -> the last round that it has completed
    changes: list[Change] = []
    doubtful: int = 0  # held events that may belong to no campaign post
    dropped: dict[str, int] = {}
    amendments: int = 0
    rounds: int = 0  # the most that the user has set
    versions: dict[int, int] = {}
    ignored: set[int] = set()  # posts
    removed: dict[int, int] = {}  # influencer -> the round from which they are on the roster again
    gives_details: bool = False  # of posts

    @property
    def turns(self) -> int:
        return self.closed + 1 + self.amendments


class Member(NamedTuple):
    influencer: str
    position: int
    since: int  # their first round


@dataclass
class Turn:
    """A round that has closed, or an amendment that came after it."""

    number: int  # of the round
    amendments: int  # so far
    spreads: dict[int, Ints]
    facts: RoundFacts
    new_posts: list[PostEntry]

    def slices(self, campaign: str, shards: int) -> Iterator[Slice]:
        """Every shard gets at least one slice, since the next stage counts them."""
        by_shard = {play: _split(users, shards) for play, users in sorted(self.spreads.items())}
        for shard in range(shards):
            parts: list[dict[int, Ints]] = [{}]
            room = MAX_ROWS
            for play, (everyone, starts) in by_shard.items():
                users = everyone[starts[shard] : starts[shard + 1]]
                while len(users):
                    if not room:
                        parts.append({})
                        room = MAX_ROWS
                    parts[-1][play], users = users[:room], users[room:]
                    room -= len(parts[-1][play])
            for part, spreads in enumerate(parts):
                yield Slice(
                    campaign=campaign,
                    round=self.number,
                    shard=shard,
                    shards=shards,
                    part=part,
                    parts=len(parts),
                    spreads=spreads,
                    facts=self.facts if shard == part == 0 else None,
                    amendments=self.amendments,
                )


@dataclass
class Rounds:
    """The rules of live rounds. The caller stores `state`, the held events, the new posts and the changed orders."""

    terms: Terms
    schedule: Schedule
    state: RoundsState

    def take_orders(self, batch: Batch, book: PostBook) -> None:
        """Call this before `take`, for a batch that has orders."""
        assert batch.orders is not None
        orders = batch.orders.copy()
        orders["due"] = self._due(np.where(orders["time"] == UNKNOWN, MISSING, orders["time"]), batch)
        book.orders.add(orders)

    def take(self, batch: Batch) -> list[Parcel]:
        """Note a partition's next batch."""
        state, events = self.state, batch.events
        completed, due = state.marks.get(batch.partition, 0), self._due(events["time"], batch)
        # The open round is already decided, so a change starts in the next round at the earliest.
        changes = [msgspec.structs.replace(change, round=max(change.round, completed + 2)) for change in batch.changes]
        state.changes += changes
        for change in changes:
            if change.action == "add" and key_of(change.influencer) in state.removed:
                state.removed[key_of(change.influencer)] = change.round
        state.versions |= batch.versions
        state.gives_details |= batch.links is not None
        state.rounds = max([state.rounds, *(change.rounds or 0 for change in batch.amendments.values())])
        state.marks[batch.partition] = max(completed, self.schedule.closed_at(batch.event_time))
        state.doubtful += int(np.count_nonzero(doubtful(events)))
        return list(Held(events, due, batch.post_ids, batch.links or {}).parcels())

    def _due(self, times: Ints, batch: Batch) -> Ints:
        """An event is due in the round of its time, or in its partition's open one."""
        rounds = (np.maximum(times, self.schedule.start_ms) - self.schedule.start_ms) // self.schedule.length_ms + 1
        due: Ints = np.maximum(rounds, self.state.marks.get(batch.partition, 0) + 1)
        return due

    def last_complete(self, partitions: int) -> int:
        complete = min(self.state.marks.get(partition, 0) for partition in range(partitions))
        # One round more than the campaign has, in which its last bookings are paid or lapse.
        return min(complete, max(self.terms.rounds, self.state.rounds) + 1) if self.terms.rounds else complete

    def amend(self, batch: Batch) -> Iterator[Turn]:
        """Call this after `close`. An influencer who was added for a later round joins now if they are booked."""
        state = self.state
        for number, change in sorted(batch.amendments.items()):
            facts, now = RoundFacts(amendment=change, change_number=number), state.closed + 1
            if change.addition:
                state.changes.append(msgspec.structs.replace(change.addition, round=now + 1))
            for at, earlier in enumerate(state.changes):
                if (earlier.action, earlier.influencer) == ("add", change.influencer) and earlier.round > now:
                    if change.action in ("book", "package", "remove"):
                        state.changes.append(msgspec.structs.replace(state.changes.pop(at), round=now))
                        facts.changes = state.changes[-1:]
                        if key_of(change.influencer) in state.removed:
                            state.removed[key_of(change.influencer)] = now
                    elif change.fee:
                        state.changes[at] = msgspec.structs.replace(earlier, fee=change.fee)
                        facts.changes = [state.changes[at]]
                    break
            if change.action == "remove":
                state.removed[key_of(change.influencer)] = _NEVER
            elif change.post and change.action in ("ignore", "posted"):
                (state.ignored.add if change.action == "ignore" else state.ignored.discard)(key_of(change.post))
            if change.action == "posted" and change.basis:
                state.ignored.update(key_of(each.posts[0]) for each in change.basis.payments)
            state.amendments += 1
            yield Turn(state.closed, state.amendments, {}, facts, [])

    @property
    def crowded(self) -> bool:
        return self.state.doubtful > 2 * MAX_WAITING

    def close(self, parcels: list[Parcel], book: PostBook, last: int) -> Iterator[Turn]:
        """Close the rounds up to `last`, one at a time. Afterwards `parcels` holds what is still to be held."""
        parcels.sort(key=lambda parcel: -parcel.due)
        waiting = merged([])
        for round in range(self.state.closed + 1, last + 1):
            due = [waiting]
            while parcels and parcels[-1].due <= round:
                due.append(parcels.pop().open())
            closed, waiting = self._close_one(round, merged(due), book)
            self.state.closed = round
            yield closed
        in_doubt = merged([waiting, *(parcel.open() for parcel in parcels if not parcel.certain_posts)])
        parcels[:] = [parcel for parcel in parcels if parcel.certain_posts]
        certain = {post for parcel in parcels for post in parcel.certain_posts}
        parcels += self._trimmed(in_doubt, certain, book).parcels()

    def preview(self, parcels: list[Parcel], book: PostBook) -> None:
        """Enter all that is held in the book, as if its rounds closed. The rounds cannot go on afterwards."""
        dues = [*(parcel.due for parcel in parcels), int(book.orders.rows["due"].max(initial=0))]
        self._close_one(max(self.state.closed + 1, *dues), merged(parcel.open() for parcel in parcels), book)

    def _close_one(self, round: int, held: Held, book: PostBook) -> tuple[Turn, Held]:
        events = held.events
        for version in self.state.versions.keys() & events["post"].tolist() if self.state.versions else ():
            if version not in book.posts:  # or else it has its play already
                events["post"][events["post"] == version] = self.state.versions[version]
        order = np.argsort(events["post"], kind="stable")
        posts, starts = np.unique(events["post"][order], return_index=True)
        groups = dict(zip(posts.tolist(), np.split(order, starts[1:]), strict=False))
        members = self.members(round)
        new_posts = self._admit(round, events, groups, book, members)
        fresh, details = {entry.post for entry in new_posts}, {}
        plays: dict[int, Play] = {}
        users: dict[int, list[Ints]] = {}
        waits = np.ones(len(events), bool)
        for post, rows in groups.items():
            entry = book.posts.get(post)
            if post in self.state.ignored or (entry and entry.author not in members):
                waits[rows] = False
                self._drop("ignored_posts", len(rows))
                continue
            if entry is None:
                continue
            waits[rows] = False
            if entry.play == BEFORE_START:
                self._drop("before_start", len(rows))
                continue
            play = plays.setdefault(entry.play, Play(entry.play, entry.round, []))
            if post in fresh:
                play.posts.append(held.post_ids.get(post, str(post)))
                details[play.posts[-1]] = PostDetails(
                    None if entry.time == MISSING else iso(entry.time), held.links.get(post)
                )
            found = events["user"][rows]
            users.setdefault(entry.play, []).append(found[(found != MISSING) & (found != entry.author)])
        expired = waits & (held.due <= round - WAIT_ROUNDS)
        self._give_up(events[expired])
        waiting = held.where(waits & ~expired)
        uncounted = dict(self.state.dropped)
        reasons, sales = _reasons(waiting.events), None
        if len(book.orders.rows):
            for play, customers in self._credit_orders(round, book, members):
                plays.setdefault(play.id, play)
                users.setdefault(play.id, []).append(customers[customers != MISSING])
            reasons, sales = reasons | book.orders.uncounted(round, self.schedule.start_ms), self.sales(book, round)
        for reason, count in reasons.items():
            uncounted[reason] = uncounted.get(reason, 0) + count
        facts = RoundFacts(
            plays=[plays[play] for play in sorted(plays)],
            changes=[change for change in self.state.changes if change.round == round + 1],
            uncounted={reason: count for reason, count in sorted(uncounted.items()) if count},
            details=details if self.state.gives_details else {},
            sales=sales,
        )
        spreads = {play: distinct(joined(parts)) for play, parts in users.items()}
        return Turn(round, self.state.amendments, spreads, facts, new_posts), waiting

    def _credit_orders(self, round: int, book: PostBook, members: dict[int, Member]) -> Iterator[tuple[Play, Ints]]:
        since = {key: self.schedule.begin(member.since) for key, member in members.items()}
        for author, orders in book.orders.count(round, since):
            for entry, customers in self.by_post(author, orders, book):
                unposted = Play(play_id(members[author].position, 0), round, [])
                yield Play(entry.play, entry.round, []) if entry else unposted, customers

    def by_post(self, author: int, orders: np.ndarray, book: PostBook) -> Iterator[tuple[PostEntry | None, Ints]]:
        """The customers of one author's orders, under the latest post before each order."""
        own = (each for each in book.posts.values() if each.author == author and each.play != BEFORE_START)
        posts = sorted(
            (max(each.time, self.schedule.begin(each.round)), each.post)
            for each in own
            if each.post not in self.state.ignored
        )
        places = latest_posts(np.array([time for time, _ in posts], np.int64), orders["time"])
        for place in distinct(places).tolist():
            yield book.posts[posts[place][1]] if place >= 0 else None, orders["user"][places == place]

    def sales(self, book: PostBook, round: int) -> dict[str, Sales]:
        """Of the orders that were counted up to that round."""
        names = {key_of(who): who for who in (*self.terms.roster, *(each.influencer for each in self.state.changes))}
        return dict(sorted((names[key], sales) for key, sales in book.orders.sales(round).items() if key in names))

    def _admit(
        self, round: int, events: np.ndarray, groups: dict[int, Ints], book: PostBook, members: dict[int, Member]
    ) -> list[PostEntry]:
        """Enter the posts that these events show to be campaign posts."""
        found = []
        for post in distinct(events["post"][events["author"] != MISSING]).tolist():
            if post in book.posts or post in self.state.ignored:
                continue
            rows = events[groups[post]]
            if (author := _least(rows["author"])) not in members or not rows["match"].any():
                continue
            time = _least(rows["published"])
            time = _least(rows["time"]) if time == MISSING else time
            published = round if time == MISSING else self.schedule.round_at(time)
            if published <= round:
                found.append((published, post, author, time))
        entries = []
        for published, post, author, time in sorted(found):
            _, position, since = members[author]
            play = book.plays.get((author, published)) or play_id(position, book.play_counts.get(author, 0) + 1)
            entries.append(PostEntry(post, author, published, play if published >= since else BEFORE_START, time))
            book.add(entries[-1])
        return entries

    def members(self, round: int) -> dict[int, Member]:
        """All who are on the roster in this round, by their keys."""
        members = {key_of(who): Member(who, position, 1) for position, who in enumerate(self.terms.roster)}
        for change in sorted(self.state.changes, key=lambda change: change.round):
            if change.action == "add" and change.round <= round:
                members.setdefault(key_of(change.influencer), Member(change.influencer, len(members), change.round))
        for key in self.state.removed.keys() & members.keys():
            member = members.pop(key)
            members |= {key: member._replace(since=since)} if (since := self.state.removed[key]) <= round else {}
        return members

    def _trimmed(self, held: Held, certain: set[int], book: PostBook) -> Held:
        """Keep at most MAX_WAITING doubtful events: first the unattributed, and of those the newest."""
        events = held.events
        unknown = np.flatnonzero([post not in certain and post not in book.posts for post in events["post"].tolist()])
        rows = events[unknown]
        surplus = unknown[np.lexsort((rows["user"], rows["time"], rows["author"] == MISSING))][:-MAX_WAITING]
        self._give_up(events[surplus])
        self.state.doubtful = len(unknown) - len(surplus)
        keep = np.ones(len(events), bool)
        keep[surplus] = False
        return held.where(keep)

    def _give_up(self, events: np.ndarray) -> None:
        for reason, count in _reasons(events).items():
            self._drop(reason, count)

    def _drop(self, reason: str, count: int) -> None:
        self.state.dropped[reason] = self.state.dropped.get(reason, 0) + count


def _split(users: Ints, shards: int) -> tuple[Ints, list[int]]:
    """The users in the order of their shards, and where each shard's begin."""
    homes = shard_of(users, shards)
    return users[stable_order(homes)], [0, *np.bincount(homes, minlength=shards).cumsum().tolist()]


def _reasons(events: np.ndarray) -> dict[str, int]:
    unattributed = int(np.count_nonzero(events["author"] == MISSING))
    return {"unattributed": unattributed, "not_campaign_posts": len(events) - unattributed}


def _least(values: Ints) -> int:
    known = values[values != MISSING]
    return int(known.min()) if len(known) else MISSING
