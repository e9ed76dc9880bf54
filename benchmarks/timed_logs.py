"""Logs with times: real ones, and synthetic ones that are steady, grow, decay, or have a burst of news.

The plan's constants about time were chosen on the synthetic ones.
"""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oimp_core import Cascades
from oimp_core.campaign.terms import DAY_MS
from oimp_core.ids import Ints, joined

KINDS = ("steady", "growth", "decay", "burst")
_DAYS, _START_MS = 360, 1_704_067_200_000


class Post(NamedTuple):
    published: int
    users: Ints
    times: Ints


Log = dict[str, list[Post]]  # by author, the oldest first


def synthetic_log(kind: str, seed: int) -> Log:
    """Beside what `kind` does to all, each author's level wanders, and their fans change."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    authors, typical, posts = int(log_uniform(25, 200)), log_uniform(3, 150), log_uniform(14, 50)
    between, within, wander = rng.uniform(0.4, 1.3), rng.uniform(0.4, 1.4), rng.uniform(0, 0.9) * (kind != "steady")
    trend = {"growth": 1, "decay": -1}.get(kind, 0) * rng.uniform(0.3, 1.5)  # of the logarithm, over the whole log
    peak, width, height = rng.uniform(0.2, 0.9), rng.uniform(0.01, 0.05), rng.uniform(1, 2.3) * (kind == "burst")
    users, loyalty, delay = (
        int(authors * posts * typical / log_uniform(0.7, 6)),
        rng.uniform(0.1, 0.8),
        log_uniform(0.05, 4),
    )
    turnover, log = rng.uniform(0, 1) * (kind != "steady"), {}
    for author in range(authors):
        count, mean = (
            6 + rng.poisson(posts * rng.lognormal(-0.2, 0.6)),
            typical * rng.lognormal(-(between**2) / 2, between),
        )
        in_burst = rng.random(count) < 0.15 * (kind == "burst")
        when = np.sort(np.where(in_burst, rng.normal(peak, width, count), rng.random(count)).clip(0, 1))
        level = trend * (when - 0.5) + height * np.exp(-(((when - peak) / width) ** 2) / 2)
        level += wander * np.cumsum(rng.normal(size=count) * np.sqrt(np.diff(when, prepend=0)))
        fans, own = rng.integers(users, size=2 * (depth := int(mean * 12) + 3)), []
        for at, size in zip(
            when, rng.poisson(mean * np.exp(level) * rng.lognormal(-(within**2) / 2, within, count)), strict=True
        ):
            loyal = rng.binomial(size, loyalty * min(1, depth / (size + 1)))
            keen = fans[((rng.random(loyal) ** 2 + turnover * at) * depth).astype(int) % len(fans)]
            reached = np.unique(np.r_[keen, (rng.random(size - loyal) ** 2 * users).astype(int)]) + 1000
            published = _START_MS + int(at * _DAYS * DAY_MS)
            own.append(
                Post(published, reached, published + (delay * DAY_MS * rng.lognormal(0, 1.5, len(reached))).astype(int))
            )
        log[str(author + 1)] = own
    return log


def real_log(path: Path) -> Log:
    """A table of post, author, user, time and published, in seconds; or higgs, where a post is an author's hour."""
    rows: dict[tuple[str, object], dict[int, int]] = defaultdict(dict)
    published = {}
    with gzip.open(path, "rt") as file:
        if "higgs" in path.name:
            acts = ((int(t) // 3600, a, u, t, t) for u, a, t, kind in map(str.split, file) if kind == "RT" and u != a)
        else:
            acts = (
                tuple(map(row.get, ("post", "author", "user", "time", "published"))) for row in csv.DictReader(file)
            )
        for post, author, user, time, out in acts:
            published.setdefault((author, post), 1000 * int(out))
            rows[author, post] |= {int(user): 1000 * int(time)} if user else {}
    log = defaultdict(list)
    for key in sorted(published, key=published.get):
        log[key[0]].append(
            Post(published[key], *(np.array(list(each), np.int64) for each in (rows[key], rows[key].values())))
        )
    return {who: own for who, own in log.items() if len(own) >= 8}


def as_cascades(author: str, posts: list[Post], until: int = 2**62) -> Cascades:
    users = [np.sort(post.users[post.times < until]) for post in posts]
    times, bounds = np.array([post.published for post in posts]), np.cumsum([0, *map(len, users)])
    return Cascades(author, None, np.arange(len(posts)), times, bounds, joined(users), {})


class Split(NamedTuple):
    """All that was known on a day, and each author's next posts."""

    history: list[Cascades]
    future: dict[str, Cascades]
    end_ms: int
    delays: dict[int, int]


def splits(log: Log, shares: tuple[float, ...], fewest_posts: int, next_posts: int = 8) -> Iterator[Split]:
    for day in np.quantile([post.published for own in log.values() for post in own], shares, method="lower").tolist():
        past = {who: [post for post in own if post.published < day] for who, own in log.items()}
        past = {who: own for who, own in past.items() if min(len(own), len(log[who]) - len(own)) >= fewest_posts}
        if len(past) >= 8:
            waits = joined([post.times[post.times < day] - post.published for own in past.values() for post in own])
            delays = dict(enumerate(np.bincount(np.frexp(waits.clip(0) // 1000)[1]).tolist()))
            future = {who: as_cascades(who, log[who][len(own) :][:next_posts]) for who, own in past.items()}
            yield Split([as_cascades(who, own, day) for who, own in sorted(past.items())], future, day, delays)
