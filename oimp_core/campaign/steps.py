"""One step of a campaign, with its records: a closed round goes in, its outcome and the next decision come out."""

from math import isfinite

from ..policies import WITHOUT_ESTIMATES
from ..policies.evidence import Scores
from .bandit import Bandit
from .ledger import Delta, split_play
from .messages import RoundFacts
from .records import Change, Decision, Outcome, Seed, Spread, Standing, Step

_LIST_ALL_UP_TO = 200  # of a larger roster, the standings list only those who have played


def first_step(bandit: Bandit, delta: Delta) -> Step:
    bandit.start(delta)
    return Step(None, _decision(bandit, bandit.choose(), []))


def next_step(bandit: Bandit, facts: RoundFacts, delta: Delta) -> Step:
    state, tally = bandit.state, bandit.state.tally
    closed, reach_before = state.round, tally.reach
    opened: list[Spread] = []
    late: list[Spread] = []
    played = []
    for play in facts.plays:
        position, nth = split_play(play.id)
        added, new = delta.added.get(play.id, 0), delta.new.get(play.id, 0)
        spread = Spread(state.roster[position], play.posts, added, new, nth, play.round)
        if nth > tally.plays[position]:
            bandit.open_play(position)
            played.append(position)
            opened.append(spread)
        elif added or play.posts:
            late.append(spread)
    bandit.close_round(played, delta)
    for change in facts.changes:
        bandit.change(change)
    scores = bandit.choose()
    outcome = Outcome(
        id=f"{bandit.terms.name}/outcome/{closed:06}",
        round=closed,
        reach=tally.reach,
        new_users=tally.reach - reach_before,
        spreads=opened,
        late=late,
        hapaxes=int(tally.hapaxes.sum()),
        doubletons=tally.doubletons,
        spent=state.spent,
        standings=standings(bandit, scores),
        uncounted=facts.uncounted,
        ended=state.ended,
    )
    return Step(outcome, _decision(bandit, scores, facts.changes))


def standings(bandit: Bandit, scores: Scores) -> list[Standing]:
    state, tally = bandit.state, bandit.state.tally
    estimated = bandit.terms.policy not in WITHOUT_ESTIMATES
    listed = range(len(state.roster)) if len(state.roster) <= _LIST_ALL_UP_TO else tally.plays.nonzero()[0].tolist()
    return [
        Standing(
            influencer=state.roster[position],
            plays=int(tally.plays[position]),
            new_users=int(tally.new_users[position]),
            hapaxes=int(tally.hapaxes[position]),
            estimate=float(scores.estimate[position]) if estimated and isfinite(scores.bonus[position]) else None,
            state="paused" if position in state.paused else "resting" if position in state.resting_until else "active",
        )
        for position in listed
    ]


def _decision(bandit: Bandit, scores: Scores, changes: list[Change]) -> Decision | None:
    state = bandit.state
    if state.ended:
        return None
    seeds = []
    for position in state.seeds:
        influencer, plays = state.roster[position], int(state.tally.plays[position])
        estimate, bonus = float(scores.estimate[position]), float(scores.bonus[position])
        if isfinite(estimate + bonus):
            seeds.append(Seed(influencer, plays, estimate, bonus, estimate + bonus))
        else:
            seeds.append(Seed(influencer, plays, None, None, None))
    return Decision(
        id=f"{bandit.terms.name}/decision/{state.round:06}", round=state.round, seeds=seeds, changes=changes
    )
