"""From Parquet to a roster of 100 and a 500-round replay, on a synthetic log as large as the paper's crawl.

Usage: python -m benchmarks.paper_scale FOLDER [PEER]. PEER is the `oimp` command of another release.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .measure import OIMP, side_by_side

USERS, PAIRS, AUTHORS, GIANT, POSTS_EACH, FILES = 11_600_000, 38_400_000, 50_000, 5_000_000, 20, 8


def write_log(folder: Path, shrink: int) -> None:
    """Audiences are heavy-tailed, one author has 5 million retweeters, and no (author, user) pair repeats."""
    rng, users, giant = np.random.default_rng(0), USERS // shrink, GIANT // shrink
    weights = np.minimum(1 + rng.pareto(1.1, AUTHORS // shrink), 3000)
    sizes = np.r_[giant, rng.multinomial(PAIRS // shrink - giant, weights / weights.sum())]
    authors = np.repeat(np.arange(len(sizes)), sizes)
    retweeters = np.arange(len(authors)) % users  # each audience is a run around the ring of users
    accounts = rng.integers(10**6, 2**60, users + len(sizes))
    posts = authors * POSTS_EACH + (POSTS_EACH * rng.random(len(authors)) ** 2).astype(np.int64)
    folder.mkdir(parents=True)
    for part, rows in enumerate(np.array_split(rng.permutation(len(authors)), FILES)):
        columns = {
            "post": 2**60 + (posts[rows] << 22),
            "author": accounts[users + authors[rows]],
            "user": accounts[retweeters[rows]],
        }
        times = pa.array(1_700_000_000 + rng.integers(0, 10**7, len(rows)), pa.timestamp("s"))
        pq.write_table(pa.table(columns | {"time": times}), folder / f"{part}.parquet")


def main(data: Path, peer: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        commands = {peer: (peer, "replay", data / "paper-1", "-k", 100, "--out", f"{scratch}/peer")} if peer else {}
        for name, shrink in (("a tenth of the paper's scale", 10), ("the paper's scale", 1)):
            if not (log := data / f"paper-{shrink}").exists():
                write_log(log, shrink)
            commands[name] = (*OIMP, "replay", log, "-k", 100, "--out", f"{scratch}/{shrink}")
        print(*(cost.output.splitlines()[0] for cost in side_by_side(commands, 1).values()), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
