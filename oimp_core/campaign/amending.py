"""The user's changes that hold at once: a decline, a booking, or a new fee, budget or length."""

from .. import money
from ..errors import excerpt
from .bandit import Bandit
from .records import Change
from .terms import LiveTerms


class Refused(Exception):
    """The change cannot hold, and nothing was changed."""


def amend(bandit: Bandit, change: Change, additions: list[Change]) -> None:
    """Applies the change. If the influencer is not on the roster yet, `additions` holds their pending "add"."""
    state = bandit.state
    if change.action == "set":
        return _set(bandit, change, _position(bandit, change) if change.fee and not additions else None)
    for addition in additions:
        if state.after_end:  # places in the roster go by the order of joining
            state.after_end[-1][0].changes.append(addition)
        else:
            bandit.change(addition)
    if state.ended and change.action == "book":
        raise Refused(f"the campaign has ended: {state.ended}. oimp set can reopen it.")
    if change.round != state.round:
        raise Refused(f"round {change.round} closed first. Look at oimp status, and try again.")
    return _decline(bandit, change) if change.action == "decline" else _book(bandit, change)


def _decline(bandit: Bandit, change: Change) -> None:
    state, position = bandit.state, _position(bandit, change)
    own = [booking for booking in state.bookings if booking.influencer == change.influencer]
    if not own:
        raise Refused(f"{excerpt(change.influencer)} has no open booking. oimp status says who has.")
    state.bookings.remove(own[-1])
    if position in state.seeds:  # otherwise the booking was for the last round, and needs no replacement
        state.seeds.remove(position)
        state.declined.append(position)
        bandit.book_best(bandit.score(), 1)


def _book(bandit: Bandit, change: Change) -> None:
    state, terms, position, who = bandit.state, bandit.terms, _position(bandit, change), excerpt(change.influencer)
    fee = change.fee or float(state.fees[position])
    if position in state.seeds:
        raise Refused(f"{who} is booked for round {state.round} already.")
    if not change.fee and position in bandit.without_fee():
        raise Refused(f"{who} has no fee. Give --fee.")
    if position in bandit.capped():
        raise Refused(f"with open bookings, {who} has the {terms.max_plays} plays that max_plays allows.")
    if position in bandit.cooling():
        raise Refused(f"{who} has posted or is booked too recently for the cooldown of {terms.cooldown} rounds.")
    if bandit.budget and fee > bandit.room(bandit.promised):
        left = _shown(bandit, money.add(bandit.budget, -bandit.promised))
        raise Refused(
            f"{who} would cost {_shown(bandit, fee)}, and paid and open bookings leave {left} of the budget. "
            "Raise it with oimp set, or decline someone."
        )
    bandit.book(position, fee, by_user=True)


def _set(bandit: Bandit, change: Change, position: int | None) -> None:
    state = bandit.state
    decided = state.round - bool(state.ended)
    if change.rounds and change.rounds < decided:
        raise Refused(f"round {decided} is decided already. Give --rounds {decided} or more.")
    if change.budget and change.budget < bandit.promised:
        raise Refused(
            f"paid and open bookings come to {_shown(bandit, bandit.promised)}. Give at least that, or decline someone."
        )
    state.budget, state.rounds = change.budget or state.budget, change.rounds or state.rounds
    if position is not None:
        state.fees[position] = change.fee
        bandit.unpriced[:] = [other for other in bandit.unpriced if other != position]
    if not state.ended:  # a seat may have stayed empty for lack of money
        bandit.book_best(bandit.score(), bandit.terms.seeds_per_round - len(state.seeds))


def _position(bandit: Bandit, change: Change) -> int:
    if change.influencer not in bandit.state.roster:
        raise Refused(f"{excerpt(change.influencer)} is not on the roster in this round. oimp status lists who is.")
    return bandit.state.roster.index(change.influencer)


def _shown(bandit: Bandit, amount: float) -> str:
    return money.shown(amount, bandit.terms.currency if isinstance(bandit.terms, LiveTerms) else None)
