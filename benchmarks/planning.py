"""`oimp plan`: its time, and its forecast on posts that it has not seen.

Usage: python -m benchmarks.planning speed [REPEATS] | accuracy [TRIALS] [LOG...] | by_time [SEEDS] | live [SEEDS]
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.csv

from oimp_core import Campaign, Cascades, Terms
from oimp_core.campaign.forecast import Trend
from oimp_core.ids import MISSING, distinct, joined
from oimp_core.logs.cascades import read_indexes, write_candidates
from oimp_core.planning.planner import Offers, Planner
from oimp_core.policies.pool import pool_of
from oimp_core.simulation.replay import Holdout

from .log_studies import LOGS, candidates_of, logs_and_runs, short
from .measure import OIMP, data_folder, side_by_side
from .timed_logs import KINDS, Log, Split, real_log, splits, synthetic_log

MAX_PLAYS = 4
FIRST_SEED = 10  # the earlier synthetic logs served to choose the plan's constants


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


def judged(split: Split, run: int, *, with_fees: bool, plays: int) -> tuple[float, ...]:
    rng, (history, future, end_ms, delays) = np.random.default_rng(run), split
    fees, budget = priced(history, rng) if with_fees else (dict.fromkeys(future, 1.0), plays)
    budget = min(budget, sum(fees.values()) * plays / len(fees)) if end_ms else budget
    with tempfile.TemporaryDirectory() as scratch:
        stored = read_indexes([write_candidates(history, f"{scratch}/candidates")])
        plan = Planner(stored, pool_of(stored), Offers(fees, None, MAX_PLAYS), end_ms, delays).for_budget(budget)
    actual, said = reaches({each.influencer: each.plays for each in plan.influencers}, future, rng), plan.reach
    held = np.mean((said.low <= actual) & (actual <= said.high))
    gain = actual.mean() / reaches(by_spreadsheet(history, fees, budget), future, rng).mean()
    return said.expected / actual.mean(), held, said.high / max(said.low, 1), gain, plan.is_unsteady


def show(found: dict[str, list[tuple[float, ...]]]) -> None:
    """An error is the larger of forecast and truth, over the smaller."""
    for name, trials in found.items():
        ratio, held, width, gain, unsteady = np.array(trials).T
        errors = np.maximum(ratio, 1 / ratio) - 1
        print(
            f"{name}, {len(trials)} plans: median error {np.median(errors):.0%}, worst {errors.max():.0%}, "
            f"bias {np.median(ratio - 1):+.0%}, inside {held.mean():.0%}, high / low {np.median(width):.2f}, "
            f"{np.exp(np.log(gain).mean()):.2f}x the spreadsheet's reach, called unsteady {unsteady.mean():.0%}",
            flush=True,
        )


def accuracy(logs: list[Path], runs: int) -> None:
    """On posts that are held out at random, from a history without times."""

    def trial(candidates: list[Cascades], run: int) -> tuple[float, ...]:
        pairs = [Holdout(0.5).split(each, 0, run) for each in candidates]
        history = [msgspec.structs.replace(past, times=np.full(len(past.times), MISSING)) for past, _ in pairs]
        return judged(
            Split(history, {later.author: later for _, later in pairs}, 0, {}), run, with_fees=run % 2, plays=60
        )

    found = {short(log): [trial(each, run) for each in [candidates_of(log)] for run in range(runs)] for log in logs}
    show(found | {"all": [each for own in found.values() for each in own]})


def timed_logs(seeds: int) -> Iterator[tuple[str, Log]]:
    for path in [*sorted((data_folder() / "timed").glob("*.csv.gz")), data_folder() / "logs" / LOGS[2]]:
        yield short(path), real_log(path)
    for kind, seed in product(KINDS, range(FIRST_SEED, FIRST_SEED + seeds)):
        yield f"synthetic, {kind}", synthetic_log(kind, seed)


def by_time(_: list[Path], seeds: int) -> None:
    """Plans from all that was known on a day, judged on each author's next eight posts."""
    found = defaultdict(list)
    for name, log in timed_logs(seeds):
        is_real = not name.startswith("synthetic")
        for run, split in enumerate(splits(log, (0.3, 0.4, 0.5, 0.6, 0.7, 0.8) if is_real else (0.4, 0.7), MAX_PLAYS)):
            for with_fees in (False, True) if is_real else (run % 2,):
                trial = judged(split, run, with_fees=with_fees, plays=min(40, len(split.history) * 4 // 3))
                found[name].append(trial)
                if is_real and name != "higgs":
                    found[f"the three timed logs, {'with' if with_fees else 'without'} fees"].append(trial)
    show(dict(sorted(found.items())))


def live(_: list[Path], seeds: int) -> None:
    """The forecast of `oimp status`. From a day on, each round's seed makes their next post, in the order of time."""
    found = defaultdict(list)
    for name, log in timed_logs(seeds):
        for split, policy in product(splits(log, (0.3, 0.45, 0.6), MAX_PLAYS, 100), ("gt-ucb", "fitted")):
            roster = [each.author for each in sorted(split.history, key=lambda each: -len(each.support()))[:12]]
            campaign, outcomes = Campaign(Terms(roster, policy=policy), split.history), []
            made = dict.fromkeys(roster, 0)
            for _ in range(48):
                who = campaign.decide().seeds[0].influencer
                posts, made[who] = split.future[who], made[who] + 1
                spreads = {who: posts.cascade(made[who] - 1).tolist()} if made[who] <= len(posts.posts) else {}
                outcomes.append(campaign.observe(spreads))
            for now in (6, 12, 24):
                if trend := Trend.of(outcomes[:now]):
                    said, actual = trend.after(now), max(outcomes[2 * now - 1].reach, 1)
                    found[name].append(
                        (said.reach / actual, said.low <= actual <= said.high, said.high / max(said.low, 1))
                    )
    for name, trials in found.items():
        ratio, held, width = np.array(trials).T
        print(
            f"{name}, {len(trials)} forecasts: median error {np.median(np.maximum(ratio, 1 / ratio) - 1):.0%}, "
            f"bias {np.median(ratio - 1):+.0%}, inside {held.mean():.0%}, high / low {np.median(width):.2f}"
        )


def enlarged(candidates: list[Cascades], path: Path, *, more_authors: bool) -> None:
    """Ten times the log: as ten copies with accounts of their own, or with ten users for each one."""
    names, parts = {each.author: number for number, each in enumerate(candidates, 1)}, []
    users = distinct(joined([each.users for each in candidates]))
    for copy in range(10):
        for each in candidates:
            author = names[each.author] + more_authors * copy * len(names)
            posts = np.arange(len(each.posts)).repeat(each.sizes()) + author * 10**6
            own = (users.searchsorted(each.users) + 10**6) * 10 + copy
            parts.append((posts, np.full(len(posts), author), own, each.times.repeat(each.sizes())))
    columns = [joined(list(column)) for column in zip(*parts, strict=True)]
    table = pa.table(columns, ["post", "author", "user", "time"])
    pyarrow.csv.write_csv(table if columns[3].min() != MISSING else table.drop_columns("time"), path)


def speed(logs: list[Path], repeats: int) -> None:
    for log in [*logs, *sorted((data_folder() / "timed").glob("*.csv.gz"))]:
        with tempfile.TemporaryDirectory() as scratch:
            candidates, folder = candidates_of(log), Path(scratch)
            enlarged(candidates, folder / "authors.csv", more_authors=True)
            enlarged(candidates, folder / "users.csv", more_authors=False)
            for name, path in (("", log), (", 10x the authors", "authors.csv"), (", 10x the users", "users.csv")):
                print(f"{short(log)}{name}")
                plan = (*OIMP, "plan", folder / path, "--max-plays", MAX_PLAYS)
                side_by_side(
                    {
                        "oimp influencers": (*OIMP, "influencers", folder / path, "--or-fewer"),
                        "oimp plan, 60 plays, with its report": (*plan, "--budget", 60, "--out", folder / "plan"),
                        "oimp plan, 600 plays": (*plan, "--budget", 600),
                        "oimp plan --reach 300": (*plan, "--reach", 300),
                    },
                    repeats,
                )


if __name__ == "__main__":
    study = {each.__name__: each for each in (speed, accuracy, by_time, live)}[sys.argv[1]]
    study(*logs_and_runs(sys.argv[2:], {accuracy: 40, speed: 3}.get(study, 10)))
