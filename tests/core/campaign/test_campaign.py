import doctest
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oimp_core import Campaign, InputError, Scores, Terms
from oimp_core.campaign import in_memory
from oimp_core.campaign.key_index import KeyIndex
from oimp_core.campaign.ledger import Delta, KeyedLedger
from tests import brute

ROSTER = ["a", "b", "c", "d"]
histories = st.lists(st.dictionaries(st.sampled_from(ROSTER), st.sets(st.integers(0, 40)), min_size=1), max_size=25)


def seeds(campaign):
    return [seed.influencer for seed in campaign.decide().seeds]


@pytest.mark.parametrize("fatigue", brute.GAMMAS)
@given(history=histories)
def test_counters_equal_a_recount(fatigue, history):
    campaign = Campaign(Terms(ROSTER, seeds_per_round=4, policy="fat-gt-ucb", fatigue=fatigue))
    plays = []
    for t, spreads in enumerate(history, 2):
        outcome = campaign.observe(spreads)
        plays += spreads.items()
        times_seen = Counter(Counter(user for _, users in plays for user in users).values())
        assert (outcome.reach, outcome.hapaxes, outcome.doubletons) == (
            brute.reach(plays),
            times_seen[1],
            times_seen[2],
        )
        expected = brute.terms_of_index(ROSTER, plays, t, brute.GAMMAS[fatigue])
        for seed in campaign.decide().seeds:
            estimate, bonus = expected[seed.influencer]
            terms = (None,) * 3 if bonus == math.inf else pytest.approx((estimate, bonus, estimate + bonus), rel=1e-9)
            assert (seed.estimate, seed.bonus, seed.index) == terms


@pytest.mark.parametrize("count", [1, 2, 3])
@given(spreads=st.lists(st.sets(st.integers(0, 30)), min_size=45, max_size=45))
def test_seeds_are_the_best_with_ties_to_roster_order(count, spreads):
    campaigns = [Campaign(Terms(ROSTER, seeds_per_round=count, policy=name)) for name in ("gt-ucb", "fat-gt-ucb")]
    plays, supply = [], iter(spreads)
    for t in range(1, 16):
        assert seeds(campaigns[0]) == brute.best(ROSTER, plays, t, count)
        assert campaigns[0].decide() == campaigns[1].decide()  # gamma = 1 is GT-UCB exactly
        answer = {influencer: next(supply) for influencer in seeds(campaigns[0])}
        plays += answer.items()
        for campaign in campaigns:
            campaign.observe(answer)


def test_a_user_reached_twice_in_one_round_is_nobodys_hapax():
    outcome = Campaign(Terms(["a", "b"], seeds_per_round=2)).observe({"a": ["x", "y", "y", "a"], "b": ["x"]})
    assert [(s.influencer, s.hapaxes) for s in outcome.standings] == [("a", 1), ("b", 0)]
    assert outcome.reach == 2


def test_a_seed_who_never_posts_is_rested_and_not_marked_down():
    campaign, asked = Campaign(Terms(["silent", "b"])), []
    for t in range(20):
        asked += seeds(campaign)
        outcome = campaign.observe({} if asked[-1] == "silent" else {"b": [t]})
    assert [t for t, who in enumerate(asked, 1) if who == "silent"] == [1, 2, 8, 19]
    assert (outcome.standings[0].plays, outcome.standings[0].state, outcome.spent) == (0, "resting", 16)


def test_own_policy_by_function_and_by_import_path():
    assert seeds(Campaign(Terms(ROSTER, policy=prefer_last))) == ["d"]
    assert seeds(Campaign(Terms(ROSTER, policy=f"{__name__}:prefer_last"))) == ["d"]
    with pytest.raises(InputError, match="none NaN"):
        Campaign(Terms(ROSTER, policy=lambda seen: Scores(seen.plays * np.nan, seen.plays)))


def prefer_last(seen):
    return Scores(np.arange(len(seen.plays)), np.zeros(len(seen.plays)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"roster": []}, "roster is empty"),
        ({"roster": ["a", "a"]}, "'a' twice"),
        ({"seeds_per_round": 5}, "Give 1 to 4"),
        ({"policy": "ucb"}, "'ucb' is unknown"),
        ({"policy": "nowhere:f"}, "PYTHONPATH"),
        ({"fatigue": "quick"}, "'quick' is unknown"),
        ({"fatigue": [0.5, 0.9]}, "must not increase"),
        ({"fatigue": [1, 0]}, r"\(0, 1\]"),
        ({"fees": {"a": 0}}, "fee of 'a'"),
    ],
)
def test_bad_terms_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Terms(**{"roster": ROSTER} | arguments)


def test_a_campaign_ends_and_refuses_strangers():
    campaign = Campaign(Terms(ROSTER, rounds=1))
    with pytest.raises(InputError, match="'z' is not on the roster"):
        campaign.observe({"a": [1], "z": [2]})
    assert campaign.observe({"a": [1]}).ended
    with pytest.raises(InputError, match="has ended"):
        campaign.decide()


def test_key_index_numbers_keys_as_a_dict_would():
    rng, index, expected = np.random.default_rng(0), KeyIndex(), {}
    for size in rng.integers(0, 3000, 40):
        keys = rng.permutation(np.unique(rng.integers(-5000, 20_000, size) << 22))
        assert index.add(keys).tolist() == [expected.setdefault(key, len(expected)) for key in keys.tolist()]


@given(st.lists(st.tuples(st.integers(1, 4), st.sets(st.integers(0, 15)))))
def test_the_ledger_counts_a_pair_once_whenever_it_comes(records):
    ledger, delta, pairs = KeyedLedger(), Delta(), set()
    for play, users in records:
        ledger.record({play: np.array(sorted(users), np.int64)}, delta)
        pairs |= {(play, user) for user in users}
    seen = Counter(user for _, user in pairs)
    for play, added in delta.added.items():
        own = [user for other, user in pairs if other == play]
        assert (added, delta.new[play] - delta.lost.get(play, 0)) == (len(own), sum(seen[user] == 1 for user in own))


def test_the_docstring_example():
    assert doctest.testmod(in_memory) == (0, 3)
