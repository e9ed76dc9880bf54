"""The roles of a table's columns. `act_tables.py` and `tweet_tables.py` find them, and `table.py` reads by them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..events import Question
from .candidates import Doubt, Who
from .mapping import ColumnMap
from .time_columns import TimeColumns

NAME = "table"


class Act(NamedTuple):
    """One of several acts that a row may hold. It took place if its user is there, and its time or flag."""

    kind: str
    user: Who
    time: int | None = None
    flag: int | None = None
    post: int | None = None  # with `author`, if the act is on another post than the row's
    author: Who = Who()


class OrderColumns(NamedTuple):
    """Of a table of orders or clicks. Where a role has several columns, the first that says something wins."""

    id: int | None
    customers: list[int]
    codes: list[int]
    total: int | None = None
    refunded: int | None = None
    currency: int | None = None
    statuses: Sequence[int] = ()
    cancelled: int | None = None


@dataclass
class Roles:
    """A row is an act if it has a `post` and a `user`. Without a post, it is a post of its own: `id`, by `user`."""

    map: ColumnMap
    name: str = NAME
    post: int | None = None
    references: int | None = None  # in place of `post`
    author: Who = field(default_factory=Who)
    author_link: int | None = None  # in place of `author`: a link to the post, which names them
    user: Who = field(default_factory=Who)
    id: int | None = None
    times: TimeColumns = field(default_factory=TimeColumns)
    hashtags: int | None = None
    texts: list[int] = field(default_factory=list)
    # What kind of act a row is:
    kind: str = "repost"  # unless one of the next says otherwise
    kinds: int | None = None  # a column of them
    acts: list[Act] = field(default_factory=list)
    # If each row is a tweet:
    type: int | None = None  # says whether `post` was retweeted, or only quoted or answered
    flag: int | None = None  # says whether the row is a retweet
    needs_user: bool = False  # if False, a row without a user records the `post` itself
    ids_behind_x: bool = False
    versions: int | None = None
    link: int | None = None  # that may hold the post's address
    orders: OrderColumns | None = None  # if set, only `kind` and `times` hold beside it
    # For the user:
    notes: list[str] = field(default_factory=list)
    useless: str | None = None  # why nothing can be read from it
    lack: Doubt | None = None  # why it gives no activation, unless other files make up for it
    question: Question | None = None  # the same, with what the file shows

    def places(self) -> dict[str, list[int]]:
        places: dict[str, Sequence[int | None]] = {
            "post": [self.references if self.post is None else self.post],
            "author": [self.author.at if self.author_link is None else self.author_link],
            "user": [self.user.at],
            "id": [self.id],
            "time": self.times.time[:3],
            "published": self.times.published[:3],
            "handle": [None if self.author.handle == self.author.at else self.author.handle],
            "type": [self.type],
            "kind": [self.kinds],
        }
        if orders := self.orders:
            places |= {"id": [orders.id], "user": orders.customers[:1], "code": orders.codes, "amount": [orders.total]}
            places |= {"refunded": [orders.refunded], "currency": [orders.currency], "status": orders.statuses}
            places |= {"cancelled": [orders.cancelled]}
        for act in self.acts:
            places[act.kind] = [at for at in (act.time, act.flag, act.post, act.user.at) if at is not None][:1]
        return {role: found for role, each in places.items() if (found := [at for at in each if at is not None])}

    def headers(self) -> dict[str, str]:
        return {role: " + ".join(self.map.header[at].strip() for at in each) for role, each in self.places().items()}
