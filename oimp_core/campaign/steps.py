"""The steps of a campaign: a closed round or an amendment goes in, and its records come out."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import msgspec
from msgspec import UNSET

from ..errors import described
from ..policies import WITHOUT_ESTIMATES
from ..policies.evidence import Scores
from .amendments import Refused, amend
from .bandit import Bandit
from .bookings import Posted, without
from .ledger import Delta, split_play
from .messages import RoundFacts
from .records import Amendment, Change, Decision, Outcome, Seed, Spread, Standing, StandingState, Step

_LIST_ALL_UP_TO = 200  # of a larger roster, the standings list only those who have played


def steps_of(bandit: Bandit, round: int, facts: RoundFacts, delta: Delta) -> Iterator[Step]:
    """What follows from one turn of the stream: the start, a round that has closed, or an amendment."""
    state = bandit.state
    if facts.amendment:
        yield from _amended(bandit, round + 1, facts.amendment, facts)
    elif round == 0:
        yield first_step(bandit, delta)
    elif not state.ended:
        yield next_step(bandit, facts, delta)
    else:
        state.after_end.append((facts, delta))
        if state.bookings:  # the last round's bookings also get one more round to be paid
            settled = bandit.pay(_new_plays(bandit, facts), round)
            state.amendments += 1
            yield _amendment(bandit, payments=settled.paid, lapsed=settled.lapsed, post_details=facts.details or UNSET)


def first_step(bandit: Bandit, delta: Delta) -> Step:
    bandit.start(delta)
    return Step(None, _decision(bandit, bandit.choose(), []))


def next_step(bandit: Bandit, facts: RoundFacts, delta: Delta, *, book: bool = True) -> Step:
    state, tally = bandit.state, bandit.state.tally
    closed, reach_before, played = state.round, tally.reach, _new_plays(bandit, facts)
    opened: list[Spread] = []
    late: list[Spread] = []
    for play in facts.plays:
        position, nth = split_play(play.id)
        added, new = delta.added.get(play.id, 0), delta.new.get(play.id, 0)
        spread = Spread(state.roster[position], play.posts, added, new, nth, play.round)
        if nth > tally.plays[position]:
            bandit.open_play(position)
            opened.append(spread)
        elif added or play.posts:
            late.append(spread)
    settled = bandit.close_round(played, delta)
    for post in (post for play in facts.plays for post in play.posts) if state.confirmed else ():
        state.confirmed.pop(post, None)
    for change in facts.changes:
        bandit.change(change)
    scores = bandit.choose(book=book)
    outcome = Outcome(
        id=f"{bandit.terms.name}/outcome/{closed:06}",
        round=closed,
        reach=tally.reach,
        new_users=tally.reach - reach_before,
        spreads=opened,
        late=late,
        hapaxes=int(tally.hapaxes.sum()) + sum(hapaxes for hapaxes, _ in tally.unposted.values()),
        doubletons=tally.doubletons,
        spent=state.spent,
        standings=standings(bandit, scores),
        uncounted=facts.uncounted,
        ended=state.ended,
        payments=settled.paid,
        lapsed=settled.lapsed,
        bookings=[booking for booking in state.bookings if booking.round <= closed],
        reserved=list(state.reserved) or UNSET,
        post_details=facts.details or UNSET,
        sales=UNSET if facts.sales is None else facts.sales,
    )
    return Step(outcome, _decision(bandit, scores, facts.changes))


def standings(bandit: Bandit, scores: Scores) -> list[Standing]:
    state, tally = bandit.state, bandit.state.tally
    estimated = bandit.terms.policy not in WITHOUT_ESTIMATES
    listed = range(len(state.roster)) if len(state.roster) <= _LIST_ALL_UP_TO else tally.plays.nonzero()[0].tolist()
    states: dict[int, StandingState] = dict.fromkeys([*state.resting_until, *state.cooling_until], "resting")
    states |= dict.fromkeys(state.paused, "paused")
    if bandit.max_plays:
        states |= dict.fromkeys((bandit.plays >= bandit.max_plays).nonzero()[0].tolist(), "done")
    states |= dict.fromkeys(state.removed, "removed")
    return [
        Standing(
            influencer=state.roster[position],
            plays=int(tally.plays[position]),
            new_users=int(tally.new_users[position]),
            hapaxes=int(tally.hapaxes[position]),
            estimate=float(scores.estimate[position]) if estimated and isfinite(scores.bonus[position]) else None,
            state=states.get(position, "active"),
        )
        for position in listed
    ]


def _new_plays(bandit: Bandit, facts: RoundFacts) -> list[Posted]:
    """A play whose posts were all ignored is new again with its next post."""
    state, numbered = bandit.state, ((*split_play(play.id), play) for play in facts.plays)
    return [
        Posted(at, play.round, play.posts)
        for at, nth, play in numbered
        if nth > state.tally.plays[at] or (play.posts and (at, play.round) in state.void)
    ]


def _amended(bandit: Bandit, open_round: int, change: Change, facts: RoundFacts) -> Iterator[Step]:
    state, before, what = bandit.state, bandit.unpaid, dict[str, Any]()
    state.amendments += 1
    try:
        if state.round + len(state.after_end) != open_round:
            raise Refused("the job's checkpoint lacks the rounds after the campaign's end. Start it without one.")
        what = amend(bandit, change, facts.changes)
        if state.ended and change.action == "set":
            yield from _reopened(bandit)
    except Refused as refusal:
        what = {"refused": described(refusal)}
    if change.action not in ("posted", "ignore"):  # these pay a booking, or open one again
        what |= {"cancelled": without(before, bandit.unpaid), "booked": without(bandit.unpaid, before)}
    yield _amendment(bandit, change=change, change_number=facts.change_number, **what)


def _reopened(bandit: Bandit) -> Iterator[Step]:
    """Catches up after a reopening. No one is booked for the rounds that passed while the campaign was ended."""
    state = bandit.state
    if decision := _decision(bandit, bandit.choose(book=not state.after_end), []):
        yield Step(None, decision)
    while state.after_end and not state.ended:
        facts, delta = state.after_end.pop(0)
        yield next_step(bandit, facts, delta, book=not state.after_end)


def _amendment(bandit: Bandit, **what: Any) -> Step:
    state = bandit.state
    amendment = Amendment(
        id=f"{bandit.terms.name}/amendment/{state.amendments:06}",
        number=state.amendments,
        round=state.round,
        seeds=_seeds(bandit, bandit.score()),
        bookings=list(state.bookings),
        reserved=list(state.reserved) or UNSET,
        spent=state.spent,
        ended=state.ended,
    )
    return Step(None, None, msgspec.structs.replace(amendment, **what))


def _decision(bandit: Bandit, scores: Scores, changes: list[Change]) -> Decision | None:
    state = bandit.state
    if state.ended:
        return None
    return Decision(
        id=f"{bandit.terms.name}/decision/{state.round:06}",
        round=state.round,
        seeds=_seeds(bandit, scores),
        changes=changes,
        bookings=[booking for booking in state.bookings if booking.round == state.round],
    )


def _seeds(bandit: Bandit, scores: Scores) -> list[Seed]:
    seeds = []
    for position in bandit.state.seeds:
        influencer, plays = bandit.state.roster[position], int(bandit.state.tally.plays[position])
        estimate, bonus = float(scores.estimate[position]), float(scores.bonus[position])
        if isfinite(estimate + bonus):
            seeds.append(Seed(influencer, plays, estimate, bonus, estimate + bonus))
        else:
            seeds.append(Seed(influencer, plays, None, None, None))
    return seeds
