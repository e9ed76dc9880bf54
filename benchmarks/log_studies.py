"""Studies on the real logs. Usage: python -m benchmarks.log_studies STUDY [RUNS] [LOG...]"""

import statistics
import sys
from pathlib import Path

import numpy as np

from oimp_core import Campaign, Cascades, Outcome, Terms
from oimp_core.campaign.forecast import Trend
from oimp_core.logs.cascades import read_indexes
from oimp_core.policies.evidence import shares
from oimp_core.selection.roster import greedy_cover
from oimp_core.simulation.replay import Holdout
from oimp_pipelines.batch.jobs import survey
from oimp_pipelines.batch.request import BatchRequest

from .figures import draw_curves, panels, results_of
from .measure import OIMP, data_folder, side_by_side

LOGS = ("vaxnovax.tsv.gz", "brexit.tsv.gz", "higgs-activity_time.txt.gz")


def short(log: Path) -> str:
    return log.name.partition(".")[0].partition("-")[0]


def candidates_of(log: Path) -> list[Cascades]:
    with survey(BatchRequest([str(log)]), min_posts=11, count=1) as found:
        return [each.fetch_cascades() for each in read_indexes(found.indexes)]


def logs_and_runs(args: list[str], runs: int) -> tuple[list[Path], int]:
    logs = [Path(log).absolute() for log in args[1:]] or [data_folder() / "logs" / log for log in LOGS]
    return logs, int(args[0]) if args else runs


def history(logs: list[Path], runs: int) -> None:
    """None of these policies looks at the campaign's length, so round 150 of 500 is a campaign of 150."""
    ratios: dict[str, list[float]] = {}
    with panels("history", len(logs)) as axes:
        for log in logs:
            posts = 4 if short(log).startswith("synthetic") else 11
            compare = ("compare", log, "--holdout", 0.5, "--runs", runs, "--min-posts", posts, "--policy")
            results = results_of(*compare, "gt-ucb,fitted,warm,oracle")
            results["fitted, K = 100"] = results_of(*compare, "fitted", "-k", 100)["fitted"]
            draw_curves(next(axes), short(log), results)
            for rounds in (150, 500):
                base, *others = ((name, result["curve"][rounds - 1]) for name, result in results.items())
                for name, reach in others:
                    ratios.setdefault(name, []).append(reach / base[1])
                print(f"  {rounds} rounds: gt-ucb {base[1]:,.0f}", *(f"; {n} {r[-1]:.3f}x" for n, r in ratios.items()))
    for name, found in ratios.items():
        print(f"{name}: geometric mean {statistics.geometric_mean(found):.3f}, worst {min(found):.3f}")


def baselines(logs: list[Path], runs: int) -> None:
    with panels("baselines", 2 * len(logs)) as axes:
        for k, seeds in ((50, 1), (100, 10)):
            for log in logs:
                options = ("--policy", "gt-ucb,random,max-degree", "-k", k, "--seeds-per-round", seeds, "--runs", runs)
                draw_curves(next(axes), f"{short(log)}, K = {k}, L = {seeds}", results_of("compare", log, *options))


def fatigue(logs: list[Path], runs: int) -> None:
    """On the first log, which must have 510 candidates."""
    with panels("fatigue", 2) as axes:
        for gamma in ("inverse", "inverse-sqrt"):
            options = ("--policy", "fat-gt-ucb,gt-ucb,random", "--ranks", "1-5,51-55,501-505,last5", "--fatigue", gamma)
            draw_curves(
                next(axes), f"{short(logs[0])}, {gamma}", results_of("compare", logs[0], *options, "--runs", runs)
            )


def survival(logs: list[Path], runs: int) -> None:
    with panels("survival", 1) as [axes]:
        for log in logs:
            chances = np.sort(np.concatenate([shares(each)[1] for each in candidates_of(log)]))
            axes.loglog(chances, 1 - np.arange(len(chances)) / len(chances), label=short(log))
            print(f"{short(log)}: median {np.median(chances):.3f}, ninth decile {np.quantile(chances, 0.9):.3f}")
        axes.set(xlabel="retweet probability", ylabel="share of (author, user) pairs above it")
        axes.legend(frameon=False)


def campaign_on(candidates: list[Cascades], policy: str, run: int) -> list[Outcome]:
    """On the held-out half, and no cascade is used twice, as in a live campaign. Who has none left does not post."""
    pairs = {each.author: Holdout(0.5).split(each, 0, run) for each in candidates}
    supports = [past.support() for past, _ in pairs.values()]
    picks = greedy_cover(list(pairs), list(map(len, supports)), supports.__getitem__, 50)
    terms = Terms([candidates[pick.candidate].author for pick in picks], policy=policy)
    campaign, rng, outcomes = Campaign(terms, [past for past, _ in pairs.values()]), np.random.default_rng(run), []
    unused = {who: rng.permutation(len(pairs[who][1].posts)).tolist() for who in terms.roster}
    for _ in range(300):
        who = campaign.decide().seeds[0].influencer
        spreads = {who: pairs[who][1].cascade(unused[who].pop()).tolist()} if unused[who] else {}
        outcomes.append(campaign.observe(spreads))
    return outcomes


def forecast(logs: list[Path], runs: int) -> None:
    candidates = {log: candidates_of(log) for log in logs}
    for policy in ("gt-ucb", "fitted"):
        campaigns = [campaign_on(candidates[log], policy, run) for log in logs for run in range(runs)]
        for now, more in ((10, 10), (25, 25), (75, 25), (75, 75), (150, 150)):
            said = [(Trend(each[:now]).after(more), each[now + more - 1].reach) for each in campaigns]
            errors = np.array([ahead.reach / actual - 1 for ahead, actual in said])
            inside = np.mean([ahead.low <= actual <= ahead.high for ahead, actual in said])
            print(
                f"{policy}, {more} after {now}: median error {np.median(abs(errors)):.0%}, "
                f"bias {np.median(errors):+.0%}, inside {inside:.0%}, "
                f"high / low {np.median([ahead.high / ahead.low for ahead, _ in said]):.2f}"
            )


def speed(logs: list[Path], runs: int) -> None:
    side_by_side(
        {
            "oimp influencers": (*OIMP, "influencers", logs[0]),
            "oimp compare, 100 runs of gt-ucb": (*OIMP, "compare", logs[0], "--policy", "gt-ucb"),
        }
    )


if __name__ == "__main__":
    study = {each.__name__: each for each in (history, baselines, fatigue, survival, forecast, speed)}[sys.argv[1]]
    study(*logs_and_runs(sys.argv[2:], 100))
