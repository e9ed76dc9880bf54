"""From counters to decisions and payments. The plain `Campaign`, the comparisons and `GtUcbDoFn` all decide here."""

from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np

from .. import money
from ..errors import InputError
from ..policies import WITHOUT_ESTIMATES, find_policy
from ..policies.evidence import Evidence, Scores
from ..policies.fatigue import Fatigue, gamma, parse_fatigue
from .history import UNIT
from .ledger import NTH_BITS, Delta, play_id, split_play
from .messages import RoundFacts
from .records import Booking, Change, Payment
from .terms import LiveTerms, Terms

_COLUMNS = (
    "plays",
    "hapaxes",
    "activations",
    "weighted_hapaxes",
    "weighted_activations",
    "new_users",
    "next_gamma",
    "prior",
    "first_prior",
    "prior_posts",
)
PATIENCE = 2  # requests in a row that a seed may ignore
FIRST_REST = 5  # rounds; doubles with each further request that is ignored
ALL_PLAYED = "all rounds are played"
_LAST_RESORT = float(np.finfo(float).min)  # asked only if no one else is left; -inf is never asked
_CENTS = 1e-9  # fees of 2/3 must fit three times into 2


class Tally(msgspec.Struct):
    """O(K) numbers, with fatigue too: a play's id holds its number, and so its weight."""

    plays: np.ndarray
    hapaxes: np.ndarray
    activations: np.ndarray
    weighted_hapaxes: np.ndarray
    weighted_activations: np.ndarray
    new_users: np.ndarray
    next_gamma: np.ndarray
    prior: np.ndarray
    first_prior: np.ndarray
    reach: int = 0
    doubletons: int = 0  # users reached by exactly two plays
    prior_posts: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.prior_posts):  # an older checkpoint has none
            self.prior_posts = np.zeros(len(self.plays))

    @classmethod
    def empty(cls, influencers: int, fatigue: Fatigue) -> "Tally":
        tally = cls(**{column: np.zeros(0) for column in _COLUMNS})  # type: ignore[arg-type]
        tally.extend(influencers, fatigue)
        return tally

    def extend(self, influencers: int, fatigue: Fatigue) -> None:
        for column in _COLUMNS:
            start = gamma(fatigue, 1) if column == "next_gamma" else 0.0
            setattr(self, column, np.append(getattr(self, column), np.full(influencers, start)))

    def open_play(self, position: int, fatigue: Fatigue) -> int:
        nth = int(self.plays[position]) + 1
        self.plays[position] = nth
        self.next_gamma[position] = gamma(fatigue, nth + 1)
        return play_id(position, nth)

    def apply(self, delta: Delta, fatigue: Fatigue) -> None:
        hapaxes = self.hapaxes.data  # a memoryview takes single numbers several times faster
        for play, count in delta.lost.items():
            hapaxes[play >> NTH_BITS] -= count
        for play, count in delta.new.items():
            hapaxes[play >> NTH_BITS] += count
            self.new_users[play >> NTH_BITS] += count
            self.activations[play >> NTH_BITS] += delta.added[play]
        self.reach += sum(delta.new.values())
        self.doubletons += sum(delta.lost.values()) - delta.thirds
        if fatigue == "none":
            self.weighted_hapaxes[:], self.weighted_activations[:] = self.hapaxes, self.activations
        else:
            self._weigh(delta, fatigue)
        if delta.prior is not None:  # exact, since UNIT is a power of two; those added later have no history
            self.prior[: len(delta.prior)] += delta.prior / UNIT

    def _weigh(self, delta: Delta, fatigue: Fatigue) -> None:
        # In a fixed order, so that floats round alike however the users were sharded.
        for play in sorted(delta.added.keys() | delta.lost.keys()):
            position, nth = split_play(play)
            weight = 1 / gamma(fatigue, nth)
            self.weighted_hapaxes[position] += (delta.new.get(play, 0) - delta.lost.get(play, 0)) * weight
            self.weighted_activations[position] += delta.added.get(play, 0) * weight
        self.weighted_hapaxes[self.hapaxes == 0] = 0  # clears what rounding left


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
    budget: float | None = None  # `budget` and `rounds` override the terms, once the user has set them
    rounds: int | None = None
    amendments: int = 0
    after_end: list[tuple[RoundFacts, Delta]] = []  # rounds closed after the end; they count if it reopens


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
    def promised(self) -> float:
        """The paid and the open bookings together."""
        return self._add(self.state.spent, *(booking.fee for booking in self.state.bookings))

    def start(self, delta: Delta) -> None:
        """Take in the history's totals."""
        self.state.tally.apply(delta, self._fatigue)
        self.state.tally.first_prior[:] = self.state.tally.prior
        self.state.tally.prior_posts[: len(delta.prior_posts)] = delta.prior_posts

    def open_play(self, position: int) -> int:
        return self.state.tally.open_play(position, self._fatigue)

    def close_round(self, plays: Sequence[Posted], delta: Delta) -> Settled:
        """Take in the round's counts and its new plays. Seeds who did not post are not marked down."""
        state, posted = self.state, {play.position for play in plays}
        state.tally.apply(delta, self._fatigue)
        for position, round, _ in plays:
            state.ignored.pop(position, None)
            state.resting_until.pop(position, None)
            if self.terms.cooldown:
                state.cooling_until[position] = max(state.cooling_until.get(position, 0), round + self.terms.cooldown)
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
        settled = self._settle(plays, closing)
        state.spent = self._add(state.spent, *(each.fee for each in settled.paid))
        state.bookings = list(settled.open)
        return settled

    def change(self, change: Change) -> None:
        """A pause, a resumption or an addition."""
        state = self.state
        if change.action == "add" and change.influencer not in state.roster:
            self.unpriced += [] if change.fee else [len(state.roster)]
            state.roster.append(change.influencer)
            state.fees = np.append(state.fees, change.fee or 1.0)
            state.tally.extend(1, self._fatigue)
        position = state.roster.index(change.influencer)
        state.paused = [other for other in state.paused if other != position]
        if change.action == "pause":
            state.paused.append(position)
        else:
            state.resting_until.pop(position, None)

    def choose(self, *, book: bool = True) -> Scores:
        """Book the open round's seeds, or end the campaign. Returns everyone's scores."""
        scores = self.score()
        self.state.ended = self.why_end(scores)
        if book and not self.state.ended:
            self.book_best(scores, self.terms.seeds_per_round)
        return scores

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
        if out := [*state.paused, *state.declined, *state.seeds, *self.without_fee(), *self.capped(), *self.cooling()]:
            value[out] = -np.inf
        for _ in range(count):
            if self.budget:
                value[state.fees > self.room(self.promised)] = -np.inf
            best = int(value.argmax())
            if value[best] == -np.inf:
                break
            self.book(best, float(state.fees[best]))
            value[best] = -np.inf

    def book(self, position: int, fee: float, *, by_user: bool = False) -> None:
        self.state.seeds.append(position)
        self.state.bookings.append(Booking(self.state.roster[position], self.state.round, fee, by_user))

    def room(self, taken: float) -> float:
        """The highest fee that the budget still covers."""
        return self._add(self.budget, -taken) + _CENTS if self.budget else np.inf

    def without_fee(self) -> list[int]:
        """Those who cannot be booked because they have no fee while others do."""
        return self.unpriced if len(self.unpriced) < len(self.state.roster) else []

    def capped(self) -> list[int]:
        """Those whose plays and open bookings come to `max_plays`."""
        if not self.terms.max_plays:
            return []
        booked = np.bincount(self._booked(), minlength=len(self.state.roster))
        return list(np.flatnonzero(self.state.tally.plays + booked >= self.terms.max_plays).tolist())

    def cooling(self) -> list[int]:
        """Those in their cooldown, and those with an open booking, whose post may still turn up."""
        return [*self.state.cooling_until, *self._booked()] if self.terms.cooldown else []

    def why_end(self, scores: Scores) -> str | None:
        state, terms = self.state, self.terms
        if self.rounds and state.round > self.rounds:
            return ALL_PLAYED
        if not (self.budget or terms.max_plays or terms.stop_below):
            return None
        bookable = np.ones(len(state.roster), bool)
        bookable[self.without_fee()] = False
        bookable &= state.tally.plays < (terms.max_plays or np.inf)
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
        return settle(self.state.bookings, plays, self.state.roster, closing)

    def _ranks_by_fee(self) -> bool:
        return self.terms.policy not in WITHOUT_ESTIMATES

    def _add(self, *amounts: float) -> float:
        return money.add(*amounts)

    def _booked(self) -> list[int]:
        return [self.state.roster.index(booking.influencer) for booking in self.state.bookings]
