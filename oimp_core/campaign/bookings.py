"""Which post pays which booking, and what a package is made of."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .. import money
from .records import UNBOOKED, Booking, Payment


class Posted(NamedTuple):
    """A play that has just been seen."""

    position: int
    round: int  # in which it was published
    posts: list[str]


class Settled(NamedTuple):
    paid: list[Payment]
    lapsed: list[Booking]
    open: list[Booking]


def settle(
    bookings: Sequence[Booking], plays: Sequence[Posted], roster: Sequence[str], closing: int, *, is_last: bool = False
) -> Settled:
    """A play pays its own round's booking, or else that of the round before, or else a package's oldest.

    A booking gets two rounds to be paid. One of a package stays open until the settlement that `is_last`.
    """
    unpaid, paid = dict(enumerate(bookings)), []
    places: dict[str, list[int]] = {}
    for at, booking in unpaid.items():
        places.setdefault(booking.influencer, []).append(at)
    for position, round, posts in sorted(plays):
        own = [at for at in places.get(roster[position], ()) if at in unpaid and unpaid[at].round <= round]
        single = [at for at in own if not unpaid[at].package and unpaid[at].round >= round - 1]
        single.sort(key=lambda at: -unpaid[at].round)
        if fitting := single or sorted((at for at in own if unpaid[at].package), key=lambda at: unpaid[at].round):
            booking = unpaid.pop(fitting[0])
            paid.append(Payment(booking.influencer, booking.round, booking.fee, posts, round, booking.package))
    settled = Settled(paid, [], [])
    for booking in unpaid.values():
        (settled.open if booking.round >= closing or (booking.package and not is_last) else settled.lapsed).append(
            booking
        )
    return settled


def package(influencer: str, posts: int, price: float) -> list[Booking]:
    shares = enumerate(money.split(price, posts), 1)
    return [Booking(influencer, UNBOOKED, fee, True, (nth, posts)) for nth, fee in shares]


def without(bookings: Iterable[Booking], others: Iterable[Booking]) -> list[Booking]:
    """Each of the others takes away one equal booking, since two bookings of one person can be alike."""
    left, kept = Counter(others), []
    for booking in bookings:
        left[booking] -= 1
        kept += [booking] * (left[booking] < 0)
    return kept
