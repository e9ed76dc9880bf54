"""Whom the campaign has promised money, and when it is owed."""

from collections.abc import Sequence
from typing import NamedTuple

from .records import Booking, Payment


class Posted(NamedTuple):
    """A play that has just been seen."""

    position: int
    round: int  # in which it was published
    posts: list[str]


class Settled(NamedTuple):
    paid: list[Payment]
    lapsed: list[Booking]
    open: list[Booking]


def settle(bookings: Sequence[Booking], plays: Sequence[Posted], roster: Sequence[str], closing: int) -> Settled:
    """A play pays its own round's booking, or else that of the round before. A booking gets two rounds to be paid."""
    unpaid, paid = {(booking.influencer, booking.round): booking for booking in bookings}, []
    for position, round, posts in sorted(plays):
        who = roster[position]
        if booking := unpaid.pop((who, round), None) or unpaid.pop((who, round - 1), None):
            paid.append(Payment(who, booking.round, booking.fee, posts, round))
    left = unpaid.values()
    return Settled(paid, [b for b in left if b.round < closing], [b for b in left if b.round >= closing])
