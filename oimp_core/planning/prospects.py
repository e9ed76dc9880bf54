"""What one more play of an author would add, given the plays that are bought already.

Of an author's m old posts, c hold the user u. After n plays that missed u, the next holds u with the chance
c / (m - n), as when posts are drawn without replacement. For n < m that is unbiased for *new* posts too, and so it
allows for users whom the history has never seen. Past that, the gain of the last play fades as Chao's estimate says.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..campaign.key_index import KeyIndex
from ..ids import Floats, Ints, scramble
from ..logs.cascades import Cascades
from ..policies.pool import Mask, Pool, PostSizes
from .recency import Timeline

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


class Audience(NamedTuple):
    users: Ints  # their numbers
    places: Ints  # of each activation's user among those
    sizes: Ints  # the activations of each post


class Authors:
    """All who can be bought. Their cascades are fetched only once they stand a chance, which few of a large log do."""

    def __init__(self, sizes: Sequence[Ints], fetch: Callable[[int], Cascades]) -> None:
        self.history, self._numbers, self._audiences = PostSizes(sizes), KeyIndex(), dict[int, Audience]()
        self._fetch = fetch

    @property
    def users(self) -> int:
        """How many have a number so far."""
        return self._numbers.size

    def audience(self, author: int) -> Audience:
        if author not in self._audiences:
            self._audiences[author] = self._find_audience(author)
        return self._audiences[author]

    def _find_audience(self, author: int) -> Audience:
        keys, places = np.unique((cascades := self._fetch(author)).users, return_inverse=True)
        return Audience(self._numbers.add(keys), places, cascades.sizes())

    def posts_of(self, author: int) -> slice:
        start = int(self.history.starts[author])
        return slice(start, start + int(self.history.posts[author]))


class SomePosts(Authors):
    """Some posts of another `Authors`, and only their authors. The users keep their numbers."""

    def __init__(self, whole: Authors, posts: Mask) -> None:
        self._whole, self._posts, counts = whole, posts, whole.history.by_author(posts).astype(np.int64)
        self.places = np.flatnonzero(counts)  # of its authors among the whole's
        super().__init__(np.split(whole.history.sizes[posts], counts[self.places].cumsum()[:-1]), whole._fetch)
        self._numbers = whole._numbers

    def _find_audience(self, author: int) -> Audience:
        users, places, sizes = self._whole.audience(at := int(self.places[author]))
        kept = self._posts[self._whole.posts_of(at)]
        return Audience(users, places[kept.repeat(sizes)], sizes[kept])


class SomeUsers(Authors):
    """One in so many of another `Authors`' users. Posts keep their sizes, so only the overlaps are estimated."""

    def __init__(self, whole: Authors, one_in: int) -> None:
        self.history, self._numbers, self._audiences = whole.history, KeyIndex(), {}
        self._whole, self._one_in = whole, np.uint64(one_in)

    def _find_audience(self, author: int) -> Audience:
        users, places, sizes = self._whole.audience(author)
        is_kept = scramble(users) % self._one_in == 0
        kept = np.flatnonzero(is_kept[places])
        sizes = np.diff(kept.searchsorted(sizes.cumsum()), prepend=0)
        return Audience(self._numbers.add(users[is_kept]), (is_kept.cumsum() - 1)[places[kept]], sizes)


class NextSizes:
    """What to expect of each author's next post, going by all of their old ones, or by those that are shown."""

    def __init__(self, history: PostSizes, pool: Pool, timeline: Timeline | None) -> None:
        self._history, self._all = history, np.ones(len(history.sizes), bool)
        self._weights = timeline.weights() if timeline else np.ones(len(history.sizes))
        self._sizes = timeline.sizes if timeline else history.sizes
        self._damped, damped = self._sizes**pool.power, history.damped(pool.power)
        # The pool was fitted without weights. Its average and its total move as the weights move these authors'.
        self._pool = replace(pool, mean=pool.mean * self._moved(self._damped, damped))
        self._total = pool.expected(history.posts, history.by_author(damped)).sum() * self._moved(
            self._sizes, history.sizes
        )

    def plain(self, shown: Mask) -> Floats:
        return self._means(self._sizes, shown)

    def shrunk(self, shown: Mask | None = None) -> Floats:
        """Fewer posts are shrunk more, and need a scale of their own."""
        expected = self._unscaled(self._all if shown is None else shown)
        return np.asarray(expected * (self._total / max(expected.sum(), _ALMOST_NEVER)))

    def _unscaled(self, shown: Mask) -> Floats:
        weights, by_author = self._weights * shown, self._history.by_author
        posts = by_author(weights) ** 2 / by_author(weights**2)  # as many of equal weight would say as much
        return self._pool.expected(posts, posts * self._means(self._damped, shown))

    def _means(self, values: Floats, shown: Mask) -> Floats:
        return self._history.by_author(values * self._weights * shown) / self._history.by_author(self._weights * shown)

    def _moved(self, weighed: Floats, plain: Floats) -> float:
        before = (self._history.by_author(plain) / self._history.posts).sum()
        return float(self._means(weighed, self._all).sum() / max(before, _ALMOST_NEVER))


class View:
    """The authors, as some of their posts show them. Their audiences are scaled to the `expected` size of a post."""

    def __init__(self, authors: Authors, shown: Mask | None = None, expected: Floats | None = None) -> None:
        history = authors.history
        self.authors, self._shown = authors, np.ones(len(history.sizes), bool) if shown is None else shown
        self.posts = history.by_author(self._shown)
        self.means = history.by_author(history.sizes * self._shown) / self.posts
        # Nothing speaks for someone whom nobody has retweeted.
        self.expected = self.means if expected is None else expected * (self.means > 0)
        self._prospects: dict[int, Prospect] = {}

    @cached_property
    def scatter(self) -> Floats:
        """The variance of each author's sizes, relative to the square of their mean."""
        squares = self.authors.history.by_author(self.authors.history.sizes**2 * self._shown) / self.posts
        return np.asarray(np.maximum(squares / np.maximum(self.means, _ALMOST_NEVER) ** 2 - 1, 0))

    @cached_property
    def doubt(self) -> list[float]:
        """The same, of each author's mean."""
        return list((self.scatter / np.maximum(self.posts - 1, 1)).tolist())

    def __getitem__(self, author: int) -> Prospect:
        if author not in self._prospects:
            users, places, sizes = self.authors.audience(author)
            shown = places[self._shown[self.authors.posts_of(author)].repeat(sizes)]
            retweets = np.bincount(shown, minlength=len(users))
            held = np.flatnonzero(retweets > 0)
            worth = self.expected[author] / (len(shown) / self.posts[author]) if len(held) else 0
            self._prospects[author] = Prospect(
                users[held], retweets[held].astype(np.float32), int(self.posts[author]), float(worth)
            )
        return self._prospects[author]

    def cascades(self, author: int) -> list[Ints]:
        users, places, sizes = self.authors.audience(author)
        ends, shown = sizes.cumsum().tolist(), self._shown[self.authors.posts_of(author)]
        activated, starts = users.astype(np.int32)[places], [0, *ends]  # half the bytes to sort
        return [activated[starts[post] : ends[post]] for post in np.flatnonzero(shown).tolist()]  # type: ignore[misc]
