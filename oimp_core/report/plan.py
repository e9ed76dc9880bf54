"""The report on a plan."""

from .. import money
from ..errors import counted
from ..planning.plan import Plan
from ..simulation.about import About
from .charts import Series, line_chart
from .content import Content, Row, Table, Tile
from .simulation import add_input
from .words import about, each_person

_MONEY_COLUMNS = ("Fee", "Total", "Cost per person", "Drops out above")


def plan_content(plan: Plan, facts: About) -> Content:
    content = Content("What the budget will buy", "plan", "A plan, made from old posts", handles=facts.handles)
    content.synthetic, content.cautions, reach = facts.synthetic, plan.warnings, plan.reach

    def shown(amount: float) -> str:
        return money.shown(amount, plan.currency)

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
    content.remarks += [f"This is the least that is expected to reach {plan.goal:,} people."] if plan.goal else []
    content.remarks.append(
        f"Adding up these influencers' average reposts would give {plan.sum_of_retweets:,}. That sum counts a person "
        "again for each post that they repost, and expects every lucky post to happen again."
    )
    content.influencers = _influencers(content, plan)
    curve = Series("expected reach", [each.budget for each in plan.curve], [each.reach for each in plan.curve])
    content.chart = line_chart(
        [curve],
        f"People to expect by budget, rising to {reach.expected:,} with {price}.",
        "budget" if plan.has_fees else "posts",
        lambda amount: [shown(amount)],
    )
    content.chart_aside = "The best value is bought first, so each further post brings fewer new people for the money."
    content.overlap = facts.overlap.only(content.leaders)
    add_input(content, facts)
    return content


def _influencers(content: Content, plan: Plan) -> Table:
    rows = []
    for each in plan.influencers:
        fee, cost, per_person, drop_out = (
            money.shown(amount, plan.currency)
            for amount in (each.fee, each.cost, each.cost_per_person, money.rounded_down(each.drop_out_fee, each.fee))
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
    aside += "An overlap is the share of this influencer's old audience that has also reposted the other."
    table = Table(header, rows, aside)
    return table if plan.has_fees else table.without(*_MONEY_COLUMNS)
