"""From counters to decisions. The plain `Campaign`, the comparisons and `GtUcbDoFn` all decide here."""

from collections.abc import Iterable
from math import isnan

import msgspec
import numpy as np

from ..errors import InputError
from ..ids import Floats
from ..policies import find_policy
from ..policies.evidence import Evidence, Scores
from ..policies.fatigue import parse_fatigue
from .ledger import Delta
from .records import Change
from .tally import Tally
from .terms import Terms

PATIENCE = 2  # requests in a row that a seed may ignore
FIRST_REST = 5  # rounds; doubles with each further request that is ignored
ALL_PLAYED = "all rounds are played"
_LAST_RESORT = float(np.finfo(float).min)  # asked only if no one else is left; -inf is never asked
_CENTS = 1e-9  # fees of 0.1 must fit three times into 0.3


class BanditState(msgspec.Struct):
    roster: list[str]
    fees: np.ndarray
    tally: Tally
    round: int = 1  # the open round
    seeds: list[int] = []  # of the open round, as places in the roster
    spent: float = 0.0
    paused: list[int] = []
    ignored: dict[int, int] = {}  # requests in a row
    resting_until: dict[int, int] = {}
    ended: str | None = None


class Bandit:
    """Each step costs O(K), whatever the campaign's age."""

    def __init__(self, terms: Terms, state: BanditState | None = None) -> None:
        self.terms = terms
        self._fatigue = parse_fatigue(terms.fatigue)
        self._policy = find_policy(terms.policy)
        self.state = state or BanditState(
            roster=list(terms.roster),
            fees=np.array([terms.fees.get(influencer, 1.0) for influencer in terms.roster], float),
            tally=Tally.empty(len(terms.roster), self._fatigue),
        )

    def start(self, delta: Delta) -> None:
        """Take in the history's totals."""
        self.state.tally.apply(delta, self._fatigue)
        self.state.tally.first_prior[:] = self.state.tally.prior

    def open_play(self, position: int) -> int:
        return self.state.tally.open_play(position, self._fatigue)

    def close_round(self, played: Iterable[int], delta: Delta) -> None:
        """Take in the round's counts. Only seeds who posted are paid; the others are not marked down."""
        state, posted = self.state, set(played)
        state.tally.apply(delta, self._fatigue)
        for position in posted:
            state.ignored.pop(position, None)
            state.resting_until.pop(position, None)
        for position in state.seeds:
            if position in posted:
                state.spent += float(state.fees[position])
                continue
            ignored = state.ignored[position] = state.ignored.get(position, 0) + 1
            if ignored >= PATIENCE:
                state.resting_until[position] = state.round + FIRST_REST * 2 ** min(ignored - PATIENCE, 10)
        state.round += 1
        if state.resting_until:
            state.resting_until = {who: until for who, until in state.resting_until.items() if until >= state.round}

    def change(self, change: Change) -> None:
        state = self.state
        if change.action == "add" and change.influencer not in state.roster:
            state.roster.append(change.influencer)
            state.fees = np.append(state.fees, change.fee or 1.0)
            state.tally.extend(1, self._fatigue)
        position = state.roster.index(change.influencer)
        state.paused = [other for other in state.paused if other != position]
        if change.action == "pause":
            state.paused.append(position)
        else:
            state.resting_until.pop(position, None)

    def choose(self) -> Scores:
        """Pick the open round's seeds, or end the campaign. Returns everyone's scores."""
        state, terms = self.state, self.terms
        scores = self._score()
        state.seeds = self._best((scores.estimate + scores.bonus) / state.fees)
        if terms.rounds is not None and state.round > terms.rounds:
            state.ended = ALL_PLAYED
        elif terms.budget is not None and not self._affordable(state.spent).any():
            state.ended = "the budget is spent"
        elif terms.stop_below is not None and self._exhausted(scores, terms.stop_below):
            state.ended = f"no one is expected to reach {terms.stop_below:g} new users"
        if state.ended:
            state.seeds = []
        return scores

    def _score(self) -> Scores:
        tally, terms = self.state.tally, self.terms
        seen = Evidence(
            round=self.state.round,
            rounds=terms.rounds,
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
        )
        estimate, bonus = self._policy(seen)
        scores = Scores(np.asarray(estimate, float), np.asarray(bonus, float))
        if not scores.estimate.shape == scores.bonus.shape == tally.plays.shape:
            raise InputError(f"policy {terms.policy} must give each influencer one estimate and one bonus.")
        return scores

    def _best(self, value: Floats) -> list[int]:
        """The highest indices per unit of cost that the budget covers. Ties go to roster order."""
        state = self.state
        if isnan(value[value.argmax()]):  # argmax finds a NaN first
            raise InputError(f"policy {self.terms.policy} must give scores that are numbers, none NaN.")
        np.maximum(value, _LAST_RESORT, out=value)
        if state.resting_until:
            value[list(state.resting_until)] = _LAST_RESORT
        if state.paused:
            value[state.paused] = -np.inf
        seeds: list[int] = []
        committed = state.spent
        while len(seeds) < self.terms.seeds_per_round:
            if self.terms.budget is not None:
                value[~self._affordable(committed)] = -np.inf
            best = int(value.argmax())
            if value[best] == -np.inf:
                break
            seeds.append(best)
            committed += state.fees[best]
            value[best] = -np.inf
        return seeds

    def _affordable(self, spent: float) -> np.ndarray:
        return self.state.fees <= (self.terms.budget or np.inf) - spent + _CENTS

    def _exhausted(self, scores: Scores, threshold: float) -> bool:
        expected = np.where(np.isinf(scores.bonus), np.inf, scores.estimate)
        expected = np.delete(expected, self.state.paused)
        return bool(len(expected) and expected.max() < threshold)
