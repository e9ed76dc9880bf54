"""The roster that a log gives."""

from collections.abc import Sequence

import msgspec

from ..logs.shelf import Candidate
from ..logs.summary import Summary
from .cover import greedy_cover


class Influencer(msgspec.Struct):
    """A member of the roster, as JSON and reports show them."""

    influencer: str
    handle: str | None = None
    posts: int = 0
    support: int = 0
    gain: int = 0


class Member(msgspec.Struct):
    candidate: Candidate
    gain: int  # users in their support whom no earlier member covers


def choose_roster(candidates: Sequence[Candidate], count: int) -> list[Member]:
    names, sizes = [c.author for c in candidates], [c.support for c in candidates]
    picks = greedy_cover(names, sizes, lambda position: candidates[position].fetch_support(), count)
    return [Member(candidates[pick.candidate], pick.gain) for pick in picks]


def described(roster: Sequence[Member]) -> list[Influencer]:
    return [
        Influencer(m.candidate.author, m.candidate.handle, m.candidate.posts, m.candidate.support, m.gain)
        for m in roster
    ]


def label(influencer: str, handle: str | None) -> str:
    return f"@{handle} ({influencer})" if handle and handle != influencer else influencer


def roster_document(roster: Sequence[Member], summary: Summary) -> dict[str, object]:
    """The JSON of `oimp influencers`."""
    faults = {name: getattr(summary, name) for name in ("candidates", "rejected", "damaged_files", "unattributed")}
    return {"version": 1, "influencers": described(roster), "covered": sum(member.gain for member in roster), **faults}
