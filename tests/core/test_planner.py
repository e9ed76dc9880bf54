import itertools
import random
from statistics import mean, median

import numpy as np
import pytest

from oimp_core import InputError
from oimp_core.logs.cascades import read_indexes, write_candidates
from oimp_core.planning import basket, crossfit
from oimp_core.planning.basket import Basket
from oimp_core.planning.planner import Offers, Planner
from oimp_core.planning.prospects import Authors, View
from oimp_core.policies.pool import pool_of
from tests.synthetic import cascades_of, make_log

DAY = 86_400_000
LOG = make_log(authors=24)
FEES = {author: 10 + 7 * (number % 5) + number / 4 for number, author in enumerate(LOG)}


@pytest.fixture
def planner(tmp_path):
    def make(log, fees=None, max_plays=None, *, days=None, delays=None, **steering):
        """`days` gives the day of each author's first post. The others follow daily."""
        history = cascades_of(log)
        for each in history if days else ():
            order = {post: nth for nth, post in enumerate(log[each.author])}
            each.times = DAY * np.array([days[each.author] + order[each.post_id(n)] for n in range(len(order))])
        candidates = read_indexes([write_candidates(history, str(tmp_path / "candidates"))])
        return Planner(candidates, pool_of(candidates), Offers(fees or {}, None, max_plays, **steering), delays=delays)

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


def sized(author, sizes):
    return {f"{author}-{post}": [f"{author}-{post}-{user}" for user in range(size)] for post, size in enumerate(sizes)}


def test_a_rising_author_beats_a_fading_one_only_where_times_show_it(planner):
    log = {"rising": sized("r", [5] * 12 + [40] * 8), "fading": sized("f", [80] * 12 + [5] * 8)}
    assert plays_of(planner(log).for_budget(2)) == {"fading": 2}
    plan = planner(log, days={"rising": 0, "fading": 0}).for_budget(2)
    assert (plays_of(plan), plan.half_life) == ({"rising": 2}, 2)
    assert plan.reach.low <= 80 <= plan.reach.high


def test_a_steady_history_keeps_all_its_posts_and_its_backtests_are_exact(planner):
    log = {"a": fresh("a", 30, 20), "b": steady("b", range(50), 20), "c": fresh("c", 10, 20)}
    plan = planner(log, max_plays=3, days=dict.fromkeys(log, 0)).for_budget(4)
    assert (plan.half_life, plan.is_unsteady, plan.reach.expected) == (None, False, 140)
    assert {(each.forecast, each.reach, each.reach_of_averages) for each in plan.backtests} == {(140, 140, 80)}
    assert plan.reach.low < 140 < plan.reach.high  # the future may drift all the same


def test_a_backtest_knows_nothing_after_its_date_and_a_burst_is_called_unsteady(planner):
    log = {who: sized(who, [10] * 10 + [200] * 4 + [10] * 6) for who in "abc"}
    plan = planner(log, max_plays=2, days=dict.fromkeys(log, 0)).for_budget(3)
    first = plan.backtests[0]
    assert (first.date, first.forecast, first.reach) == ("1970-01-08", 30, round(3 * mean([10] * 4 + [200] * 4)))
    assert plan.is_unsteady


def test_a_young_post_is_not_taken_for_a_weak_one(planner):
    log, delays = {"a": sized("a", [40] * 11 + [20])}, {0: 1, 12: 1}  # half come at once, and half within an hour or so
    assert planner(log, days={"a": 0}, delays=delays).for_budget(1).reach.expected == pytest.approx(40, abs=0.5)
    assert planner(log, days={"a": 0}).for_budget(1).reach.expected < 39


def test_someone_who_has_stopped_posting_is_warned_of(planner):
    log = {"gone": fresh("gone", 50), "here": fresh("here", 5)}
    assert (
        "gone has not posted since 1970-01-12" in planner(log, days={"gone": 0, "here": 60}).for_budget(1).warnings[0]
    )
    assert planner(log, days={"gone": 0, "here": 10}).for_budget(1).warnings == []


def test_a_wish_is_kept_and_costs_what_the_plan_without_it_would_reach_more(planner):
    log = {"a": fresh("a", 50), "b": fresh("b", 20), "c": fresh("c", 5)}
    plan = planner(log, max_plays=3, wishes={"c": 2, "a": 0}).for_budget(4)
    assert (plays_of(plan), plan.reach.expected) == ({"b": 2, "c": 2}, 50)
    assert {each.influencer: each.costs for each in plan.wishes} == {"c": 3 * 20 + 5 - 50, "a": 2 * 50 + 10 - 50}
    assert planner(log, max_plays=3, wishes={"c": 2}).for_goal(100).budget == 4
    newcomer = planner(log, wishes={"new": 1}).for_budget(2)
    assert (plays_of(newcomer), newcomer.reach.expected) == ({"a": 1, "new": 1}, 50 + 25)
    assert newcomer.reach.low < 65 and newcomer.reach.high > 90
    with pytest.raises(InputError, match="cost 5, and the budget is 4"):
        planner(log, wishes={"c": 5}).for_budget(4)


@pytest.mark.parametrize("budget", [650, 700, 1399, 1400])
def test_a_package_is_bought_whole_at_its_exact_price_or_not_at_all(planner, budget):
    log, fees = {"a": fresh("a", 50), "b": fresh("b", 5)}, {"a": 233.33, "b": 100}
    plan = planner(log, fees, packages={"a": (3, 700)}).for_budget(budget)
    packages, singles = budget // 700, budget % 700 // 100
    assert (plays_of(plan).get("a", 0), plan.cost) == (3 * packages, 700 * packages + 100 * singles)
    assert plan.reach.expected == 150 * packages + 5 * singles
    assert all(point.budget % 100 == 0 for point in plan.curve)


def test_trials_on_a_sample_of_the_users_give_the_forecast_of_trials_on_all(planner, monkeypatch):
    rng = random.Random(0)
    log = {
        author: {
            f"{author}-{post}": list(map(str, rng.sample(range(9000), rng.choice((200, 900))))) for post in range(8)
        }
        for author in "abcdef"
    }
    on_all = planner(log).for_budget(16)
    monkeypatch.setattr(crossfit, "_SAMPLE", 1000)
    on_some = planner(log).for_budget(16)
    assert plays_of(on_some) == plays_of(on_all) and on_some.reach != on_all.reach
    for key in ("expected", "low", "high"):
        assert getattr(on_some.reach, key) == pytest.approx(getattr(on_all.reach, key), rel=0.03)
