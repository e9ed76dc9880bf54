"""A campaign that you drive yourself, without Beam."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..errors import InputError, excerpt
from ..ids import distinct, key_of
from ..logs.cascades import Cascades
from .bandit import Bandit
from .history import history_for
from .ledger import Delta, KeyedLedger, play_id
from .legacy import bandit_for
from .messages import Play, RoundFacts
from .records import Decision, Outcome, Standing
from .steps import first_step, next_step, standings
from .terms import Terms


class Campaign:
    """Decide, observe, repeat.

    >>> campaign = Campaign(Terms(["ana", "bo"]))
    >>> [seed.influencer for seed in campaign.decide().seeds]
    ['ana']
    >>> campaign.observe({"ana": ["u1", "u2"]}).reach
    2
    """

    def __init__(self, terms: Terms, history: Sequence[Cascades] = ()) -> None:
        """`history` holds the roster's old cascades, for a policy that uses them."""
        weights = history_for(terms, history)
        self._bandit = bandit_for(terms)
        self._ledger = KeyedLedger(weights)
        self._positions = {influencer: position for position, influencer in enumerate(terms.roster)}
        self._decision = first_step(self._bandit, Delta.opening(weights)).decision

    @property
    def reach(self) -> int:
        """Distinct users activated so far."""
        return self._bandit.state.tally.reach

    @property
    def ended(self) -> str | None:
        """Why the campaign is over, or None while it runs."""
        return self._bandit.state.ended

    def decide(self) -> Decision:
        """Whom to ask in the open round. The answer stays the same until `observe` closes the round."""
        if self._decision is None:
            raise InputError(f"the campaign has ended: {self.ended}.")
        return self._decision

    def observe(self, spreads: Mapping[str, Iterable[str | int]]) -> Outcome:
        """Close the open round, given the users activated by each influencer who posted, asked or not."""
        round = self.decide().round
        by_position = {}
        for influencer, users in spreads.items():
            if str(influencer) not in self._positions:
                raise InputError(f"{excerpt(influencer)} is not on the roster. Observe only the roster's posts.")
            if isinstance(users, str):
                raise InputError(f"the spread of {excerpt(influencer)} is one string. Give a list of user ids.")
            keys = distinct(np.fromiter((key_of(str(user)) for user in users), np.int64))
            by_position[self._positions[str(influencer)]] = keys[keys != key_of(str(influencer))]
        delta, facts, by_play = Delta(), RoundFacts(), {}
        for position, keys in sorted(by_position.items()):
            play = play_id(position, int(self._bandit.state.tally.plays[position]) + 1)
            by_play[play] = keys
            facts.plays.append(Play(play, round, []))
        self._ledger.record(by_play, delta)
        step = next_step(self._bandit, facts, delta)
        self._decision = step.decision
        assert step.outcome
        return step.outcome


def first_decision(terms: Terms, history: list[Cascades]) -> Decision:
    campaign = Campaign(terms, history)
    if campaign.ended:
        raise InputError(f"the campaign would end before its first round: {campaign.ended}. Ease that limit.")
    return campaign.decide()


def first_standings(terms: Terms, history: list[Cascades]) -> list[Standing]:
    """Each influencer's standing before the first round, from the history alone."""
    bandit = Bandit(terms)
    bandit.start(Delta.opening(history_for(terms, history)))
    return standings(bandit, bandit.score())
