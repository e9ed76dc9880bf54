"""What many campaigns add up to: means, 95% intervals and paired differences."""

from collections.abc import Sequence
from math import fsum, sqrt
from statistics import NormalDist

import msgspec
import numpy as np

from .. import files
from ..campaign.records import Standing, by_new_users
from ..stored import read_json, to_csv, to_json
from .loop import Played

VERSION = 1
_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571)  # Student's t for 1 to 5 degrees of freedom


class Difference(msgspec.Struct):
    mean: float
    margin: float | None  # half the width of the 95% interval; None for a single run


class PolicyResult(msgspec.Struct):
    mean_reach: float
    margin: float | None
    share_of_oracle: float | None
    differences: dict[str, Difference]  # this policy less each other one, run by run
    reaches: list[int]  # of each run
    curve: list[float]  # the mean reach after each round
    curve_margin: list[float]
    first_run_seeds: list[list[str]]
    first_run_standings: list[Standing]


class Results(msgspec.Struct, kw_only=True):
    version: int = VERSION
    runs: int
    rounds: int
    caveat: str | None
    policies: dict[str, PolicyResult]

    @property
    def ranking(self) -> list[str]:
        """The best policy first. The oracle is not a policy that could be run, and comes last."""
        return sorted(self.policies, key=lambda name: (name == "oracle", -self.policies[name].mean_reach))

    @property
    def leaders(self) -> list[str]:
        """The influencers of the best policy's first run, which is the one that a report shows."""
        return [each.influencer for each in by_new_users(self.policies[self.ranking[0]].first_run_standings)]


def t_quantile(freedom: int) -> float:
    """Student's t at 97.5%. Past the table, the Cornish-Fisher series is within 0.001, and needs no SciPy."""
    if freedom <= len(_T_975):
        return _T_975[freedom - 1]
    z = NormalDist().inv_cdf(0.975)
    terms = ((z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return z + fsum(term / freedom**power for power, term in enumerate(terms, 1))


def _margins(samples: np.ndarray) -> np.ndarray:
    runs = len(samples)
    return np.asarray(samples.std(axis=0, ddof=1) * t_quantile(runs - 1) / sqrt(runs) if runs > 1 else 0 * samples[0])


def summarise(played: Sequence[Played], policies: Sequence[str], rounds: int, caveat: str | None) -> Results:
    """`played` may hold an oracle that `policies` does not list. A campaign that ended early keeps its reach."""
    by_policy: dict[str, list[Played]] = {}
    for each in sorted(played, key=lambda each: each.run):
        by_policy.setdefault(each.policy, []).append(each)
    curves = {
        policy: np.array(
            [np.pad(np.r_[0, each.reach], (0, rounds - len(each.reach)), "edge")[1:] for each in campaigns]
        )
        for policy, campaigns in by_policy.items()
    }
    finals = {policy: curve[:, -1] for policy, curve in curves.items()}
    runs, oracle = len(finals[policies[0]]), float(finals["oracle"].mean()) if "oracle" in finals else 0

    def mean_of(samples: np.ndarray) -> Difference:
        return Difference(float(samples.mean()), float(_margins(samples)) if runs > 1 else None)

    results = {
        policy: PolicyResult(
            *msgspec.structs.astuple(mean_of(finals[policy])),
            float(finals[policy].mean()) / oracle if oracle else None,
            {other: mean_of(finals[policy] - finals[other]) for other in policies if other != policy},
            finals[policy].tolist(),
            curves[policy].mean(axis=0).round(2).tolist(),
            _margins(curves[policy]).round(2).tolist(),
            by_policy[policy][0].seeds,
            by_policy[policy][0].standings,
        )  # type: ignore[call-arg]
        for policy in policies
    }
    return Results(runs=runs, rounds=rounds, caveat=caveat, policies=results)


def write_results(folder: str, results: Results) -> None:
    files.write(f"{folder}/results.json", to_json(results))
    first = next(iter(results.policies))
    rows = [
        (
            policy,
            each.mean_reach,
            each.margin,
            each.share_of_oracle,
            *msgspec.structs.astuple(each.differences.get(first, Difference(0, 0))),
        )
        for policy, each in results.policies.items()
    ]
    header = ("policy", "mean_reach", "margin", "share_of_oracle", "difference_from_first", "difference_margin")
    files.write(f"{folder}/results.csv", to_csv(header, rows))
    points = (
        (policy, round, *point)
        for policy, each in results.policies.items()
        for round, point in enumerate(zip(each.curve, each.curve_margin, strict=True), 1)
    )
    files.write(f"{folder}/curves.csv", to_csv(("policy", "round", "mean_reach", "margin"), points))


def read_results(folder: str) -> Results | None:
    path = f"{folder}/results.json"
    return read_json(path, Results, VERSION) if files.exists(path) else None
