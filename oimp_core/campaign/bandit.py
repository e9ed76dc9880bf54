"""From counters to decisions and payments. The plain `Campaign`, the comparisons and `GtUcbDoFn` all decide here."""

from collections.abc import Sequence
from math import isnan

import msgspec
import numpy as np

from .. import money
from ..errors import InputError
from ..ids import Floats
from ..policies import WITHOUT_ESTIMATES, find_policy
from ..policies.evidence import Evidence, Scores
from ..policies.fatigue import parse_fatigue
from .bookings import Posted, Settled, settle
from .ledger import Delta
from .messages import RoundFacts
from .records import Booking, Change
from .tally import Tally
from .terms import LiveTerms, Terms

PATIENCE = 2  # requests in a row that a seed may ignore
FIRST_REST = 5  # rounds; doubles with each further request that is ignored
ALL_PLAYED = "all rounds are played"
STOPPED = "you ended it"
_LAST_RESORT = float(np.finfo(float).min)  # asked only if no one else is left; -inf is never asked
_CENTS = 1e-9  # fees of 2/3 must fit three times into 2


class BanditState(msgspec.Struct):
    """Influencers are named by their places in the roster."""

    roster: list[str]
    fees: np.ndarray
    tally: Tally
    round: int = 1  # the open round
    seeds: list[int] = []  # those booked for the open round
    spent: float = 0.0
    paused: list[int] = []
    ignored: dict[int, int] = {}  # requests in a row
    resting_until: dict[int, int] = {}
    ended: str | None = None
    bookings: list[Booking] = []  # the open ones
    unpriced: list[int] | None = None  # whose fee nobody gave; None in a checkpoint of release 0.1
    declined: list[int] = []  # in the open round
    cooling_until: dict[int, int] = {}
    budget: float | None = None  # this, `rounds`, `max_plays`, `cooldown` and `currency` are as the user has set them
    rounds: int | None = None
    amendments: int = 0
    after_end: list[tuple[RoundFacts, Delta]] = []  # rounds closed after the end; they count if it reopens
    max_plays: int | None = None
    cooldown: int | None = None
    currency: str | None = None
    reserved: list[Booking] = []  # the posts of packages that are not booked yet
    confirmed: dict[str, int] = {}  # the authors of posts that the user has paid for, until a round shows those posts
    void: list[tuple[int, int]] = []  # (position, round) of the plays whose posts are all ignored
    removed: list[int] = []
    is_stopped: bool = False  # by the user


class Bandit:
    """Each step costs O(K), whatever the campaign's age."""

    def __init__(self, terms: Terms, state: BanditState | None = None) -> None:
        self.terms = terms
        self._fatigue = parse_fatigue(terms.fatigue)
        self._policy = find_policy(terms.policy)
        self.state = state = state or BanditState(
            roster=list(terms.roster),
            fees=np.array([terms.fees.get(influencer, 1.0) for influencer in terms.roster], float),
            tally=Tally.empty(len(terms.roster), self._fatigue),
        )
        if state.unpriced is None:
            at_one = np.flatnonzero(state.fees == 1).tolist() if isinstance(terms, LiveTerms) else []
            state.unpriced = [at for at in at_one if state.roster[at] not in terms.fees]
        self.unpriced = state.unpriced

    @property
    def budget(self) -> float | None:
        return self.state.budget or self.terms.budget

    @property
    def rounds(self) -> int | None:
        return self.state.rounds or self.terms.rounds

    @property
    def max_plays(self) -> int | None:
        return self.state.max_plays or self.terms.max_plays

    @property
    def cooldown(self) -> int:
        return self.terms.cooldown if self.state.cooldown is None else self.state.cooldown

    @property
    def unpaid(self) -> list[Booking]:
        """All that holds money: the open bookings, and the rest of the packages."""
        return self.state.bookings + self.state.reserved

    @property
    def promised(self) -> float:
        """What is paid and what is committed, together."""
        return self._add(self.state.spent, *(booking.fee for booking in self.unpaid))

    @property
    def plays(self) -> Floats:
        """Without those whose posts are all ignored."""
        plays: Floats = self.state.tally.plays
        return plays - np.bincount([at for at, _ in void], minlength=len(plays)) if (void := self.state.void) else plays

    def start(self, delta: Delta) -> None:
        self.state.tally.start(delta, len(self.terms.bench))

    def open_play(self, position: int) -> int:
        return self.state.tally.open_play(position, self._fatigue)

    def close_round(self, plays: Sequence[Posted], delta: Delta) -> Settled:
        """Take in the round's counts and its new plays. Seeds who did not post are not marked down."""
        state, posted = self.state, {play.position for play in plays}
        state.tally.apply(delta, self._fatigue)
        self._follow_bench()
        for position, round, _ in plays:
            if round < state.round and state.tally.plays[position] == 1:
                state.tally.adopt_unposted(position)
            state.ignored.pop(position, None)
            state.resting_until.pop(position, None)
            if self.cooldown:
                state.cooling_until[position] = max(state.cooling_until.get(position, 0), round + self.cooldown)
        for position in state.seeds:
            if position not in posted:
                ignored = state.ignored[position] = state.ignored.get(position, 0) + 1
                if ignored >= PATIENCE:
                    state.resting_until[position] = state.round + FIRST_REST * 2 ** min(ignored - PATIENCE, 10)
        state.round += 1
        state.seeds, state.declined = [], []
        if state.resting_until or state.cooling_until:
            state.resting_until = {who: until for who, until in state.resting_until.items() if until >= state.round}
            state.cooling_until = {who: until for who, until in state.cooling_until.items() if until >= state.round}
        return self.pay(plays, state.round - 1)

    def pay(self, plays: Sequence[Posted], closing: int) -> Settled:
        state = self.state
        if state.void:
            state.void = [each for each in state.void if each not in {play[:2] for play in plays}]
        if state.confirmed:  # one play pays one booking
            plays = [play for play in plays if state.confirmed.keys().isdisjoint(play.posts)]
        settled = self._settle(plays, closing)
        state.spent = self._add(state.spent, *(each.fee for each in settled.paid))
        state.bookings = list(settled.open)
        return settled

    def change(self, change: Change) -> None:
        """A pause, a resumption, an addition or the end."""
        state = self.state
        if change.action == "end":
            state.is_stopped = True
            return
        if change.action == "add" and change.influencer not in state.roster:
            self.unpriced += [] if change.fee else [len(state.roster)]
            state.roster.append(change.influencer)
            state.fees = np.append(state.fees, change.fee or 1.0)
            state.tally.extend(1, self._fatigue)
            self._follow_bench()
        position = state.roster.index(change.influencer)
        if change.action == "add" and position in state.removed:
            state.removed.remove(position)
            self.set_fee(position, change.fee)
        state.paused = [other for other in state.paused if other != position]
        if change.action == "pause":
            state.paused.append(position)
        else:
            state.resting_until.pop(position, None)

    def set_fee(self, position: int, fee: float | None) -> None:
        self.state.fees[position] = fee or 1.0
        self.unpriced[:] = [other for other in self.unpriced if other != position] + [position] * (not fee)

    def choose(self, *, book: bool = True) -> Scores:
        """Book the open round's seeds, or end the campaign. Returns everyone's scores."""
        state, scores = self.state, self.score()
        state.ended = self.why_end(scores)
        if state.ended and state.reserved:  # they get the same last chance as the last round's bookings
            state.bookings += [msgspec.structs.replace(each, round=state.round - 1) for each in state.reserved]
            state.reserved = []
        if book and not state.ended:
            self.fill_round(scores)
        return scores

    def fill_round(self, scores: Scores) -> None:
        """Packages come first, even if they take more places than a round has."""
        self.book_packages()
        self.book_best(scores, self.terms.seeds_per_round - len(self.state.seeds))

    def book_packages(self) -> None:
        state = self.state
        for booking in list(state.reserved):
            position = state.roster.index(booking.influencer)
            if position not in (*state.seeds, *state.paused, *self.cooling()):
                state.reserved.remove(booking)
                self.book(position, msgspec.structs.replace(booking, round=state.round))

    def score(self) -> Scores:
        tally, terms = self.state.tally, self.terms
        seen = Evidence(
            round=self.state.round,
            rounds=self.rounds,
            plays=tally.plays,
            hapaxes=tally.hapaxes,
            activations=tally.activations,
            weighted_hapaxes=tally.weighted_hapaxes,
            weighted_activations=tally.weighted_activations,
            next_gamma=tally.next_gamma,
            prior=tally.prior,
            first_prior=tally.first_prior,
            seed=terms.seed,
            run=terms.run,
            fees=self.state.fees,
            prior_posts=tally.prior_posts,
        )
        estimate, bonus = self._policy(seen)
        scores = Scores(np.asarray(estimate, float), np.asarray(bonus, float))
        if not scores.estimate.shape == scores.bonus.shape == tally.plays.shape:
            raise InputError(f"policy {terms.policy} must give each influencer one estimate and one bonus.")
        return scores

    def book_best(self, scores: Scores, count: int) -> None:
        """Book the highest indices per unit of cost that the budget covers. Ties go to roster order."""
        state, value = self.state, scores.estimate + scores.bonus
        if self._ranks_by_fee():
            value /= state.fees
        if isnan(value[value.argmax()]):  # argmax finds a NaN first
            raise InputError(f"policy {self.terms.policy} must give scores that are numbers, none NaN.")
        np.maximum(value, _LAST_RESORT, out=value)
        if state.resting_until:
            value[list(state.resting_until)] = _LAST_RESORT
        out = [*state.paused, *state.declined, *state.seeds, *state.removed, *self.without_fee(), *self.capped()]
        if out := [*out, *self.cooling(), *self._positions([each for each in self.unpaid if each.package])]:
            value[out] = -np.inf
        for _ in range(count):
            if self.budget:
                value[state.fees > self.room(self.promised)] = -np.inf
            best = int(value.argmax())
            if value[best] == -np.inf:
                break
            self.book(best, Booking(state.roster[best], state.round, float(state.fees[best])))
            value[best] = -np.inf

    def book(self, position: int, booking: Booking) -> None:
        if position not in self.state.seeds:
            self.state.seeds.append(position)
        self.state.bookings.append(booking)

    def room(self, taken: float) -> float:
        """The highest fee that the budget still covers."""
        return self._add(self.budget, -taken) + _CENTS if self.budget else np.inf

    def without_fee(self) -> list[int]:
        """Those who cannot be booked because they have no fee while others do."""
        return self.unpriced if len(self.unpriced) < len(self.state.roster) else []

    def capped(self) -> list[int]:
        return list(np.flatnonzero(self.plays_left() <= 0).tolist()) if self.max_plays else []

    def plays_left(self) -> Floats:
        """What `max_plays` leaves of each one's, after their plays and their open bookings."""
        booked = np.bincount(
            [*self._positions(self.unpaid), *self.state.confirmed.values()], minlength=len(self.state.roster)
        )
        return (self.max_plays or np.inf) - self.plays - booked

    def cooling(self) -> list[int]:
        """Those in their cooldown, and those with an open booking, whose post may still turn up."""
        return [*self.state.cooling_until, *self._positions(self.state.bookings)] if self.cooldown else []

    def why_end(self, scores: Scores) -> str | None:
        state, terms = self.state, self.terms
        if state.is_stopped:
            return STOPPED
        if self.rounds and state.round > self.rounds:
            return ALL_PLAYED
        if not (self.budget or self.max_plays or terms.stop_below) or any(each.package for each in self.unpaid):
            return None
        bookable = np.ones(len(state.roster), bool)
        bookable[self.without_fee() + state.removed] = False
        bookable &= self.plays < (self.max_plays or np.inf)
        if not state.bookings and not bookable.any():
            return "everyone has posted as often as allowed"
        if not state.bookings and not (state.fees[bookable] <= self.room(state.spent)).any():
            return "the budget is spent"
        bookable[state.paused] = False
        expected = np.where(np.isinf(scores.bonus), np.inf, scores.estimate)[bookable]
        if terms.stop_below and len(expected) and expected.max() < terms.stop_below:
            return f"no one is expected to reach {terms.stop_below:g} new users"
        return None

    def _settle(self, plays: Sequence[Posted], closing: int) -> Settled:
        return settle(self.state.bookings, plays, self.state.roster, closing, is_last=bool(self.state.ended))

    def _ranks_by_fee(self) -> bool:
        return self.terms.policy not in WITHOUT_ESTIMATES

    def _add(self, *amounts: float) -> float:
        return money.add(*amounts)

    def _positions(self, bookings: Sequence[Booking]) -> list[int]:
        return [self.state.roster.index(booking.influencer) for booking in bookings]

    def _follow_bench(self) -> None:
        """The ledger reports on those who came from the bench under their places there."""
        for position in range(len(self.terms.roster), len(self.state.roster)) if self.state.tally.bench else ():
            if (who := self.state.roster[position]) in self.terms.bench:
                self.state.tally.take_from_bench(position, self.terms.bench.index(who))
