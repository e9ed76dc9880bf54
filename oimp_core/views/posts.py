"""All the roster's posts that have been read, whether they count or not. That takes a pass over the journal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from ..campaign.in_memory import InMemory
from ..campaign.records import Booking, PostDetails
from ..campaign.rounds import BEFORE_START
from ..errors import Message, counted
from ..formats.times import iso
from ..ids import MISSING, Ints, distinct, joined, key_of
from ..selection.roster import label
from .deliveries import UNNAMED
from .integrity import has_journal
from .state import CampaignState

COUNTED, IGNORED = "counted", "ignored"
_UNMATCHED = ("no hashtag", "no link", "not among")
_ANY_ROUND = 2**62


class ListedPost(msgspec.Struct, kw_only=True):
    post: str
    influencer: str | None  # None for one that was ignored before it was seen
    handle: str | None
    link: str | None
    time: str | None
    round: int | None
    people: int | None  # who acted on it, whether it counts or not; None if there is no journal to tell
    paid: float
    state: str  # COUNTED, IGNORED, or why it does not count
    versions: list[str] = []  # the later ids of an edited post


@dataclass
class _Seen:
    """What the journal has of one post."""

    text: str
    author: int = MISSING
    published: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    matches: bool = False
    link: str | None = None
    users: list[Ints] = field(default_factory=list)

    def add(self, events: np.ndarray) -> None:
        self.author, self.matches = (
            max(self.author, int(events["author"].max())),
            self.matches or bool(events["match"].any()),
        )
        for times, found in ((self.published, events["published"]), (self.times, events["time"])):
            times += np.sort(found[found != MISSING])[:1].tolist()
        self.users.append(distinct(events["user"]))

    @property
    def time(self) -> int | None:
        return min(self.published or self.times, default=None)


class PostsAndAudiences(NamedTuple):
    listed: list[ListedPost]
    audiences: dict[str, Ints]  # by influencer: the people of their posts that count, and their customers


def posts_of(state: CampaignState) -> list[ListedPost]:
    return posts_and_audiences(state).listed


def posts_and_audiences(state: CampaignState) -> PostsAndAudiences:
    """Oldest first. Those of the open round have the state that they would get if it closed now."""
    reached = defaultdict[str, list[Ints]](list)
    deliveries, schedule, handles = state.deliveries, state.settings.schedule(), state.handles

    def listed(post: str, who: str | None, round: int | None, details: PostDetails, verdict: str) -> ListedPost:
        delivered = deliveries.posts.get(post)
        return ListedPost(
            post=post,
            influencer=who,
            handle=handles.get(who or ""),
            link=details.link or state.link_of(post),
            time=details.time,
            round=round,
            people=None,
            paid=delivered.payment.fee if delivered and delivered.payment else 0,
            state=IGNORED if post in deliveries.ignored else verdict,
        )

    found = {post: listed(post, who or None, None, PostDetails(), IGNORED) for post, who in deliveries.ignored.items()}
    found |= {post: listed(post, *each[1:4], COUNTED) for post, each in deliveries.posts.items()}
    if state.stored_intake and has_journal(state):
        (graph := state.replayed()).preview()
        everyone = [*state.settings.fees, *(each.change.influencer for each in state.changes)]
        names, versions = {key_of(who): who for who in everyone}, graph.rounds.state.versions
        seen, (customers, unposted) = _seen_posts(state, graph), _customers(state, graph)
        later_ids = defaultdict[int, list[str]](list)
        for version, first in sorted(versions.items()):
            later_ids[first] += [str(version)] * (version != first)
        for key, each in seen.items():
            if each.author not in names or (each.text.startswith(UNNAMED) and each.text not in found):
                continue
            entry, time = graph.book.posts.get(key), each.time
            round = entry.round if entry else None if time is None else schedule.round_at(time)
            details = PostDetails(None if time is None else iso(time), each.link)
            verdict = _verdict(state, graph, key, each, names[each.author], round)
            post = found[each.text] = listed(each.text, names[each.author], round, details, verdict)
            users = distinct(joined([*each.users, *customers[key]]))
            users = users[(users != MISSING) & (users != each.author)]
            post.people, post.versions = len(users), later_ids[key]
            reached[names[each.author]] += [users] * (post.state == COUNTED)
        for author, who in names.items():
            reached[who] += (users[users != MISSING] for users in unposted[author])
    audiences = {who: users for who, parts in reached.items() if len(users := distinct(joined(parts)))}
    return PostsAndAudiences(
        sorted(found.values(), key=lambda each: (each.round or 0, each.time or "", each.post)), audiences
    )


def unmatched_posts(state: CampaignState, bookings: Sequence[Booking]) -> Iterator[str]:
    """Tells of those who posted while they were booked, but not in the way that the filter asks for."""
    posts = [each for each in posts_of(state) if each.state.startswith(_UNMATCHED)] if bookings else []
    for who, round in dict.fromkeys((each.influencer, each.round) for each in bookings):
        if own := [each for each in posts if each.influencer == who and (each.round or 0) >= round]:
            text = (
                "{} was booked for round {}, and has {} that cannot pay for it ({}). If you booked {}, "
                "use {oimp posted}."
            )
            which = f"post {own[0].post}" if len(own) == 1 else "one that oimp posts lists"
            yield Message(text, label(who, own[0].handle), round, counted(len(own), "post"), own[0].state, which)


def _seen_posts(state: CampaignState, graph: InMemory) -> dict[int, _Seen]:
    seen: dict[int, _Seen] = {}
    for batch in state.batches():
        events = batch.events[batch.events["post"].argsort()]
        keys, starts = np.unique(events["post"], return_index=True)
        for key, rows in zip(keys.tolist(), np.split(events, starts[1:]), strict=False):
            first = key if key in graph.book.posts else graph.rounds.state.versions.get(key, key)
            each = seen.get(first) or seen.setdefault(first, _Seen(batch.post_ids.get(first, str(first))))
            each.add(rows)
            each.link = each.link or (batch.links or {}).get(key)
    return seen


def _customers(state: CampaignState, graph: InMemory) -> tuple[dict[int, list[Ints]], dict[int, list[Ints]]]:
    """By the key of their post, or else of their influencer. An unnamed post's go to the post that it stood for."""
    found, unposted = defaultdict[int, list[Ints]](list), defaultdict[int, list[Ints]](list)
    deliveries = state.deliveries
    paid_for = zip(deliveries.payments, deliveries.paid_for(deliveries.ignored), strict=True)
    stands_for = {key_of(payment.posts[0]): key_of(post) for payment, post in paid_for if post and payment.by_user}
    orders = graph.book.orders.counted(state.round - 1 if state.ended else _ANY_ROUND)
    for author in distinct(orders["author"]).tolist():
        for entry, users in graph.rounds.by_post(author, orders[orders["author"] == author], graph.book):
            (found[stands_for.get(entry.post, entry.post)] if entry else unposted[author]).append(users)
    return found, unposted


def _verdict(state: CampaignState, graph: InMemory, key: int, seen: _Seen, who: str, round: int | None) -> str:
    entry, wanted = graph.book.posts.get(key), state.filter
    if seen.text in state.deliveries.seen:
        return COUNTED
    if round == 0:
        return "published before the start"
    if who not in state.fees:
        return "its author was removed"
    if not (entry or seen.matches):
        marks = [word for word, given in (("hashtag", wanted.hashtags), ("link", wanted.links)) if given]
        return f"no {' or '.join(marks)}" if marks else "not among the listed posts" if wanted.posts else "no hashtag"
    if not entry or entry.play == BEFORE_START:
        return "published before its author joined"
    return "seen after the end" if state.ended else COUNTED
