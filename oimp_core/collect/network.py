"""What the collector needs of a network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar

import msgspec

from ..errors import excerpt
from ..formats.options import Labels
from ..formats.times import to_ms

T = TypeVar("T")

Reposter = tuple[str, str | None]  # id and handle


class Unavailable(Exception):
    """An account or a post is deleted, private or unknown. Collection goes on, and still counts as complete."""


class Fault(Exception):
    """The service did not answer properly. Collection goes on, but counts as incomplete."""


class Halt(Exception):
    """Collection must stop, as when the token is refused or the money is spent."""


class Account(msgspec.Struct, frozen=True):
    id: str
    handle: str | None
    ref: str  # identifies the account in requests to the service


class Post(NamedTuple):
    id: str
    ref: str
    published_ms: int
    labels: Labels  # its text is never stored
    shown: int | None  # the number of reposts that the service shows
    earlier: Sequence[str] = ()  # refs of the versions that an edit has replaced; `shown` leaves out their reposts


class Period(msgspec.Struct, frozen=True):
    since_ms: int | None = None
    until_ms: int | None = None

    def holds(self, time_ms: int) -> bool:
        return not self.is_after(time_ms) and (self.until_ms is None or time_ms < self.until_ms)

    def is_after(self, time_ms: int) -> bool:
        return self.since_ms is not None and time_ms < self.since_ms


class Page(NamedTuple, Generic[T]):
    items: Sequence[T]
    cursor: str | None  # of the next one


class Bill(msgspec.Struct):
    """What a service has charged for on one UTC day, and will give again for nothing until that day ends."""

    day: int = 0  # since 1970
    items: set[str] = set()


class Network(ABC):
    charges = False
    most_posts: int | None = None  # the most posts that the service lists for one account

    @abstractmethod
    def account(self, given: str) -> Account:
        """From a handle, an id or a profile's link."""

    @abstractmethod
    def posts(self, account: Account, period: Period, cursor: str | None) -> Page[Post]:
        """The account's own public posts, newest first. Paging stops once posts are older than the period."""

    @abstractmethod
    def reposters(self, ref: str, cursor: str | None) -> Page[Reposter]: ...

    def keep_bill(self, bill: Bill) -> None:
        """Spare what is on this bill, and add to it. Only a service that charges has one."""
        return

    def cost_of_listing(self, accounts: int) -> str | None:
        return None

    def cost_of_reposters(self, reposts: int) -> str | None:
        return None


def time_of(text: str) -> int:
    try:
        return to_ms(datetime.fromisoformat(text))
    except ValueError:
        raise Fault(f"the service gave {excerpt(text)} as a post's time") from None
