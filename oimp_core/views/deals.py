"""Each booking that a campaign has made, and what has become of it."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ..campaign.bookings import Posted, settle
from ..campaign.records import UNBOOKED, Booking
from .posts import COUNTED, IGNORED, ListedPost
from .state import CampaignState

DealState = Literal["asked", "later", "seen", "owed", "settled", "declined", "lapsed"]


class Deal(NamedTuple):
    booking: Booking
    state: DealState  # "later" is a package's post that has no round yet; "seen" is owed once its round closes
    post: str | None = None  # that pays it; for one that is asked or lapsed, a post of theirs that does not
    settled_on: str | None = None
    round: int = 0  # in which it came to this state, at the earliest


def deals_of(state: CampaignState, posts: Sequence[ListedPost] = ()) -> list[Deal]:
    """The open ones first, and then the latest. Without `posts`, nothing is known of the open round's."""
    unpaid = {each.influencer: each.post for each in state.deliveries.unpaid()}
    past = [Deal(each, "lapsed", unpaid.get(each.influencer), round=each.round + 1) for each in state.deliveries.lapsed]
    for payment, paid_for, settled in state.deliveries.rows():
        post, round = next(iter(paid_for), None), max(payment.round, payment.posted_round)
        past.append(Deal(payment.booking, "settled" if settled else "owed", post, settled, round))
    for amendment in state.amendments:
        if amendment.change and amendment.change.action == "decline":
            past += (
                Deal(each, "declined", round=amendment.round) for each in amendment.cancelled if each.round != UNBOOKED
            )
    later = (Deal(each, "later", round=state.round) for each in state.reserved)
    return [*_open_deals(state, posts), *later, *sorted(past, key=lambda each: -each.round)]


def _open_deals(state: CampaignState, posts: Sequence[ListedPost]) -> Iterator[Deal]:
    known = state.deliveries.seen | state.deliveries.posts.keys()
    reported = {(each.influencer, each.posted_round) for each in state.payments if each.by_user}
    new = [each for each in posts if each.post not in known and (each.influencer, each.round) not in reported]
    for booking, post in paying(state.bookings, new):
        own = (each for each in new if each.influencer == booking.influencer and (each.round or 0) >= booking.round)
        other = next((each.post for each in own if each.state not in (COUNTED, IGNORED)), None)
        yield Deal(booking, "seen" if post else "asked", post or other, round=state.round)


def paying(bookings: Sequence[Booking], new: Sequence[ListedPost]) -> Iterator[tuple[Booking, str | None]]:
    """Each with the post that would pay it when the round closes."""
    plays = {(each.influencer or "", each.round or 0): each.post for each in reversed(new) if each.state == COUNTED}
    roster = sorted({who for who, _ in plays})
    posted = [Posted(roster.index(who), round, [post]) for (who, round), post in plays.items()]
    payments = settle(bookings, posted, roster, 0).paid
    for booking in sorted(bookings, key=lambda each: -each.round):
        own = (each for each in payments if replace(each.booking, by_user=booking.by_user) == booking)
        yield booking, payments.pop(payments.index(payment)).posts[0] if (payment := next(own, None)) else None
