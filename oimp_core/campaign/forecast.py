"""Reach after more plays, by Chao and Jost's extrapolation from incidence data, with each play as one sample."""

from .records import Outcome

FEWEST_PLAYS = 5


def forecast_reach(reach: int, plays: int, hapaxes: int, doubletons: int, more_plays: int) -> float:
    if not hapaxes:
        return reach
    ratio = hapaxes / (2 * doubletons) if doubletons else (hapaxes - 1) / 2
    unreached = (plays - 1) / plays * hapaxes * ratio  # Chao2
    return reach + unreached * (1 - (1 - hapaxes / (plays * unreached + hapaxes)) ** more_plays)


def forecast_after(outcome: Outcome, more_rounds: int) -> int | None:
    """If plays go on at the rate and in the mix seen so far. None while there are too few to tell."""
    plays = sum(standing.plays for standing in outcome.standings)
    if plays < FEWEST_PLAYS:
        return None
    more_plays = round(more_rounds * plays / outcome.round)
    return round(forecast_reach(outcome.reach, plays, outcome.hapaxes, outcome.doubletons, more_plays))


def horizon(outcome: Outcome, rounds: int | None) -> int:
    """To the campaign's end, but no further than it has come: the method is meant at most to double a sample."""
    return min(outcome.round, rounds - outcome.round) if rounds and rounds > outcome.round else outcome.round
