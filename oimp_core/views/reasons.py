"""Why someone is asked, in money and people."""

from .. import money
from ..campaign.records import Booking
from ..errors import counted
from ..selection.roster import name_of
from .status import Standing, Status


def why_asked(status: Status, booking: Booking) -> str:
    """For a booking of the open round."""
    seed = next(seed for seed in status.seeds if seed.influencer == booking.influencer)
    if booking.package:
        return "this is post {} of the {} that were booked together".format(*booking.package)
    if booking.by_user:
        return "you booked them"
    if seed.estimate is None or seed.index is None:
        return "they have not been tried yet"
    if all(standing.estimate is None for standing in status.influencers) and not seed.estimate:
        return "the campaign's policy picked them, and it makes no estimates"
    known = f"their {counted(seed.plays, 'post')} so far" if seed.plays else "their old posts"
    expected = f"by {known}, expect about {_count(seed.estimate)} new people{_each(status, booking.fee, seed.estimate)}"
    rival, for_the_money = _best_of_the_rest(status, booking), " for the money" * status.has_fees
    if not rival or _value(status, rival) <= seed.estimate / booking.fee:
        return f"{expected}. No one else who is free is expected to bring more{for_the_money}"
    name, fee = name_of(rival.influencer, status.handles.get(rival.influencer)), status.fees[rival.influencer] or 1
    price = f" for {money.shown(fee, status.currency)}" * status.has_fees
    doubt = "less is known of this one" if seed.plays < rival.plays else "the estimates are rough"
    return (
        f"{expected}. {name} is expected to bring {_count(rival.estimate or 0)}{price}"
        f"{_each(status, fee, rival.estimate or 0)}. But {doubt}, and a good post could bring {_count(seed.index)}"
        f"{_each(status, booking.fee, seed.index)}. Asking is how to find out"
    )


def _best_of_the_rest(status: Status, booking: Booking) -> Standing | None:
    """By the estimate for the money, among those who could have been booked in this one's place."""
    busy = {each.influencer for each in status.bookings + status.reserved} | {*status.declined, *status.ask}
    room = money.add(status.budget, booking.fee, -status.spent, -status.committed) if status.budget else float("inf")
    free = [
        each
        for each in status.influencers
        if each.state == "active" and each.estimate and each.influencer not in busy
        if (fee := status.fees.get(each.influencer) or (not status.has_fees)) and fee <= room
    ]
    return max(free, key=lambda each: _value(status, each), default=None)


def _value(status: Status, standing: Standing) -> float:
    return (standing.estimate or 0) / (status.fees[standing.influencer] or 1)


def _count(people: float) -> str:
    return f"{people:,.{int(people < 10)}f}"


def _each(status: Status, fee: float, people: float) -> str:
    return f" ({money.shown(money.roughly(fee / people), status.currency)} each)" if status.has_fees and people else ""
