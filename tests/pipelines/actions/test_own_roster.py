"""Fees, limits and the user's own roster, on logs."""

import csv
from collections import Counter

import pytest

from oimp_core import Campaign, Scores, Terms
from tests import brute
from tests.story import seeds_of
from tests.synthetic import START, jsonl, make_log, table_of, tweet

LOG = make_log(authors=12)
AUTHORS = list(LOG)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(table_of(LOG | {"newcomer": {"only-post": {"1", "2"}}}))
    return tmp_path


def test_the_cover_is_over_those_who_have_a_fee(oimp, home):
    best = brute.cover_of_log(LOG, 1, 11)[0][0]
    priced = {author: LOG[author] for author in AUTHORS if author != best}
    (home / "fees.csv").write_text("id,Price per post\n" + "".join(f"{who},50\n" for who in priced))
    options = ("-k", 3, "--fees", "fees.csv", "--rounds", 3)
    assert f"left out: {best}." in oimp("replay", "log.csv", "--out", "run", *options).err
    oimp("init", "campaign", "--history", "log.csv", "--start", START.isoformat(), *options)
    expected = [who for who, _ in brute.cover_of_log(priced, 3, 11)]
    assert [who for [who] in seeds_of(home / "run")] == expected
    assert oimp("status", "campaign", "--json").json["fees"] == dict.fromkeys(expected, 50)
    for more in (["--holdout", 0.5], []):
        found = oimp("compare", "log.csv", *options, *more, "--policy", "gt-ucb", "max-degree", "--runs", 1, "--json")
        assert best not in [who for each in found.json["policies"].values() for [who] in each["first_run_seeds"]]


@pytest.mark.parametrize("policy", ["gt-ucb", "random", "max-degree"])
@pytest.mark.slow
def test_an_own_roster_keeps_to_max_plays_and_the_cooldown(oimp, home, policy):
    (home / "own.txt").write_text(f"{AUTHORS[3]}\nnewcomer\nnobody\n")
    options = ("--influencers", "own.txt", "--max-plays", 3, "--cooldown", 2, "--rounds", 20, "--policy", policy)
    assert "no post by nobody" in oimp("replay", "log.csv", "--out", "run", *options).err
    seeds = seeds_of(home / "run")
    assert Counter(who for round in seeds for who in round) == {AUTHORS[3]: 3, "newcomer": 3}
    assert all(len(flat := [who for round in seeds[at : at + 3] for who in round]) == len(set(flat)) for at in range(8))
    assert (
        oimp("compare", "log.csv", *options, "--runs", 1, "--json").json["policies"][policy]["first_run_seeds"] == seeds
    )


def test_an_own_roster_of_handles_learns_from_a_history_without_the_excluded(oimp, home):
    posts = {7: range(100, 103), 8: range(200, 230)}
    (home / "old.json").write_bytes(
        jsonl(*(tweet(u, u, 2, tweet(a, a, 1)) for a, users in posts.items() for u in users))
    )
    (home / "own.csv").write_text("Username\n@H7\nh8\n")
    (home / "bots.txt").write_text("".join(f"{user}\n" for user in posts[8]))
    options = ("--influencers", "own.csv", "--history", "old.json", "--start", START.isoformat())
    oimp("init", "all", *options)
    oimp("init", "people", *options, "--exclude-users", "bots.txt", "--seeds-per-round", 2)
    assert seeds_of(home / "all") == [["8"]]
    estimates = {seed["influencer"]: seed["estimate"] for seed in oimp("status", "people", "--json").json["seeds"]}
    assert estimates["7"] > (estimates["8"] or 0)


@pytest.mark.parametrize("name", ["roster.csv", "roster.TSV"])
def test_the_roster_is_written_as_the_table_that_its_name_promises(oimp, home, name):
    oimp("influencers", "log.csv", "-k", 4, "--out", name)
    expected = [who for who, _ in brute.cover_of_log(LOG, 4, 11)]
    table = csv.DictReader((home / name).read_text().splitlines(), delimiter="," if name.endswith("csv") else "\t")
    assert [row["influencer"] for row in table] == expected
    oimp("init", "campaign", "--influencers", name, "--start", START.isoformat())
    assert list(oimp("status", "campaign", "--json").json["fees"]) == expected
    assert "cannot be written" in oimp("influencers", "log.csv", "--out", "roster.xlsx", status=2).err


def asked(terms):
    campaign, seeds = Campaign(terms), []
    while not campaign.ended:
        seeds.append(campaign.decide().seeds[0].influencer)
        outcome = campaign.observe({seeds[-1]: []})
    return seeds, outcome.spent


@pytest.mark.parametrize("policy", ["random", "round-robin"])
def test_baselines_ignore_fees(policy):
    free, priced = (asked(Terms("abc", policy=policy, rounds=30, fees=fees))[0] for fees in ({}, {"a": 900, "b": 0.1}))
    assert free == priced


def test_a_policy_sees_the_fees_and_money_adds_up_exactly():
    def dearest(seen):
        return Scores(seen.fees**2, 0 * seen.fees)

    assert asked(Terms("ab", policy=dearest, fees={"b": 1.1}, budget=4.3)) == (["b", "b", "b", "a"], 4.3)
