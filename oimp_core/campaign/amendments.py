"""The rules of the changes that hold at once. Each checks before it changes anything."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import UNSET

from .. import money
from ..errors import InputError, Message
from .bandit import Bandit
from .bookings import package, without
from .records import UNBOOKED, Basis, Booking, Change, Payment
from .terms import LiveTerms

Keys = dict[str, Any]  # of the `Amendment`, beyond those that follow from the bookings
_MOVED_ON = Message(
    "the campaign changed while this was being done. If no job is running, use {oimp run}. Then try again."
)


class Refused(InputError):
    """The change cannot hold, and nothing was changed."""


def has_ended(why: str) -> Refused:
    return Refused(Message("the campaign has ended: {}. {oimp set} can reopen it.", why))


def amend(bandit: Bandit, change: Change, additions: list[Change]) -> Keys:
    """Applies the change, or raises why it cannot hold. `additions` holds the influencer's pending "add", if any."""
    state = bandit.state
    if change.basis and (change.round, change.basis.amendments + 1) != (state.round, state.amendments):
        raise Refused(_MOVED_ON)
    if change.action == "set":
        _set(bandit, change, _position(bandit, change) if change.fee and not additions else None)
        keys = None
    else:
        for addition in additions:
            if state.after_end:  # places in the roster go by the order of joining
                state.after_end[-1][0].changes.append(addition)
            else:
                bandit.change(addition)
        if state.ended and change.action in ("book", "package", "remove"):
            raise has_ended(state.ended)
        if change.round != state.round and change.action != "remove":
            raise Refused(Message("round {} closed first. Look at {oimp status}, and try again.", change.round))
        keys = _RULES[change.action](bandit, change)
    state.currency = state.currency or change.currency or None
    return keys or {}


def _decline(bandit: Bandit, change: Change) -> None:
    own = _unpaid_of(bandit, change)
    if change.basis and (named := change.basis.booking):
        own = [named] * (named in own)  # or else it has lapsed, and only the records know of it
    elif not own:
        raise Refused(Message("{:influencer} has no open booking. {oimp status} says who has.", change.influencer))
    if latest := _latest(own):
        _cancel(
            bandit,
            change,
            [each for each in _unpaid_of(bandit, change) if each.package] if latest.package else [latest],
        )


def _remove(bandit: Bandit, change: Change) -> None:
    bandit.state.removed.append(_position(bandit, change))
    _cancel(bandit, change, _unpaid_of(bandit, change))


def _cancel(bandit: Bandit, change: Change, bookings: list[Booking]) -> None:
    state, position = bandit.state, _position(bandit, change)
    _drop(bandit, bookings)
    if any(each.round == state.round for each in bookings) and position in state.seeds:
        state.seeds.remove(position)  # an earlier round's booking needs no replacement
        state.declined.append(position)
        has_room = change.action == "decline" or len(state.seeds) < bandit.terms.seeds_per_round
        bandit.book_best(bandit.score(), int(has_room))


def _book(bandit: Bandit, change: Change) -> None:
    state, position, who = bandit.state, _position(bandit, change), change.influencer
    fee = float(state.fees[position]) if change.fee is None else change.fee
    if any(each.round == state.round for each in _unpaid_of(bandit, change)):
        raise Refused(Message("{:influencer} is booked for round {} already.", who, state.round))
    if change.fee is None and position in bandit.without_fee():
        raise Refused(Message("{:influencer} has no fee. Give {--fee}.", who))
    if position in bandit.capped():
        text = "with open bookings, {:influencer} has the {} plays that max_plays allows."
        raise Refused(Message(text, who, bandit.max_plays))
    if position in bandit.cooling():
        text = "{:influencer} has posted or is booked too recently for the cooldown of {} rounds."
        raise Refused(Message(text, who, bandit.cooldown))
    _require_room(bandit, change, fee, [])
    bandit.book(position, Booking(who, state.round, fee, by_user=True))


def _package(bandit: Bandit, change: Change) -> None:
    """It takes the place of the unpaid rest of their package, or else of their latest open booking."""
    state, position, own = bandit.state, _position(bandit, change), _unpaid_of(bandit, change)
    assert change.posts
    assert change.fee is not None
    replaced = [each for each in own if each.package] or list(filter(None, [_latest(own)]))
    if (most := bandit.plays_left()[position] + len(replaced)) < change.posts:
        text = "with their other posts and bookings, max_plays leaves {:influencer} {} more. Raise it with {oimp set}."
        raise Refused(Message(text, change.influencer, max(int(most), 0)))
    _require_room(bandit, change, change.fee, replaced)
    _drop(bandit, replaced)
    rounds, shares = (
        sorted(each.round for each in replaced if each.round),
        package(change.influencer, change.posts, change.fee),
    )
    state.bookings += [msgspec.structs.replace(each, round=round) for each, round in zip(shares, rounds, strict=False)]
    state.reserved += shares[len(rounds) :]
    if state.round in rounds[len(shares) :]:
        state.seeds.remove(position)
    bandit.book_packages()


def _price(bandit: Bandit, change: Change) -> None:
    bookings, booking = bandit.state.bookings, _basis(change).booking
    assert booking
    assert change.fee is not None
    _require_room(bandit, change, change.fee, [booking])
    bookings[bookings.index(booking)] = msgspec.structs.replace(booking, fee=change.fee)


def _posted(bandit: Bandit, change: Change) -> Keys:
    """Without a booking, it only puts the post in the place of one that was paid for without an id."""
    state, basis, position = bandit.state, _basis(change), _position(bandit, change)
    assert basis.play is not None
    assert change.post
    if not (booking := basis.booking):
        if state.confirmed.pop(basis.payments[0].posts[0], None) is not None:
            state.confirmed[change.post] = position
        return {}
    held, fee = [booking] * (booking in bandit.unpaid), booking.fee if change.fee is None else change.fee
    _require_room(bandit, change, fee, held)  # a lapsed booking holds no money
    _drop(bandit, held)
    state.spent = money.add(state.spent, fee)
    if not basis.is_seen:
        state.confirmed[change.post] = position
    state.void = [each for each in state.void if each != (position, basis.play)]
    _cool_anew(bandit, basis)
    round = state.round if booking.round == UNBOOKED else booking.round
    return {"payments": [Payment(booking.influencer, round, fee, [change.post], basis.play, booking.package, True)]}


def _ignore(bandit: Bandit, change: Change) -> Keys:
    """The booking that the post had paid is open again, unless its time is up."""
    state, basis, lapsed = bandit.state, _basis(change), []
    state.confirmed.pop(change.post or "", None)
    for payment in basis.payments:
        state.spent = money.add(state.spent, -payment.fee)
        if not state.after_end and (payment.package or payment.round >= state.round - 1):
            state.bookings = sorted([*state.bookings, payment.booking], key=lambda each: each.round)
        else:
            lapsed.append(payment.booking)
    if basis.empties_play and basis.play:
        state.void.append((_position(bandit, change), basis.play))
    _cool_anew(bandit, basis)
    return {"taken_back": basis.payments or UNSET, "lapsed": lapsed}


def _set(bandit: Bandit, change: Change, position: int | None) -> None:
    state = bandit.state
    decided = state.round - bool(state.ended)
    if change.rounds and change.rounds < decided:
        raise Refused(Message("round {} is decided already. Give {--rounds} {} or more.", decided, decided))
    if change.budget and change.budget < bandit.promised:
        promised = _shown(bandit, change, bandit.promised)
        raise Refused(Message("paid and open bookings come to {}. Give at least that, or decline someone.", promised))
    state.budget, state.rounds = change.budget or state.budget, change.rounds or state.rounds
    state.max_plays, state.is_stopped = change.max_plays or state.max_plays, state.is_stopped and not change.rounds
    if change.cooldown is not UNSET:
        state.cooldown = change.cooldown
        _cool_anew(bandit, _basis(change))
    if position is not None:
        bandit.set_fee(position, change.fee)
    if not state.ended:  # a place may have stayed empty for lack of money
        bandit.fill_round(bandit.score())


_RULES: dict[str, Callable[[Bandit, Change], Keys | None]] = {
    "decline": _decline,
    "remove": _remove,
    "book": _book,
    "package": _package,
    "price": _price,
    "posted": _posted,
    "ignore": _ignore,
    "settle": lambda *_: None,  # it moves no money that the bandit knows of
}


def _cool_anew(bandit: Bandit, basis: Basis) -> None:
    state = bandit.state
    for who, round in basis.last_plays.items():
        state.cooling_until.pop(position := state.roster.index(who), None)
        if round and round + bandit.cooldown >= state.round:
            state.cooling_until[position] = round + bandit.cooldown


def _require_room(bandit: Bandit, change: Change, fee: float, replaced: list[Booking]) -> None:
    taken = money.add(bandit.promised, *(-each.fee for each in replaced))
    if bandit.budget and fee > bandit.room(taken):
        cost, left = (_shown(bandit, change, each) for each in (fee, money.add(bandit.budget, -taken)))
        text = "{:influencer} would cost {}, and paid and open bookings leave {} of the budget. "
        raise Refused(Message(text + "Raise it with {oimp set}, or decline someone.", change.influencer, cost, left))


def _unpaid_of(bandit: Bandit, change: Change) -> list[Booking]:
    _position(bandit, change)
    return [each for each in bandit.unpaid if each.influencer == change.influencer]


def _latest(bookings: list[Booking]) -> Booking | None:
    return max(reversed(bookings), key=lambda each: each.round, default=None)


def _drop(bandit: Bandit, bookings: list[Booking]) -> None:
    state = bandit.state
    state.bookings, state.reserved = without(state.bookings, bookings), without(state.reserved, bookings)


def _basis(change: Change) -> Basis:
    assert change.basis
    return change.basis


def _position(bandit: Bandit, change: Change) -> int:
    roster = bandit.state.roster
    if change.influencer not in roster or (
        roster.index(change.influencer) in bandit.state.removed and change.action not in ("remove", "ignore")
    ):
        text = "{:influencer} is not on the roster in this round. {oimp status} lists who is."
        raise Refused(Message(text, change.influencer))
    return roster.index(change.influencer)


def _shown(bandit: Bandit, change: Change, amount: float) -> str:
    of_terms = bandit.terms.currency if isinstance(bandit.terms, LiveTerms) else None
    return money.shown(amount, of_terms or bandit.state.currency or change.currency or None)
