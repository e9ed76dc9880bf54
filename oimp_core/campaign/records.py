"""Decisions and outcomes, as they are written to JSON. Keys may be added, but never removed or renamed."""

from typing import Literal

import msgspec

VERSION = 1


class Seed(msgspec.Struct, frozen=True):
    """The terms of the index are None for an influencer who is asked because they have not been tried."""

    influencer: str
    plays: int
    estimate: float | None
    bonus: float | None
    index: float | None


class Change(msgspec.Struct, frozen=True):
    """What the user changed mid-campaign. `round` is the first round for which it holds, or the one to close."""

    action: Literal["pause", "resume", "add", "close"]
    round: int
    influencer: str = ""
    fee: float | None = None


class Decision(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    id: str
    round: int
    seeds: list[Seed]
    changes: list[Change] = []  # those that hold from this round


class Spread(msgspec.Struct, frozen=True):
    influencer: str
    posts: list[str]
    size: int  # users added in this round
    new_users: int
    play: int  # its number among the influencer's plays
    round: int  # when it was published


class Standing(msgspec.Struct, frozen=True):
    influencer: str
    plays: int
    new_users: int
    hapaxes: int
    estimate: float | None  # the remaining potential: new users expected from one more play
    state: Literal["active", "paused", "resting"]


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    id: str
    round: int
    reach: int
    new_users: int
    spreads: list[Spread]  # the plays that this round opened
    late: list[Spread] = []  # what this round added to earlier plays
    hapaxes: int
    doubletons: int
    spent: float
    standings: list[Standing]
    uncounted: dict[str, int] = {}  # records left out so far, by reason
    ended: str | None = None  # why no decision follows


class Step(msgspec.Struct, frozen=True):
    """The outcome of one round and the decision for the next. The first has no outcome, the last no decision."""

    outcome: Outcome | None
    decision: Decision | None
