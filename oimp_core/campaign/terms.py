"""What is fixed when a campaign starts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from math import isfinite

from ..errors import InputError, excerpt
from ..policies import find_policy
from ..policies.evidence import Policy
from ..policies.fatigue import parse_fatigue
from ..policies.pool import Pool

DAY_MS = 86_400_000


@dataclass(frozen=True)
class Terms:
    """Who can be asked, how they are chosen, and when the campaign ends."""

    roster: Sequence[str]
    _: KW_ONLY
    seeds_per_round: int = 1
    rounds: int | None = None
    policy: str | Policy = "gt-ucb"
    fatigue: str | Sequence[float] = "none"
    seed: int = 0
    run: int = 0  # tells the campaigns of one comparison apart
    fees: Mapping[str, float] = field(default_factory=dict)  # the cost of one play; 1 where none is given
    budget: float | None = None  # for all fees together
    stop_below: float | None = None  # end when no one is expected to bring this many new users
    name: str = "campaign"  # keys the state, and prefixes the records' ids
    max_plays: int | None = None  # of one influencer
    cooldown: int = 0  # rounds between two plays of one influencer
    pool: Pool | None = None  # for `fitted`; by default it is fitted on all the history that the campaign is given
    bench: Sequence[str] = ()  # others who may be added later, and who then start from their history

    def __post_init__(self) -> None:
        object.__setattr__(self, "roster", tuple(map(str, self.roster)))
        object.__setattr__(self, "bench", tuple(map(str, self.bench)))
        object.__setattr__(self, "fatigue", parse_fatigue(self.fatigue))
        find_policy(self.policy)
        if not self.roster:
            raise InputError("the roster is empty. Name at least one influencer.")
        if len(set(self.roster)) < len(self.roster):
            raise InputError(f"the roster names {excerpt(Counter(self.roster).most_common(1)[0][0])} twice. Keep one.")
        if not 1 <= self.seeds_per_round <= len(self.roster):
            raise InputError(
                f"seeds per round is {self.seeds_per_round}. Give 1 to {len(self.roster)}, the size of the roster.",
                field="seeds_per_round",
            )
        amounts = {"rounds": self.rounds, "the budget": self.budget, "the threshold to stop at": self.stop_below}
        if self.cooldown < 0:
            raise InputError(f"the cooldown is {self.cooldown}. Give a number of rounds, or 0.")
        amounts |= {"the limit on plays": self.max_plays}
        amounts |= {f"the fee of {excerpt(influencer)}": fee for influencer, fee in self.fees.items()}
        for what, amount in amounts.items():
            if amount is not None and not (amount > 0 and isfinite(amount)):
                raise InputError(f"{what} is {amount}. Give a number above 0.")


def has_limits(terms: Terms) -> bool:
    """Whether the terms have fees or limits, which only `Bandit` applies."""
    return any((terms.fees, terms.budget, terms.stop_below, terms.max_plays, terms.cooldown))


@dataclass(frozen=True, kw_only=True)
class LiveTerms(Terms):
    """The terms of a campaign with real money. If some influencers have a fee, those without one are not booked."""

    currency: str | None = None
    first_rules_until: int = 0  # the last round that release 0.1 decided


@dataclass(frozen=True)
class Schedule:
    """Round r covers [start + (r - 1) length, start + r length). Times are milliseconds since 1970, UTC."""

    start_ms: int = 0
    length_ms: int = DAY_MS
    grace_ms: int = 0

    def begin(self, round: int) -> int:
        return self.start_ms + (round - 1) * self.length_ms

    def deadline(self, round: int) -> int:
        """The event time that closes the round."""
        return self.begin(round + 1) + self.grace_ms

    def round_at(self, time_ms: int) -> int:
        """0 for any time before the start."""
        return max((time_ms - self.start_ms) // self.length_ms + 1, 0)

    def closed_at(self, time_ms: int) -> int:
        """The last round that this event time closes."""
        return max(self.round_at(time_ms - self.grace_ms) - 1, 0)
