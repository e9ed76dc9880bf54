"""What the stages of the streaming graph send each other. Every message is numbered, so none relies on order."""

from typing import Literal

import msgspec
import numpy as np

from ..ids import MISSING
from .ledger import Delta
from .records import Change, PostDetails, Sales

# A post's own record has no user. `match` says that the post passes the campaign's filter.
EVENT = np.dtype(
    [("post", "<i8"), ("author", "<i8"), ("user", "<i8"), ("time", "<i8"), ("published", "<i8"), ("match", "?")]
)


def no_events() -> np.ndarray:
    return np.empty(0, EVENT)


class Signal(msgspec.Struct, frozen=True):
    """Tells each stage to save its state to a snapshot, or to go on from one. It is no part of the journal."""

    action: Literal["save", "resume"]
    snapshot: str | None  # its folder; None resumes from the start
    batches: int = 0  # that the snapshot covers
    turns: int = 0  # that those batches have led to


class Batch(msgspec.Struct, kw_only=True):
    """Events from one partition of a source, with that partition's progress mark."""

    campaign: str
    partition: int = 0
    partitions: int = 1
    number: int  # batches that the partition sent before this one
    event_time: int = MISSING  # with this batch, the partition is complete up to this time
    events: np.ndarray = msgspec.field(default_factory=no_events)
    post_ids: dict[int, str] = {}  # for keys that do not print as themselves
    links: dict[int, str] | None = None  # to posts; with None, the records give no post's link or time, as up to 0.2
    orders: np.ndarray | None = None  # and clicks; see logs/orders.py
    versions: dict[int, int] = {}  # of edited posts: each version's key -> the first one's
    changes: list[Change] = []
    amendments: dict[int, Change] = {}  # changes that hold at once, by number; their batch must close no round
    changes_taken: int | None = None  # so far, of any kind
    # A batch with one of these carries no events or changes:
    signal: Signal | None = None
    order: bytes = b""  # for one of a cluster's readers


class Play(msgspec.Struct):
    id: int
    round: int
    posts: list[str]  # those that were first seen in this round


class RoundFacts(msgspec.Struct):
    """All that the bandit needs to know of a round, except which users were reached."""

    plays: list[Play] = []  # each that the round opened or added to
    changes: list[Change] = []  # they hold from the next round
    uncounted: dict[str, int] = {}
    amendment: Change | None = None  # if set, no round has closed; `changes` may add its influencer
    change_number: int | None = None
    details: dict[str, PostDetails] = {}  # of the new posts
    sales: dict[str, Sales] | None = None  # so far; None unless there are orders


class Slice(msgspec.Struct, kw_only=True):
    """One part of a closed round's users, for one shard. Round 0 is empty, and starts the campaign.

    An amendment takes a turn of its own between two rounds, and has no users.
    """

    campaign: str
    round: int
    shard: int
    shards: int
    part: int
    parts: int
    spreads: dict[int, np.ndarray]  # play -> distinct users
    facts: RoundFacts | None = None  # sent only with the first part of shard 0
    amendments: int = 0  # so far
    signal: Signal | None = None

    @property
    def turn(self) -> int:
        return self.round + self.amendments


class ShardDelta(msgspec.Struct, kw_only=True):
    campaign: str
    round: int
    shard: int
    shards: int
    delta: Delta
    facts: RoundFacts | None = None
    amendments: int = 0
    signal: Signal | None = None

    @property
    def turn(self) -> int:
        return self.round + self.amendments
