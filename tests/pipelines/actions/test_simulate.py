import random

import pytest

from tests.story import START, seeds_of


@pytest.fixture
def graph(tmp_path):
    """Thirty hubs of unequal size, which share 450 leaves."""
    edges = [(hub, leaf) for hub in range(30) for leaf in random.Random(hub).sample(range(450), 10 + 300 // (hub + 1))]
    (tmp_path / "graph.txt").write_text("".join(f"hub{hub} leaf{leaf} 0.1\n" for hub, leaf in edges))
    return tmp_path / "graph.txt"


@pytest.mark.parametrize("model", ["wc", "lt", "independent"])
def test_all_beat_random_and_a_run_repeats(oimp, graph, model):
    args = (
        "simulate",
        graph,
        "--model",
        model,
        "-k",
        10,
        "--rounds",
        15,
        "--runs",
        6,
        "--seeds-per-round",
        2,
        "--json",
    )
    found = oimp(*args, "--policy", "gt-ucb", "random", "max-degree", "oracle", "--", "--direct_num_workers=1").json[
        "policies"
    ]
    assert (
        min(found[policy]["mean_reach"] for policy in ("oracle", "max-degree", "gt-ucb"))
        > found["random"]["mean_reach"]
    )
    assert oimp(*args, "--policy", "gt-ucb").json["policies"]["gt-ucb"]["reaches"] == found["gt-ucb"]["reaches"]
    assert (
        oimp(*args, "--policy", "fat-gt-ucb", "--fatigue", "inverse").json["policies"]["fat-gt-ucb"]["mean_reach"]
        < found["gt-ucb"]["mean_reach"]
    )


def test_eg_and_the_report(oimp, graph, tmp_path):
    result = oimp(
        "simulate", graph, "--model", "given", "--policy", "eg", "--rounds", 3, "--runs", 1, "--out", tmp_path / "out"
    )
    assert "eg" in result.out
    assert "eg reached" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--model", "lt", "--policy", "eg"], "independent cascade"),
        (["--policy", "warm"], "needs a history"),
        (["--policy", "oracle", "--budget", 5], "knows no fees"),
        (["--model", "sir"], "'sir' is unknown"),
        (["--extract", "best"], "'best' is unknown"),
        (["-k", 501], "Lower -k"),
    ],
)
def test_what_cannot_work_is_refused(oimp, graph, options, cause):
    assert cause in oimp("simulate", graph, *options, status=2).err


def test_a_graphs_roster_starts_a_campaign(oimp, graph, tmp_path):
    found = oimp(
        "influencers", "--graph", graph, "--extract", "max-cover", "-k", 3, "--json", "--out", tmp_path / "roster"
    ).json
    oimp("init", tmp_path / "campaign", "--influencers", tmp_path / "roster", "--start", START.isoformat())
    assert seeds_of(tmp_path / "campaign") == [[found["influencers"][0]["influencer"]]]
    assert found["covered"] == sum(each["gain"] for each in found["influencers"]) > 3


@pytest.mark.parametrize("fatigue", ["none", "inverse"])
def test_campaigns_stepped_together_are_those_that_the_bandit_plays(oimp, graph, fatigue):
    """A budget that never binds sends every run through the bandit."""
    args = (
        "simulate",
        graph,
        "-k",
        8,
        "--rounds",
        60,
        "--runs",
        9,
        "--policy",
        "gt-ucb",
        "--fatigue",
        fatigue,
        "--json",
    )
    assert oimp(*args).json["policies"] == oimp(*args, "--budget", 1000).json["policies"]
