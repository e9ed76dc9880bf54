"""The report on a folder of results: a plan, a replay, or a comparison of policies."""

from collections import Counter
from datetime import datetime
from functools import partial

from .. import money
from ..campaign.records import Outcome
from ..errors import InputError, counted, people
from ..planning.cautions import about_backtests, about_steering, about_the_left_out
from ..planning.plan import Plan
from ..simulation.about import About
from ..simulation.results import Results, read_results
from ..store.records import RecordFolder
from .campaign import Accounts, add_campaign, add_influencers, add_strips, draw_reach
from .charts import Series, line_chart
from .content import NOTHING, Content, Row, Table, Tile, about, day, each_person

_MONEY_COLUMNS = ("Fee", "Total", "Cost per person", "Drops out above")
_TITLES = {
    "replay": "A campaign replayed on old posts",
    "compare": "Ways of choosing influencers, compared on old posts",
    "simulate": "Ways of choosing influencers, compared on a network",
}
_POLICIES = {
    "gt-ucb": "tries everyone once, then learns who still finds new people",
    "fat-gt-ucb": "like gt-ucb, and allows for audiences that tire",
    "fitted": "starts from old posts, and learns as it goes",
    "warm": "starts from old posts by a fixed rule, and learns as it goes",
    "random": "asks anyone, by chance",
    "round-robin": "asks everyone in turn",
    "max-degree": "asks whoever has the largest audience left",
    "eg": "learns how posts spread along each link",
    "oracle": "knows every audience in advance; a yardstick only",
}


def plan_content(plan: Plan, facts: About) -> Content:
    content = Content(
        "What the budget will buy", "plan", "A plan, made from old posts", handles=facts.handles, counted=plan.counted
    )
    content.synthetic, content.cautions, reach = facts.synthetic, plan.warnings[plan.is_unsteady :], plan.reach
    content.alarm = plan.warnings[0] if plan.is_unsteady else ""

    def shown(amount: float) -> str:
        return money.shown(amount, plan.currency)

    price = shown(plan.cost) if plan.has_fees else counted(plan.plays, "post")
    add_forecast(content, plan)
    content.remarks += [f"This is the least that is expected to reach {plan.goal:,} people."] if plan.goal else []
    content.remarks.append(
        f"Adding up these influencers' average {content.acts} would give {plan.sum_of_retweets:,}. That sum counts a "
        "person again for each post, and expects every lucky post to happen again."
    )
    content.remarks += about_steering(plan)
    content.influencers, content.left_out = _influencers(content, plan), list(about_the_left_out(plan))
    content.backtests = _backtests(plan) if plan.backtests else None
    curve = Series("expected reach", [each.budget for each in plan.curve], [each.reach for each in plan.curve])
    content.chart = line_chart(
        [curve],
        f"People to expect by budget, rising to {reach.expected:,} with {price}.",
        "budget" if plan.has_fees else "posts",
        lambda amount: [shown(amount)],
    )
    content.chart_aside = "The best value is bought first, so each further post brings fewer new people for the money."
    if any(each.wished or each.package for each in plan.influencers):
        content.chart_aside += " Packages and the posts that you asked for may stand out of that order."
    content.overlap = facts.overlap.only(content.leaders)
    add_input(content, facts)
    return content


def add_forecast(content: Content, plan: Plan) -> None:
    reach, shown = plan.reach, partial(money.shown, currency=plan.currency)
    price = shown(plan.cost) if plan.has_fees else counted(plan.plays, "post")
    content.answer = (
        f"With {price}, expect to reach about {about(reach.expected)} people. "
        f"Four campaigns in five would reach between {about(reach.low)} and {about(reach.high)}."
    )
    content.tiles = [Tile("People to expect", about(reach.expected), f"{about(reach.low)} to {about(reach.high)}")]
    if plan.has_fees:
        content.tiles.append(Tile("Cost", shown(plan.cost), f"of {shown(plan.budget)}"))
        content.tiles.append(Tile("Cost per person", each_person(plan.cost, reach.expected, plan.currency)))
    content.tiles.append(Tile("Posts", f"{plan.plays:,}", f"by {counted(len(plan.influencers), 'influencer')}"))


def _backtests(plan: Plan) -> Table:
    rows = []
    for each in plan.backtests:
        figures = (f"{count:,}" for count in (each.forecast, each.reach, each.reach_of_averages))
        cells = (f"{each.plays:,}", money.shown(each.cost, plan.currency), *figures)
        rows.append(Row(day(datetime.fromisoformat(each.date)), cells))
    table = Table(
        ("Planned on", "Posts", "Cost", "Forecast", "True reach", "By the highest averages"),
        rows,
        about_backtests(plan),
    )
    return table if plan.has_fees else table.without("Cost")


def _influencers(content: Content, plan: Plan) -> Table:
    rows = []
    for each in plan.influencers:
        limit = None if each.wished else money.rounded_down(each.drop_out_fee, each.fee)
        fee, cost, per_person, drop_out = (
            money.shown(amount, plan.currency) if amount else NOTHING
            for amount in (each.fee, each.cost, each.cost_per_person, limit)
        )
        shared = ", ".join(f"{content.name_of(other.influencer)} ({other.share:.0%})" for other in each.overlaps[:2])
        cells = (f"{each.plays:,}", fee, cost, about(each.new_people), per_person, drop_out)
        rows.append(Row(content.name_of(each.influencer), cells, shared and f"overlaps with {shared}", each.influencer))
    header = (
        "Influencer",
        "Posts",
        "Fee",
        "Total",
        "New people",
        "Cost per person",
        "Drops out above",
    )
    aside = "A person whom several would reach counts for the best value among them. "
    if plan.has_fees:
        aside += "At a fee above “Drops out above”, the plan would not book them. "
    aside += "An overlap is the share of this influencer's old audience that is the other's too."
    table = Table(header, rows, aside)
    return table if plan.has_fees else table.without(*_MONEY_COLUMNS)


def simulation_content(folder: str, facts: About) -> Content:
    outcomes, results = RecordFolder(folder).all(Outcome), read_results(folder)
    if not (outcomes or results):
        raise InputError(f"{folder} is from a run that did not finish. Run it again.")
    content = Content(_TITLES[facts.kind], facts.kind, "A simulation, in which no money was spent")
    content.handles, content.synthetic = facts.handles, facts.synthetic
    content.counted = facts.summary.counted if facts.summary else ()
    currency, budget = facts.settings.get("currency"), facts.settings.get("budget")
    accounts = Accounts(facts.fees, {}, currency if isinstance(currency, str) else None)
    series = _series(results, ", on average" if outcomes else "") if results else []
    if outcomes:
        accounts = Accounts.of(facts.fees, [p for each in outcomes for p in each.payments], accounts.currency)
        limit = budget if isinstance(budget, int | float) else None
        add_campaign(content, outcomes, accounts, outcomes[-1].spent, limit, others=series)
        add_influencers(content, outcomes[-1].standings, accounts)
        content.remarks.append("Each post in it repeats one of the influencer's old posts.")
    elif results:
        draw_reach(content, series)
        _add_first_run(content, results, accounts)
    if results:
        content.policies = policy_table(results)
        content.cautions += [results.caveat] if results.caveat else []
        content.chart_aside = f"A band is the 95% interval of the mean of {results.runs:,} runs." * (results.runs > 1)
    content.overlap = facts.overlap.only(content.leaders)
    add_input(content, facts)
    return content


def add_input(content: Content, facts: About) -> None:
    content.settings = {"input": ", ".join(facts.inputs), **facts.settings}
    content.add_counts(facts.counts)
    if facts.summary:
        content.add_summary(facts.summary)


def _series(results: Results, suffix: str) -> list[Series]:
    found = []
    for name, each in results.policies.items():
        pairs = list(zip([0, *each.curve], [0, *each.curve_margin], strict=True))
        low, high = ([mean + side * margin for mean, margin in pairs] for side in (-1, 1))
        found.append(Series(name + suffix, range(len(pairs)), [0, *each.curve], low, high))
    return found


def _add_first_run(content: Content, results: Results, accounts: Accounts) -> None:
    best, *others = results.ranking
    result = results.policies[best]
    content.answer = f"{best} reached {people(result.mean_reach)} on average, in {counted(results.rounds, 'round')}"
    if others and others[0] != "oracle":
        lead = result.differences[others[0]]
        sure = lead.margin is not None and lead.mean > lead.margin
        content.answer += f". That is {lead.mean:,.0f} more than {others[0]}" + (
            "" if sure else ", which may be chance"
        )
    content.answer += "."
    played = [(who, round) for round, seeds in enumerate(result.first_run_seeds, 1) for who in seeds]
    plays = Counter(who for who, _ in played)
    paid = {who: money.add(*[fee] * plays[who]) for who, fee in accounts.fees.items() if fee}
    aside = f"This table and the sections after it show the first run of {best}."
    add_influencers(content, result.first_run_standings, accounts._replace(paid=paid), aside)
    add_strips(content, played, max(len(result.first_run_seeds), 1), None)


def policy_table(results: Results) -> Table:
    def interval(mean: str, margin: float | None) -> str:
        return mean if margin is None else f"{mean}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{margin:,.0f}"

    first, rows = next(iter(results.policies)), []
    for name, each in results.policies.items():
        lead, share = each.differences.get(first), each.share_of_oracle
        against = interval(f"{lead.mean:+,.0f}", lead.margin) if lead else ""
        cells = (interval(f"{each.mean_reach:,.0f}", each.margin), against, f"{share:.0%}" if share else "")
        rows.append(Row(name, cells, _POLICIES.get(name, "")))
    aside = "A policy is a rule for choosing whom to ask. All of them met the same luck. ± gives the 95% interval."
    table = Table(("Policy", "Mean reach", f"Against {first}", "Of the oracle"), rows, aside)
    return table if any(row.cells[2] for row in rows) else table.without("Of the oracle")
