"""The roster that a log gives, by exact greedy set cover."""

import heapq
import os
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from ..errors import InputError, excerpt
from ..ids import Ints, among
from ..logs.cascades import Candidate
from ..logs.summary import Summary
from ..stored import to_csv, to_json


class Pick(NamedTuple):
    candidate: int  # its place in the list that was given
    gain: int


def greedy_cover(names: Sequence[str], sizes: Sequence[int], fetch: Callable[[int], Ints], count: int) -> list[Pick]:
    """`count` times, take the candidate who adds the most uncovered users; ties go to the smaller name.

    A gain can only fall, so a candidate's last known gain bounds their next. Only a candidate whose bound is the
    highest of all is fetched: the supports of those who cannot win are never read.
    """
    queue = [(-size, name, candidate) for candidate, (name, size) in enumerate(zip(names, sizes, strict=True))]
    heapq.heapify(queue)
    covered = recent = np.empty(0, np.int64)  # both sorted; small gains go to `recent`, to spare copying `covered`
    uncovered: dict[int, Ints] = {}
    current: set[int] = set()  # candidates whose gain is up to date
    picks: list[Pick] = []
    while queue and len(picks) < count:
        _, name, candidate = heapq.heappop(queue)
        if candidate in current:
            gained = uncovered.pop(candidate)
            recent = _merged(recent, gained)
            if 8 * len(recent) > len(covered):
                covered, recent = _merged(covered, recent), recent[:0]
            picks.append(Pick(candidate, len(gained)))
            current.clear()
            continue
        users = uncovered[candidate] if candidate in uncovered else fetch(candidate)
        for part in (covered, recent):
            users = users[~among(users, part)]
        uncovered[candidate] = users
        current.add(candidate)
        heapq.heappush(queue, (-len(users), name, candidate))
    return picks


def _merged(one: Ints, other: Ints) -> Ints:
    return np.sort(np.concatenate((one, other)), kind="stable")  # a stable sort merges two sorted runs fast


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
    is_named = handle and handle.lower() != influencer.lstrip("@").lower()
    return f"@{handle} ({influencer})" if is_named else name_of(influencer, handle)


def name_of(influencer: str, handle: str | None) -> str:
    """The name to show: the @handle if there is one, or else the id."""
    return f"@{handle}" if handle and not handle.isdigit() else influencer


def roster_document(roster: Sequence[Influencer], summary: Summary | None) -> dict[str, object]:
    """The JSON of `oimp influencers`. A graph has no summary."""
    counts = {
        name: getattr(summary, name) for name in ("candidates", "rejected", "damaged_files", "unattributed") if summary
    }
    return {"version": 1, "influencers": roster, "covered": sum(member.gain for member in roster), **counts}


class _Document(msgspec.Struct):
    influencers: list[Influencer]


def roster_in(document: bytes | str) -> list[Influencer]:
    """Reads the JSON of `oimp influencers`."""
    return msgspec.json.decode(document, type=_Document).influencers


def roster_file_content(path: str, roster: Sequence[Influencer], summary: Summary | None) -> bytes:
    """A table if the name says so, and JSON otherwise."""
    if delimiter := {".csv": ",", ".tsv": "\t"}.get(os.path.splitext(path)[1].lower()):
        return to_csv(Influencer.__struct_fields__, map(msgspec.structs.astuple, roster), delimiter)
    return to_json(roster_document(roster, summary))


def by_rank(candidates: Sequence[Candidate], ranks: str) -> list[Member]:
    """The candidates at the given ranks by size of support, such as "1-5,51-55,last5"."""
    ranked, places = sorted(candidates, key=lambda each: (-each.support, each.author)), list[int]()
    for part in ranks.split(","):
        if not (found := re.fullmatch(r"(\d+)(?:-(\d+))?|last(\d+)", part.strip())):
            raise InputError(f"--ranks {excerpt(part)} is not a rank or a range. Write it like 1-5,51-55,last5.")
        first, last = (
            (len(ranked) - int(found[3]) + 1, len(ranked)) if found[3] else (int(found[1]), int(found[2] or found[1]))
        )
        if not 1 <= first <= last <= len(ranked):
            raise InputError(
                f"--ranks {part}: there are {len(ranked):,} candidates. Give ranks from 1 to {len(ranked)}, "
                "or lower --min-posts to get more candidates."
            )
        places += range(first - 1, last)
    return with_gains([ranked[place] for place in dict.fromkeys(places)])


def with_gains(roster: Sequence[Candidate]) -> list[Member]:
    members, covered = [], np.empty(0, np.int64)
    for candidate in roster:
        before, covered = len(covered), np.union1d(covered, candidate.fetch_support())
        members.append(Member(candidate, len(covered) - before))
    return members
