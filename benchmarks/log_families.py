"""Synthetic logs of many kinds: few posts or many, small cascades or large, steady or viral, loyal audiences or not.

The constants of `fitted`, of the plan's interval and of the live forecast were chosen on these, not on real logs.
Usage: python -m benchmarks.log_families FOLDER, which writes them as tables that the other studies take as LOG.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oimp_core.ids import Ints

FAMILIES = 24


def cascades(seed: int) -> Iterator[tuple[int, Ints]]:
    """Each post's author and users."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    authors, between, within = int(rng.uniform(120, 700)), rng.uniform(0.4, 1.6), rng.uniform(0.6, 1.9)
    has_few_posts, typical, link = rng.random() < 0.4, log_uniform(1.5, 60), rng.uniform(-0.3, 0.3)
    shows_no_empty_posts, fame = rng.random() < 0.6, rng.normal(size=authors)
    zeal = link * fame + np.sqrt(1 - link**2) * rng.normal(size=authors)
    posts = rng.integers(4, 12) + np.exp(1 + 0.7 * zeal) if has_few_posts else 11 + np.exp(2.2 + 1.2 * zeal)
    posts, means = posts.astype(int).clip(0, 600), typical * np.exp(between * fame - between**2 / 2)
    users, communities = int((posts * means).sum() / log_uniform(0.5, 12)) + 500, rng.integers(1, 8)
    loyalty, depth, skew = rng.uniform(0.1, 0.9), log_uniform(3, 60), rng.uniform(1, 3)

    def passers_by(count: int, home: int) -> Ints:
        ranks = (rng.random(count) ** skew * (users // communities)).astype(int)
        return ranks * communities + np.where(rng.random(count) < 0.85, home, rng.integers(communities, size=count))

    for author in range(authors):
        fans = passers_by(int(means[author] * depth) + 3, home := rng.integers(communities))
        appeal = np.exp(within * rng.normal(size=posts[author]) - within**2 / 2)
        for size in rng.poisson(np.minimum(means[author] * appeal, users / 3)) + shows_no_empty_posts:
            loyal = rng.binomial(size, loyalty * min(1, len(fans) / (size + 1)))
            keen = fans[(rng.random(loyal) ** 2 * len(fans)).astype(int)]
            yield author, np.unique(np.r_[keen, passers_by(size - loyal, home)])


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for seed in range(FAMILIES):
        rows = (
            f"{post},{author + 1},{user}\n"
            for post, (author, users) in enumerate(cascades(seed), 1)
            for user in (users + 1000).tolist() or [""]
        )
        (folder / f"synthetic_{seed:02}.csv").write_text("post,author,user\n" + "".join(rows))
