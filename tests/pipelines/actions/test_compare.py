import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from oimp_core import Campaign, Cascades, Scores, Terms, wire
from oimp_core.simulation.replay import Holdout, LogTrial
from oimp_core.simulation.results import t_quantile
from tests.story import records, seeds_of
from tests.synthetic import cascades_of, make_log, table_of

LOG = make_log(authors=24)
OWN = f"{__name__}:by_history"
POLICIES = ["gt-ucb", "fat-gt-ucb", "warm", "random", "round-robin", "max-degree", "oracle", "fitted", OWN]


def by_history(seen):
    return Scores(seen.prior / (1 + seen.plays), seen.uniforms())


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(table_of(LOG))
    return tmp_path / "log.csv"


@pytest.mark.parametrize("more", [[], ["--seeds-per-round", 3, "--fatigue", "inverse-sqrt", "--budget", 50]])
@pytest.mark.slow
def test_compare_and_replay_decide_alike_for_every_policy(oimp, log, tmp_path, more):
    options = ["-k", 6, "--rounds", 25, "--seed", 5, *more]
    compared = oimp("compare", log, "--policy", *POLICIES, "--runs", 1, "--json", *options).json["policies"]
    assert list(compared) == POLICIES
    for policy, result in compared.items():
        oimp("replay", log, "--policy", policy, "--out", tmp_path / "out", "--shards", 3, *options)
        assert seeds_of(tmp_path / "out") == result["first_run_seeds"], policy
        assert records(tmp_path / "out", "outcomes")[-1]["reach"] == result["mean_reach"]


@pytest.mark.parametrize("policy", ["oracle", "max-degree"])
def test_the_baselines_equal_brute_force(policy):
    campaign, reached = Campaign(Terms(list(LOG), policy=policy), cascades_of(LOG)), set()

    def worth(author):
        posts = LOG[author].values()
        return (
            sum(len(users - reached) for users in posts) / len(posts)
            if policy == "oracle"
            else len(set().union(*posts) - reached)
        )

    for round in range(30):
        [seed] = campaign.decide().seeds
        assert seed.index == pytest.approx(max(map(worth, LOG)), abs=1e-4)
        spread = list(LOG[seed.influencer].values())[round % len(LOG[seed.influencer])]
        reached |= spread
        campaign.observe({seed.influencer: spread})


def test_only_the_oracle_sees_the_held_out_part(tmp_path):
    """Two worlds differ only in the held-out posts of someone whom nothing else speaks for."""
    holdout, roster = Holdout(0.5), list(LOG)[:4]
    posts = {str(post): [1] for post in range(20)}  # with no history at all, warm would try them, and then see
    held = [str(post) for post in holdout.split(Cascades.of("sleeper", posts), seed=0, run=0)[1].posts]
    plain = {"sleeper": posts} | LOG
    changed = {"sleeper": posts | {post: range(1000 * int(post), 1000 * int(post) + 500) for post in held}} | LOG
    seeds = []
    for world, choose in ((plain, True), (changed, True), (plain, False), (changed, False)):
        (tmp_path / "world").write_bytes(wire.encode(cascades_of(world)))
        terms = Terms([*roster, "sleeper"], rounds=4)
        trial = LogTrial(str(tmp_path / "world"), terms, POLICIES[:2] + POLICIES[4:] + ["warm"], holdout, choose)
        seeds.append({played.policy: played.seeds for played in trial.play([0])})
    assert len(held) == 10
    assert seeds[0] == seeds[1]  # the roster does not see it
    assert [policy for policy in seeds[2] if seeds[2][policy] != seeds[3][policy]] == ["oracle"]


def test_a_split_by_time_holds_out_the_latest_and_a_random_one_differs_by_run():
    cascades = Cascades.of("a", {str(post): [post] for post in range(10)})
    cascades.times = np.arange(10)[::-1]
    past, future = Holdout(0.3, by_time=True).split(cascades, 0, 0)
    assert (future.users.tolist(), len(past.users)) == ([0, 1, 2], 7)
    assert len({tuple(Holdout(0.5).split(cascades, 0, run)[1].posts) for run in range(5)}) > 3


def test_intervals_differences_and_files(oimp, log, tmp_path):
    args = ("compare", log, "--policy", "warm,random", "-k", 6, "--rounds", 20, "--runs", 8, "--json")
    found = oimp(*args, "--holdout", 0.5, "--out", tmp_path / "out").json
    warm, random = found["policies"].values()
    low, high = stats.ttest_rel(warm["reaches"], random["reaches"]).confidence_interval()
    assert warm["differences"]["random"] == pytest.approx(
        {"mean": (low + high) / 2, "margin": (high - low) / 2}, rel=1e-3
    )
    assert (found["caveat"], 0.5 < warm["share_of_oracle"] < 1.1) == (None, True)
    assert float(
        next(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))["mean_reach"]
    ) == np.mean(warm["reaches"])
    assert oimp(*args, "--holdout", 0.5, "--", "--direct_num_workers=2").json == found
    assert "flatters" in oimp(*args).json["caveat"]
    assert "needs a time" in oimp(*args, "--holdout", 0.5, "--by-time", status=2).err


def test_students_t():
    assert [t_quantile(n) for n in range(1, 200)] == pytest.approx(stats.t.ppf(0.975, range(1, 200)), rel=1e-3)


def test_a_roster_by_rank(oimp, log, tmp_path):
    oimp(
        "compare",
        log,
        "--policy",
        "random",
        "--ranks",
        "1-2,last1",
        "--runs",
        1,
        "--rounds",
        2,
        "--out",
        tmp_path / "out",
    )
    sizes = sorted((len(set().union(*posts.values())) for posts in LOG.values() if len(posts) > 10), reverse=True)
    assert [each["support"] for each in json.loads((tmp_path / "out/about.json").read_text())["roster"]] == [
        *sizes[:2],
        sizes[-1],
    ]


def test_seeds_are_ranked_by_index_for_the_money_and_the_budget_holds():
    history = cascades_of({"dear": {"1": range(30)}, "cheap": {"2": range(100, 110)}, "free": {"3": [200]}})
    terms = Terms(["dear", "cheap", "free"], policy="oracle", fees={"dear": 6, "cheap": 1, "free": 0.5}, budget=7.2)
    campaign, asked = Campaign(terms, history), []
    while not campaign.ended:
        asked.append(campaign.decide().seeds[0].influencer)
        outcome = campaign.observe({each.author: each.users for each in history if each.author == asked[-1]})
    assert (asked, outcome.spent, campaign.ended) == (["cheap", "dear"], 7, "the budget is spent")
    campaign = Campaign(replace(terms, budget=None, fees={}, stop_below=15), history)
    assert "15 new users" in campaign.observe({"dear": range(30)}).ended
