"""The steps of a campaign: a closed round or an amendment goes in, and its records come out."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import msgspec

from .. import money
from ..errors import InputError, Message, described
from ..policies import WITHOUT_ESTIMATES
from ..policies.evidence import Scores
from .bandit import Bandit, Posted
from .ledger import Delta, split_play
from .messages import RoundFacts
from .records import Amendment, Change, Decision, Outcome, Seed, Spread, Standing, StandingState, Step
from .terms import LiveTerms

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
            yield _amendment(bandit, payments=settled.paid, lapsed=settled.lapsed)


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
        hapaxes=int(tally.hapaxes.sum()),
        doubletons=tally.doubletons,
        spent=state.spent,
        standings=standings(bandit, scores),
        uncounted=facts.uncounted,
        ended=state.ended,
        payments=settled.paid,
        lapsed=settled.lapsed,
        bookings=settled.open,
    )
    return Step(outcome, _decision(bandit, scores, facts.changes))


def standings(bandit: Bandit, scores: Scores) -> list[Standing]:
    state, tally = bandit.state, bandit.state.tally
    estimated = bandit.terms.policy not in WITHOUT_ESTIMATES
    listed = range(len(state.roster)) if len(state.roster) <= _LIST_ALL_UP_TO else tally.plays.nonzero()[0].tolist()
    states: dict[int, StandingState] = dict.fromkeys([*state.resting_until, *state.cooling_until], "resting")
    states |= dict.fromkeys(state.paused, "paused")
    if bandit.terms.max_plays:
        states |= dict.fromkeys((tally.plays >= bandit.terms.max_plays).nonzero()[0].tolist(), "done")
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
    numbered = ((*split_play(play.id), play) for play in facts.plays)
    return [Posted(at, play.round, play.posts) for at, nth, play in numbered if nth > bandit.state.tally.plays[at]]


def _amended(bandit: Bandit, open_round: int, change: Change, facts: RoundFacts) -> Iterator[Step]:
    state, before, refused = bandit.state, list(bandit.state.bookings), None
    state.amendments += 1
    try:
        if state.round + len(state.after_end) != open_round:
            raise Refused("the job's checkpoint lacks the rounds after the campaign's end. Start it without one.")
        amend(bandit, change, facts.changes)
    except Refused as refusal:
        refused = described(refusal)
    if state.ended and change.action == "set" and not refused:
        yield from _reopened(bandit)
    yield _amendment(
        bandit,
        change=change,
        change_number=facts.change_number,
        refused=refused,
        cancelled=[booking for booking in before if booking not in state.bookings],
        booked=[booking for booking in state.bookings if booking not in before],
    )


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


class Refused(InputError):
    """The change cannot hold, and nothing was changed."""


def amend(bandit: Bandit, change: Change, additions: list[Change]) -> None:
    """Applies the change, or raises why it cannot hold. `additions` holds the influencer's pending "add", if any."""
    state = bandit.state
    if change.action == "set":
        return _set(bandit, change, _position(bandit, change) if change.fee and not additions else None)
    for addition in additions:
        if state.after_end:  # places in the roster go by the order of joining
            state.after_end[-1][0].changes.append(addition)
        else:
            bandit.change(addition)
    if state.ended and change.action == "book":
        raise has_ended(state.ended)
    if change.round != state.round:
        raise Refused(Message("round {} closed first. Look at {oimp status}, and try again.", change.round))
    return _decline(bandit, change) if change.action == "decline" else _book(bandit, change)


def has_ended(why: str) -> Refused:
    return Refused(Message("the campaign has ended: {}. {oimp set} can reopen it.", why))


def _decline(bandit: Bandit, change: Change) -> None:
    state, position = bandit.state, _position(bandit, change)
    own = [booking for booking in state.bookings if booking.influencer == change.influencer]
    if not own:
        raise Refused(Message("{:influencer} has no open booking. {oimp status} says who has.", change.influencer))
    state.bookings.remove(own[-1])
    if position in state.seeds:  # otherwise the booking was for the last round, and needs no replacement
        state.seeds.remove(position)
        state.declined.append(position)
        bandit.book_best(bandit.score(), 1)


def _book(bandit: Bandit, change: Change) -> None:
    state, terms, position, who = bandit.state, bandit.terms, _position(bandit, change), change.influencer
    fee = change.fee or float(state.fees[position])
    if position in state.seeds:
        raise Refused(Message("{:influencer} is booked for round {} already.", who, state.round))
    if not change.fee and position in bandit.without_fee():
        raise Refused(Message("{:influencer} has no fee. Give {--fee}.", who))
    if position in bandit.capped():
        text = "with open bookings, {:influencer} has the {} plays that max_plays allows."
        raise Refused(Message(text, who, terms.max_plays))
    if position in bandit.cooling():
        text = "{:influencer} has posted or is booked too recently for the cooldown of {} rounds."
        raise Refused(Message(text, who, terms.cooldown))
    if bandit.budget and fee > bandit.room(bandit.promised):
        left = _shown(bandit, money.add(bandit.budget, -bandit.promised))
        text = "{:influencer} would cost {}, and paid and open bookings leave {} of the budget. "
        raise Refused(Message(text + "Raise it with {oimp set}, or decline someone.", who, _shown(bandit, fee), left))
    bandit.book(position, fee, by_user=True)


def _set(bandit: Bandit, change: Change, position: int | None) -> None:
    state = bandit.state
    decided = state.round - bool(state.ended)
    if change.rounds and change.rounds < decided:
        raise Refused(Message("round {} is decided already. Give {--rounds} {} or more.", decided, decided))
    if change.budget and change.budget < bandit.promised:
        promised = _shown(bandit, bandit.promised)
        raise Refused(Message("paid and open bookings come to {}. Give at least that, or decline someone.", promised))
    state.budget, state.rounds = change.budget or state.budget, change.rounds or state.rounds
    if position is not None:
        state.fees[position] = change.fee
        bandit.unpriced[:] = [other for other in bandit.unpriced if other != position]
    if not state.ended:  # a place may have stayed empty for lack of money
        bandit.book_best(bandit.score(), bandit.terms.seeds_per_round - len(state.seeds))


def _position(bandit: Bandit, change: Change) -> int:
    if change.influencer not in bandit.state.roster:
        text = "{:influencer} is not on the roster in this round. {oimp status} lists who is."
        raise Refused(Message(text, change.influencer))
    return bandit.state.roster.index(change.influencer)


def _shown(bandit: Bandit, amount: float) -> str:
    return money.shown(amount, bandit.terms.currency if isinstance(bandit.terms, LiveTerms) else None)
