import itertools
import random
from statistics import mean, median

import numpy as np
import pytest

from oimp_core import InputError
from oimp_core.logs.cascades import read_indexes, write_candidates
from oimp_core.planning import basket
from oimp_core.planning.basket import Basket
from oimp_core.planning.planner import Offers, Planner
from oimp_core.planning.prospects import Authors, View
from oimp_core.policies.pool import pool_of
from tests.synthetic import cascades_of, make_log

LOG = make_log(authors=24)
FEES = {author: 10 + 7 * (number % 5) + number / 4 for number, author in enumerate(LOG)}


@pytest.fixture
def planner(tmp_path):
    def make(log, fees=None, max_plays=None, **steering):
        candidates = read_indexes([write_candidates(cascades_of(log), str(tmp_path / "candidates"))])
        return Planner(candidates, pool_of(candidates), Offers(fees or {}, None, max_plays, **steering))

    return make


def plays_of(plan):
    return {each.influencer: each.plays for each in plan.influencers}


def steady(author, users, posts=12):
    """Every post reaches the same users."""
    return {f"{author}-{post}": users for post in range(posts)}


def fresh(author, size, posts=12):
    """Every post reaches users of its own."""
    return {f"{author}-{post}": [f"{author}-{post}-{user}" for user in range(size)] for post in range(posts)}


def test_the_sum_of_the_gains_is_the_mean_reach_of_all_draws_without_replacement():
    log = {who: dict(list(posts.items())[:5]) for who, posts in make_log(seed=3, authors=6).items() if len(posts) > 4}
    history, plays = cascades_of(log)[:3], (2, 5, 3)
    authors = Authors([each.sizes() for each in history], history.__getitem__)
    basket = Basket(View(authors))
    for author in (0, 2, 0, 2, 2, 1, 1, 1, 1, 1):
        basket.add(author)
    choices = [itertools.combinations(log[each.author].values(), n) for each, n in zip(history, plays, strict=True)]
    reaches = [len(set().union(*itertools.chain(*drawn))) for drawn in itertools.product(*choices)]
    assert basket.reach == pytest.approx(mean(reaches))


def test_where_nothing_varies_the_plan_is_exact_and_buys_no_audience_twice(planner):
    log = {"a": steady("a", range(100)), "twin": steady("twin", range(90)), "b": fresh("b", 20), "c": fresh("c", 15)}
    plan = planner(log, max_plays=3).for_budget(5)
    assert plays_of(plan) == {"a": 1, "b": 3, "c": 1}
    assert (plan.reach.low, plan.reach.expected, plan.reach.high, plan.sum_of_retweets) == (175, 175, 175, 175)
    assert [(point.budget, point.reach) for point in plan.curve] == list(enumerate([0, 100, 120, 140, 160, 175]))
    assert "left over" in planner(log, max_plays=3).for_budget(50).warnings[0]


def test_cheap_plays_do_not_crowd_out_one_large_one(planner):
    log = {"star": fresh("star", 500), "small": fresh("small", 10)}
    plan = planner(log, {"star": 990, "small": 10}, 4).for_budget(1000)
    assert (plays_of(plan), plan.reach.expected) == ({"star": 1, "small": 1}, 510)


def test_fees_add_up_as_decimals(planner):
    plan = planner({"a": fresh("a", 5)}, {"a": 0.1}).for_budget(0.3)
    assert (plays_of(plan), plan.cost) == ({"a": 3}, 0.3)


@pytest.mark.parametrize("budget", [60, 250, 700])
def test_everyone_stays_just_below_their_drop_out_fee_and_goes_just_above_it(planner, budget):
    plan = planner(LOG, FEES, 3).for_budget(budget)
    assert plan.cost == pytest.approx(sum(FEES[who] * plays for who, plays in plays_of(plan).items()))
    assert plan.cost <= budget and max(plays_of(plan).values()) <= 3
    assert sum(each.new_people for each in plan.influencers) == pytest.approx(plan.reach.expected, abs=1.5)
    for each in plan.influencers[:2] + plan.influencers[-2:]:
        for factor in (0.98, 1.02):
            fees = FEES | {each.influencer: max(each.drop_out_fee * factor, each.fee)}
            assert (each.influencer in plays_of(planner(LOG, fees, 3).for_budget(budget))) == (factor < 1)


def test_the_drop_out_fees_of_a_large_plan_are_close_to_the_exact_ones(planner, monkeypatch):
    exact = planner(LOG, FEES, 3).for_budget(700).influencers
    monkeypatch.setattr(basket, "_STEPS", 0)
    rough = planner(LOG, FEES, 3).for_budget(700).influencers
    errors = [abs(one.drop_out_fee / other.drop_out_fee - 1) for one, other in zip(rough, exact, strict=True)]
    assert 0 < max(errors) < 0.5 and median(errors) < 0.1


def test_overlaps_equal_brute_force(planner):
    plan, audience = planner(LOG).for_budget(20), {who: set().union(*posts.values()) for who, posts in LOG.items()}
    for each in plan.influencers:
        own = audience[each.influencer]
        shares = [len(own & audience[other]) / len(own) for other in plays_of(plan) if other != each.influencer]
        assert [other.share for other in each.overlaps] == pytest.approx(sorted(shares)[::-1][:3], abs=1e-3)


@pytest.mark.parametrize("fees", [None, FEES], ids=["plays", "money"])
def test_a_goal_gets_the_budget_that_just_reaches_it(planner, fees):
    plan = planner(LOG, fees).for_goal(150)
    assert planner(LOG, fees).for_budget(plan.budget).reach == plan.reach
    assert planner(LOG, fees).for_budget(plan.budget * 0.97).reach.expected < 150 <= plan.reach.expected
    with pytest.raises(InputError, match=r"no budget reaches 1,000 people.*reaches about [23]\d\d"):
        planner(LOG, fees).for_goal(1000)


def test_the_forecast_holds_on_new_posts_where_the_plain_sum_does_not(planner):
    errors, plain, held = [], [], []
    for run in range(12):
        rng = np.random.default_rng(run)
        means = dict(enumerate(rng.lognormal(2, 0.7, 120)))

        def post(author, rng=rng, means=means):
            return set(rng.integers(1000, 9000, rng.poisson(means[author] * rng.lognormal(-0.7, 1.2))).tolist())

        plan = planner({str(a): {f"{a}-{n}": post(a) for n in range(10)} for a in means}, None, 3).for_budget(45)
        drawn = [int(who) for who, plays in plays_of(plan).items() for _ in range(plays)]
        reaches = [len(set().union(*map(post, drawn))) for _ in range(60)]
        errors.append(abs(plan.reach.expected / mean(reaches) - 1))
        plain.append(plan.sum_of_retweets / mean(reaches))
        held += [plan.reach.low <= reach <= plan.reach.high for reach in reaches]
    assert median(errors) < min(0.2, (median(plain) - 1) / 2)
    assert 0.6 < mean(held) < 0.97


def test_the_order_of_the_history_does_not_matter(planner):
    mixed = {who: dict(random.Random(0).sample(list(LOG[who].items()), len(LOG[who]))) for who in reversed(LOG)}
    assert planner(mixed, FEES).for_budget(300) == planner(LOG, FEES).for_budget(300)


def test_too_little_history_is_refused_or_warned_of(planner):
    with pytest.raises(InputError, match=r"too little history.*further back"):
        planner({"a": fresh("a", 5, posts=1), "b": steady("b", [])})
    with pytest.raises(InputError, match="not retweeted in the other half"):
        planner({"a": {"1": range(50), "2": []}}).for_budget(1)
    warnings = planner({"a": fresh("a", 5, posts=3), "b": fresh("b", 9, posts=1)}).for_budget(5).warnings
    assert [text.split()[:4] for text in warnings] == [
        ["The", "history", "is", "thin:"],
        ["For", "1", "influencer,", "the"],
    ]
