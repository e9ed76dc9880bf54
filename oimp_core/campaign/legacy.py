"""How release 0.1 decided and paid. A replay of its rounds must come out as they did then.

`store/legacy.py` has what its files lack, and finds the last round that it decided.
"""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce

from .bandit import Bandit, BanditState
from .bookings import Posted, Settled
from .records import Amendment, Booking, Decision, Outcome, Payment
from .terms import LiveTerms, Terms


class _FirstReleaseBandit(Bandit):
    """It follows the old rules up to the last round that 0.1 decided, or to the first amendment."""

    @property
    def _is_old(self) -> bool:
        assert isinstance(self.terms, LiveTerms)
        return self.state.round <= self.terms.first_rules_until and not self.state.amendments

    def without_fee(self) -> list[int]:
        return [] if self._is_old else super().without_fee()

    def _settle(self, plays: Sequence[Posted], closing: int) -> Settled:
        return (
            _settle(self.state.bookings, plays, self.state.roster) if self._is_old else super()._settle(plays, closing)
        )

    def _ranks_by_fee(self) -> bool:
        return self._is_old or super()._ranks_by_fee()

    def _add(self, *amounts: float) -> float:
        return float(reduce(operator.add, amounts)) if self._is_old else super()._add(*amounts)


def bandit_for(terms: Terms, state: BanditState | None = None) -> Bandit:
    """The bandit of a campaign that any release may have begun."""
    if state and state.unpriced is None:  # its checkpoints have seeds, but no bookings
        state.bookings = [Booking(state.roster[at], state.round, float(state.fees[at])) for at in state.seeds]
    return (_FirstReleaseBandit if isinstance(terms, LiveTerms) and terms.first_rules_until else Bandit)(terms, state)


def bookings_of(decision: Decision, fees: Mapping[str, float | None]) -> list[Booking]:
    """Its decisions list no bookings."""
    return [Booking(s.influencer, decision.round, fees.get(s.influencer) or 1) for s in decision.seeds]


def settlement_of(record: Outcome | Amendment, bookings: Sequence[Booking]) -> Settled:
    """What became of the open bookings. Its outcomes do not say."""
    if isinstance(record, Amendment) or not bookings or record.payments or record.lapsed or record.bookings:
        return Settled(record.payments, record.lapsed, record.bookings)
    plays = [Posted(at, spread.round, spread.posts) for at, spread in enumerate(record.spreads)]
    return _settle(bookings, plays, [spread.influencer for spread in record.spreads])


def _settle(bookings: Sequence[Booking], plays: Sequence[Posted], roster: Sequence[str]) -> Settled:
    """A seed is paid for any play that is first seen in their round, and never later."""
    seen = {roster[play.position]: play for play in plays}
    paid = [
        Payment(booking.influencer, booking.round, booking.fee, play.posts, play.round)
        for booking in bookings
        if (play := seen.get(booking.influencer))
    ]
    return Settled(paid, [booking for booking in bookings if booking.influencer not in seen], [])
