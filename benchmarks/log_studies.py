"""Studies on the real logs. Usage: python -m benchmarks.log_studies STUDY [RUNS] [LOG...]"""

import statistics
import sys
from pathlib import Path

import numpy as np

from oimp_core import Campaign, Terms
from oimp_core.campaign.forecast import forecast_after
from oimp_core.logs.shelf import read_indexes
from oimp_core.policies.weights import shares
from oimp_pipelines import roster_cascades
from oimp_pipelines.batch.jobs import survey
from oimp_pipelines.batch.request import Request

from .figures import draw_curves, panels, results_of
from .measure import OIMP, data_folder, side_by_side

LOGS = ("vaxnovax.tsv.gz", "brexit.tsv.gz", "higgs-activity_time.txt.gz")


def short(log: Path) -> str:
    return log.name.partition(".")[0].partition("-")[0]


def warm(logs: list[Path], runs: int) -> None:
    """None of these policies looks at the campaign's length, so round 150 of 500 is a campaign of 150."""
    ratios = []
    with panels("warm", len(logs)) as axes:
        for log in logs:
            results = results_of("compare", log, "--policy", "gt-ucb,warm,oracle", "--holdout", 0.5, "--runs", runs)
            draw_curves(next(axes), short(log), results)
            for rounds in (150, 500):
                base, ours, best = (result["curve"][rounds - 1] for result in results.values())
                ratios.append(ours / base)
                print(f"  {rounds} rounds: gt-ucb {base:,.0f}, warm {ours / base:.3f}x, oracle {best / base:.3f}x")
    print(f"warm: geometric mean {statistics.geometric_mean(ratios):.3f}, worst {min(ratios):.3f}")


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
            with survey(Request([str(log)]), min_posts=11, count=1) as found:
                chances = np.sort(
                    np.concatenate([shares(each.fetch_cascades())[1] for each in read_indexes(found.indexes)])
                )
            axes.loglog(chances, 1 - np.arange(len(chances)) / len(chances), label=short(log))
            print(f"{short(log)}: median {np.median(chances):.3f}, ninth decile {np.quantile(chances, 0.9):.3f}")
        axes.set(xlabel="retweet probability", ylabel="share of (author, user) pairs above it")
        axes.legend(frameon=False)


def forecast(logs: list[Path], runs: int) -> None:
    """Back-tests in which no cascade is used twice, as in a live campaign. Who has none left does not post."""
    for log in logs:
        roster = {each.author: each for each in roster_cascades([log])}
        errors: dict[tuple[int, int], list[tuple[float, float]]] = {(75, 25): [], (75, 75): [], (150, 150): []}
        for run in range(runs):
            rng, campaign, outcomes = np.random.default_rng(run), Campaign(Terms(list(roster))), []
            unused = {who: rng.permutation(len(each.posts)).tolist() for who, each in roster.items()}
            for _ in range(300):
                who = campaign.decide().seeds[0].influencer
                outcomes.append(
                    campaign.observe({who: roster[who].cascade(unused[who].pop()).tolist()} if unused[who] else {})
                )
            for (now, more), found in errors.items():
                actual = outcomes[now + more - 1].reach
                found.append(
                    (forecast_after(outcomes[now - 1], more) / actual - 1, outcomes[now - 1].reach / actual - 1)
                )
        for (now, more), found in errors.items():
            ours, standstill = np.array(found).T
            print(
                f"{short(log)}, {more} after {now}: median error {np.median(abs(ours)):.1%}, "
                f"bias {np.median(ours):+.1%}, "
                f"ninth decile {np.quantile(abs(ours), 0.9):.1%}; with no growth {np.median(abs(standstill)):.1%}"
            )


def speed(logs: list[Path], runs: int) -> None:
    side_by_side(
        {
            "oimp influencers": (*OIMP, "influencers", logs[0]),
            "oimp compare, 100 runs of gt-ucb": (*OIMP, "compare", logs[0], "--policy", "gt-ucb"),
        }
    )


if __name__ == "__main__":
    study = {each.__name__: each for each in (warm, baselines, fatigue, survival, forecast, speed)}[sys.argv[1]]
    study(
        [Path(log) for log in sys.argv[3:]] or [data_folder() / "logs" / log for log in LOGS],
        int(sys.argv[2]) if sys.argv[2:] else 100,
    )
