import random
from dataclasses import asdict

import numpy as np
import pytest

from oimp_core import Campaign, Cascades, Terms
from oimp_core.campaign.forecast import Trend
from oimp_core.policies.pool import Pool, PostSizes, pool_of
from tests import brute
from tests.synthetic import cascades_of, make_log

LOG = make_log(authors=24)


def test_the_index_equals_brute_force_and_the_pool_is_fitted_on_all_the_history():
    roster, history, plays, rng = list(LOG)[:8], cascades_of(LOG), [], random.Random(0)
    campaign, pool = Campaign(Terms(roster, policy="fitted"), history), pool_of(history[::-1])
    assert pool != pool_of(history[:8])
    for _ in range(40):
        indices = brute.fitted_indices({who: list(LOG[who].values()) for who in roster}, plays, **asdict(pool))
        [seed] = campaign.decide().seeds
        assert (seed.influencer, seed.index) == (max(roster, key=indices.get), pytest.approx(max(indices.values())))
        plays.append((seed.influencer, rng.choice(list(LOG[seed.influencer].values()))))
        campaign.observe(dict(plays[-1:]))


def test_the_strength_is_high_where_authors_are_alike_and_low_where_they_differ():
    rng = np.random.default_rng(0)
    alike = Pool.fit(PostSizes([rng.poisson(20, 8) for _ in range(200)]))
    different = Pool.fit(PostSizes([rng.poisson(mean, 8) for mean in rng.lognormal(4, 1.5, 200)]))
    assert (alike.strength, different.strength) == (64, 0)


def test_one_viral_post_counts_for_little_where_viral_posts_do_not_repeat():
    rng = np.random.default_rng(0)
    sizes = [rng.poisson(mean * rng.lognormal(0, 1.8, 12)) for mean in rng.lognormal(1, 0.8, 300)]
    pool = Pool.fit(PostSizes(sizes))
    assert pool.expected_after(np.array([1] * 11 + [1200])) < pool.expected_after(np.array([30] * 12))


def test_only_someone_without_a_history_is_tried_first():
    history = [Cascades.of("ignored", {"1": [], "2": []}), Cascades.of("liked", {"3": [7, 8], "4": [9]})]
    campaign = Campaign(Terms(["ignored", "liked", "unknown"], policy="fitted", seeds_per_round=3), history)
    assert [seed.influencer for seed in campaign.decide().seeds] == ["unknown", "liked", "ignored"]


def test_the_forecast_follows_a_campaign_that_has_found_its_best_and_its_interval_holds():
    """Half the campaign goes to trying everyone, so the average past play says too little of the next."""
    errors, held, widths = [], [], []
    for run in range(25):
        rng, means = np.random.default_rng(run), {str(who): 40 if who < 3 else 4 for who in range(20)}
        campaign, outcomes = Campaign(Terms(list(means))), []
        for _ in range(80):
            who = campaign.decide().seeds[0].influencer
            users = rng.integers(100, 20_000, rng.poisson(means[who] * rng.lognormal(-0.5, 1)))
            outcomes.append(campaign.observe({who: users.tolist()}))
        forecast = Trend.of(outcomes[:40]).after(40)
        errors.append(forecast.reach / campaign.reach - 1)
        held.append(forecast.low <= campaign.reach <= forecast.high)
        widths.append(forecast.high / forecast.low)
    assert abs(np.median(errors)) < 0.08
    assert np.mean(held) >= 0.75
    assert np.median(widths) < 2.5
    assert Trend.of(outcomes[:4]) is None


def test_the_forecast_ends_with_the_rounds_the_money_or_the_posts_allowed():
    campaign = Campaign(Terms(["a"], fees={"a": 10}))
    trend = Trend.of([campaign.observe({"a": [round]}) for round in range(10)])
    limits = ((None,), (13,), (None, 140), (None, None, 12))
    assert [trend.horizon(*each) for each in limits] == [10, 3, 4, 2]
