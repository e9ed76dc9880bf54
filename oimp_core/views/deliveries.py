"""What the records say was delivered: the campaign's posts, which payment is for which, and what is settled."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from ..campaign.bookings import Settled, without
from ..campaign.records import Amendment, Booking, Change, Outcome, Payment, PostDetails

UNNAMED = "posted-"  # starts the id of a post that the user has reported without one


class Delivered(NamedTuple):
    post: str
    influencer: str
    round: int
    details: PostDetails
    payment: Payment | None


class Deliveries:
    def __init__(self) -> None:
        self.payments: list[Payment] = []
        self.lapsed: list[Booking] = []  # and still unpaid
        self.ignored: dict[str, str] = {}  # post -> influencer
        self.seen: set[str] = set()  # the posts that a closed round has had
        self.details: dict[str, PostDetails] = {}
        self._plays: dict[str, tuple[str, int]] = {}  # post -> (influencer, round)
        self._replaced: set[str] = set()  # posts without an id, for which the user has given one since
        self._settlements: list[tuple[Payment, str]] = []  # each with its time

    def take(self, record: Outcome | Amendment, settled: Settled) -> None:
        vars(self).pop("posts", None)
        for post, details in (record.post_details or {}).items():
            known = self.details.get(post, details)
            self.details[post] = PostDetails(details.time or known.time, details.link or known.link)
        self.payments += settled.paid
        self.lapsed += settled.lapsed
        for each in settled.paid:
            self._plays |= {post: (each.influencer, each.posted_round) for post in each.posts if post not in self.seen}
        if isinstance(record, Outcome):
            for spread in record.spreads + record.late:
                self._plays |= dict.fromkeys(spread.posts, (spread.influencer, spread.round))
                self.seen.update(spread.posts)
        elif record.change and not record.refused:
            self._follow(record.change, record)

    def _follow(self, change: Change, amendment: Amendment) -> None:
        basis, post = change.basis, change.post or ""
        if change.action == "ignore":
            self.ignored[post] = change.influencer
            for payment in amendment.taken_back or ():
                self.payments.remove(payment)
        elif change.action == "posted":
            self.ignored.pop(post, None)
            for payment in basis.payments if basis else ():
                self._plays[post] = payment.influencer, payment.posted_round
                self.payments[self.payments.index(payment)] = replace(payment, posts=[post])
                self._replaced.update(payment.posts)
            self.details.setdefault(post, PostDetails(change.time or None, change.link or None))
        elif change.action == "settle" and basis:
            self._settlements += ((payment, change.time or "") for payment in basis.payments)
        elif change.action == "remove":
            self.lapsed = [each for each in self.lapsed if each.influencer != change.influencer]
        if change.action in ("posted", "decline") and basis and basis.booking:
            self.lapsed = without(self.lapsed, [basis.booking])

    @cached_property
    def posts(self) -> dict[str, Delivered]:
        """Those that count. One that was reported without an id gives way to the post that it stood for."""
        paid_for = self.paid_for(self.ignored)
        paid = {post: payment for payment, post in zip(self.payments, paid_for, strict=True) if post}
        replaced = {each.posts[0] for each in self.payments if _is_unnamed(each)} - paid.keys() | self._replaced
        return {
            post: Delivered(post, who, round, self.details.get(post, PostDetails()), paid.get(post))
            for post, (who, round) in self._plays.items()
            if post not in self.ignored and post not in replaced
        }

    def paid_for(self, ignored: Collection[str]) -> list[str | None]:
        """The one post of each payment, or None if these ignored posts leave it none.

        A payment is for a play, and so moves to another post of the same round, unless the user has named its post.
        """
        free: dict[tuple[str, int], list[str]] = {}
        by_hand = {each.posts[0] for each in self.payments if each.by_user} | self._replaced
        for post, play in self._plays.items():
            if post not in ignored and post not in by_hand:
                free.setdefault(play, []).append(post)
        found: list[str | None] = [None] * len(self.payments)
        for at, payment in sorted(enumerate(self.payments), key=lambda each: bool(each[1].by_user)):
            own = next(iter(payment.posts), "")
            others = free.get(self._plays.get(own, ("", 0)), [])
            if payment.by_user and own in ignored:
                continue
            if others and (not payment.by_user or _is_unnamed(payment)):
                found[at] = others.pop(0)
            elif payment.by_user:
                found[at] = own
        return found

    def unpaid(self) -> list[Delivered]:
        """The posts that may be what a lapsed booking asked for."""
        since = {each.influencer: each.round for each in sorted(self.lapsed, key=lambda each: -each.round)}
        return [
            each
            for each in (self.posts.values() if since else ())
            if not each.payment and each.round >= since.get(each.influencer, each.round + 1)
        ]

    def unnamed(self, who: str) -> list[Delivered]:
        """Their paid posts that still lack an id."""
        return [
            each
            for each in self.posts.values()
            if each.influencer == who and each.payment and each.post.startswith(UNNAMED)
        ]

    def last_plays(self, ignoring: Collection[str] = ()) -> dict[str, int]:
        """The round of each one's latest post."""
        posts = sorted((each for each in self.posts.values() if each.post not in ignoring), key=lambda each: each.round)
        return {each.influencer: each.round for each in posts}

    def settled(self) -> tuple[list[str | None], list[tuple[Payment, str]]]:
        """When each payment was settled, and the settlements whose payments have been taken back since.

        A settlement goes with the booking, so that no fee is owed twice if another post pays that booking.
        """
        left: dict[Booking, list[tuple[Payment, str]]] = {}
        for each in self._settlements:
            left.setdefault(each[0].booking, []).append(each)
        times = [own.pop(0)[1] if (own := left.get(each.booking)) else None for each in self.payments]
        return times, [each for own in left.values() for each in own]

    def rows(self) -> Iterator[tuple[Payment, Sequence[str], str | None]]:
        """Each payment with its posts, the paid one first, and when it was settled."""
        paid_for = self.paid_for(self.ignored)
        taken = {*paid_for, *self.ignored}
        for payment, post, time in zip(self.payments, paid_for, self.settled()[0], strict=True):
            others = [each for each in payment.posts if each not in taken and not payment.by_user]
            yield payment, [post, *others] if post else others, time


def _is_unnamed(payment: Payment) -> bool:
    return bool(payment.by_user) and payment.posts[0].startswith(UNNAMED)
