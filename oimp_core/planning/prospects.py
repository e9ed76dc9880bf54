"""What one more play of an author would add, given the plays that are bought already.

Of an author's m old posts, c hold the user u. After n plays that missed u, the next holds u with the chance
c / (m - n), as when posts are drawn without replacement. For n < m that is unbiased for *new* posts too, and so it
allows for users whom the history has never seen. Past that, the gain of the last play fades as Chao's estimate says.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..campaign.key_index import KeyIndex
from ..ids import Ints
from ..logs.cascades import Cascades
from ..policies.pool import Mask, Pool, PostSizes

Singles = NDArray[np.float32]

_ALMOST_NEVER = 1e-9  # in place of a chance of 0, which could not be divided out again


@dataclass
class Prospect:
    """An author's audience, by some of their posts. Users go by their numbers."""

    users: Ints
    retweets: Singles  # of each user
    posts: int
    worth: float  # the expected size of a post, over the mean size of these

    def gain(self, plays: int, missed: Singles) -> float:
        """Of one more play. `missed` is each user's chance that no play so far reaches them."""
        gain = self.worth * float((missed.take(self.users) * self.retweets).sum())  # `@` would wake threads
        return gain / (self.posts - plays) if plays < self.posts else gain * self._fading ** (plays - self.posts + 1)

    def miss(self, plays: int) -> Singles:
        """Each user's chance that one more play misses them too. Whom an earlier one was sure to reach gets a 1."""
        left = self.posts - plays
        if left <= 1:
            return np.ones_like(self.retweets)
        miss = np.asarray(1 - self.retweets / left, np.float32)
        if self._most_retweets >= left:
            miss[miss < 0], miss[miss == 0] = 1, _ALMOST_NEVER
        return miss

    @cached_property
    def _most_retweets(self) -> float:
        return float(self.retweets.max(initial=0))

    @cached_property
    def _fading(self) -> float:
        once, twice = (int(np.count_nonzero(self.retweets == count)) for count in (1, 2))
        return (self.posts - 1) * once / ((self.posts - 1) * once + 2 * (twice + 1))


class Authors:
    """All who can be bought. Their cascades are fetched only once they stand a chance, which few of a large log do."""

    def __init__(self, sizes: Sequence[Ints], fetch: Callable[[int], Cascades]) -> None:
        self.history, self._fetch = PostSizes(sizes), fetch
        self._numbers, self._audiences = KeyIndex(), dict[int, tuple[Ints, Ints]]()

    @property
    def users(self) -> int:
        """How many have a number so far."""
        return self._numbers.size

    def audience(self, author: int) -> tuple[Ints, Ints]:
        """Their users' numbers, and for each of their activations the user's place among those."""
        if author not in self._audiences:
            keys, places = np.unique(self._fetch(author).users, return_inverse=True)
            self._audiences[author] = self._numbers.add(keys), places
        return self._audiences[author]

    def posts_of(self, author: int) -> slice:
        start = int(self.history.starts[author])
        return slice(start, start + int(self.history.posts[author]))


class View:
    """The authors, as some of their posts show them. With a pool their sizes are shrunk; without, taken as they are."""

    def __init__(self, authors: Authors, shown: Mask, pool: Pool | None) -> None:
        self.authors, self._shown, history = authors, shown, authors.history
        self.posts = history.by_author(shown)
        self.means = history.by_author(history.sizes * shown) / self.posts
        self.expected = self.means
        if pool:
            self.expected = pool.expected(self.posts, history.by_author(history.damped(pool.power) * shown))
            if not shown.all():  # fewer posts are shrunk more, and need a scale of their own
                whole = pool.expected(history.posts, history.by_author(history.damped(pool.power)))
                self.expected *= whole.sum() / max(self.expected.sum(), _ALMOST_NEVER)
            self.expected *= self.means > 0  # nothing speaks for someone whom nobody has retweeted
        self._prospects: dict[int, Prospect] = {}

    @cached_property
    def doubt(self) -> list[float]:
        """The variance of each author's mean size, relative to its square."""
        squares = self.authors.history.by_author(self.authors.history.sizes**2 * self._shown) / self.posts
        scatter = np.maximum(squares / np.maximum(self.means, _ALMOST_NEVER) ** 2 - 1, 0)
        return list((scatter / np.maximum(self.posts - 1, 1)).tolist())

    def __getitem__(self, author: int) -> Prospect:
        if author not in self._prospects:
            users, places = self.authors.audience(author)
            own = self.authors.posts_of(author)
            is_shown = self._shown[own].repeat(self.authors.history.sizes[own].astype(np.int64))
            retweets = np.bincount(places[is_shown], minlength=len(users))
            held = np.flatnonzero(retweets > 0)
            worth = self.expected[author] / self.means[author] if len(held) else 0
            self._prospects[author] = Prospect(
                users[held], retweets[held].astype(np.float32), int(self.posts[author]), float(worth)
            )
        return self._prospects[author]

    def cascades(self, author: int) -> list[Ints]:
        users, places = self.authors.audience(author)
        own = self.authors.posts_of(author)
        ends = self.authors.history.sizes[own].cumsum().astype(np.int64).tolist()
        activated, starts = users[places], [0, *ends]
        return [activated[starts[post] : ends[post]] for post in np.flatnonzero(self._shown[own]).tolist()]
