"""Events that wait for their round to close."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from .. import wire
from ..ids import MISSING, distinct, joined
from .messages import no_events

MAX_ROWS = 100_000  # in one message or state value: 5 MB at most


class Held(msgspec.Struct):
    """Events, each with the round in which it is first due."""

    events: np.ndarray
    due: np.ndarray
    post_ids: dict[int, str] = {}
    links: dict[int, str] = {}

    def where(self, keep: np.ndarray) -> "Held":
        events = self.events[keep]
        posts = distinct(events["post"]).tolist() if self.post_ids or self.links else ()
        ids, links = ({key: texts[key] for key in posts if key in texts} for texts in (self.post_ids, self.links))
        return Held(events, self.due[keep], ids, links)

    def parcels(self) -> Iterator["Parcel"]:
        groups = 2 * self.due + doubtful(self.events)
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            for start in range(0, len(rows), MAX_ROWS):
                part = self.where(rows[start : start + MAX_ROWS])
                due, in_doubt = divmod(int(groups[rows[0]]), 2)
                certain = [] if in_doubt else distinct(part.events["post"]).tolist()
                yield Parcel(due, certain, wire.encode((part.events, part.post_ids)), part.links)


class Parcel(msgspec.Struct, array_like=True):
    """Events that are due in the same round. They stay packed until then, so a long backlog needs little memory."""

    due: int
    certain_posts: list[int]  # none, if the events are doubtful
    content: bytes
    links: dict[int, str] = {}

    def open(self) -> Held:
        events, post_ids = wire.decode(self.content, tuple[np.ndarray, dict[int, str]])
        return Held(events, np.full(len(events), self.due), post_ids, self.links)


def merged(parts: Iterable[Held]) -> Held:
    held = list(parts)
    return Held(
        np.concatenate([no_events(), *(part.events for part in held)]),
        joined([part.due for part in held]),
        {key: text for part in held for key, text in part.post_ids.items()},
        {key: link for part in held for key, link in part.links.items()},
    )


def doubtful(events: np.ndarray) -> np.ndarray:
    """Which events do not show by themselves that their post is a campaign post."""
    in_doubt: np.ndarray = (events["author"] == MISSING) | ~events["match"]
    return in_doubt
