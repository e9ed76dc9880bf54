"""`oimp plan`: its time, and its forecast on posts that it has not seen.

Usage: python -m benchmarks.planning speed | accuracy [TRIALS] [LOG...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from oimp_core import Cascades
from oimp_core.ids import distinct, joined
from oimp_core.logs.cascades import read_indexes, write_candidates
from oimp_core.planning.planner import Planner
from oimp_core.policies.pool import pool_of
from oimp_core.simulation.replay import Holdout

from .log_studies import candidates_of, logs_and_runs, short
from .measure import OIMP, side_by_side

MAX_PLAYS = 4


def priced(history: list[Cascades], rng: np.random.Generator) -> tuple[dict[str, float], float]:
    """Synthetic fees that grow with the audience, and a budget of half the 30 highest."""
    fees = {each.author: round((20 + 10 * len(each.support()) ** 0.5) * rng.lognormal(0, 0.4)) for each in history}
    return fees, sum(sorted(fees.values())[-30:]) / 2


def reaches(plays: dict[str, int], future: dict[str, Cascades], rng: np.random.Generator) -> np.ndarray:
    def drawn(who: str) -> list[np.ndarray]:
        return [future[who].cascade(post) for post in rng.permutation(len(future[who].posts))[: plays[who]]]

    return np.array([len(distinct(joined([users for who in plays for users in drawn(who)]))) for _ in range(200)])


def by_spreadsheet(history: list[Cascades], fees: dict[str, float], budget: float) -> dict[str, int]:
    plays = {}
    for each in sorted(history, key=lambda each: -each.sizes().mean() / fees[each.author]):
        plays[each.author] = min(MAX_PLAYS, int(budget // fees[each.author]))
        budget -= plays[each.author] * fees[each.author]
    return {who: count for who, count in plays.items() if count}


def trial(candidates: list[Cascades], run: int) -> tuple[float, ...]:
    rng, pairs = np.random.default_rng(run), [Holdout(0.5).split(each, 0, run) for each in candidates]
    history, future = [past for past, _ in pairs], {later.author: later for _, later in pairs}
    fees, budget = priced(history, rng) if run % 2 else (dict.fromkeys(future, 1.0), 60)
    with tempfile.TemporaryDirectory() as scratch:
        stored = read_indexes([write_candidates(history, f"{scratch}/candidates")])
        plan = Planner(stored, pool_of(stored), fees, None, MAX_PLAYS).for_budget(budget)
    actual, said = reaches({each.influencer: each.plays for each in plan.influencers}, future, rng), plan.reach
    held = np.mean((said.low <= actual) & (actual <= said.high))
    gain = actual.mean() / reaches(by_spreadsheet(history, fees, budget), future, rng).mean()
    return said.expected / actual.mean(), held, said.high / said.low, gain, plan.sum_of_retweets / actual.mean()


def accuracy(logs: list[Path], runs: int) -> None:
    found = {short(log): [trial(each, run) for each in [candidates_of(log)] for run in range(runs)] for log in logs}
    for name, trials in (found | {"all": [each for own in found.values() for each in own]}).items():
        ratio, held, width, gain, plain = np.array(trials).T
        print(
            f"{name}: median error {np.median(abs(ratio - 1)):.1%}, bias {np.median(ratio - 1):+.1%}, "
            f"inside {held.mean():.0%}, high / low {np.median(width):.2f}, "
            f"{np.exp(np.log(gain).mean()):.2f}x the spreadsheet's reach; plain sum {np.median(plain):.2f}x"
        )


def enlarged(candidates: list[Cascades], path: Path, *, more_authors: bool) -> None:
    """Ten times the log: as ten copies with accounts of their own, or with ten users for each one."""
    names, parts = {each.author: number for number, each in enumerate(candidates, 1)}, []
    users = distinct(joined([each.users for each in candidates]))
    for copy in range(10):
        for each in candidates:
            author = names[each.author] + more_authors * copy * len(names)
            posts = np.arange(len(each.posts)).repeat(each.sizes()) + author * 10**6
            parts.append((posts, np.full(len(posts), author), (users.searchsorted(each.users) + 10**6) * 10 + copy))
    columns = [joined(list(column)) for column in zip(*parts, strict=True)]
    pyarrow.csv.write_csv(pa.table(columns, ["post", "author", "user"]), path)


def speed(logs: list[Path], _: int) -> None:
    for log in logs:
        with tempfile.TemporaryDirectory() as scratch:
            candidates, folder = candidates_of(log), Path(scratch)
            enlarged(candidates, folder / "authors.csv", more_authors=True)
            enlarged(candidates, folder / "users.csv", more_authors=False)
            for name, path in (("", log), (", 10x the authors", "authors.csv"), (", 10x the users", "users.csv")):
                print(f"{short(log)}{name}")
                plan = (*OIMP, "plan", folder / path, "--max-plays", MAX_PLAYS)
                side_by_side(
                    {
                        "oimp influencers": (*OIMP, "influencers", folder / path),
                        "oimp plan, 60 plays, with its report": (*plan, "--budget", 60, "--out", folder / "plan"),
                        "oimp plan, 600 plays": (*plan, "--budget", 600),
                        "oimp plan --reach 1000": (*plan, "--reach", 1000),
                    }
                )


if __name__ == "__main__":
    {"speed": speed, "accuracy": accuracy}[sys.argv[1]](*logs_and_runs(sys.argv[2:], 40))
