"""The reports for a client. They are built from nothing, so that no fee, candidate or setting gets in by accident."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .. import money
from ..campaign.terms import DAY_MS
from ..errors import counted
from ..planning.cautions import OLD_FROM_DAYS, is_thin
from ..planning.plan import Plan
from ..selection.overlap import overlap_between
from ..simulation.about import About
from ..views.deliveries import UNNAMED
from ..views.posts import posts_and_audiences
from ..views.state import CampaignState
from ..views.status import Status, status_of
from .campaign import Accounts, add_campaign, against_plan, calendar_of
from .charts import Series, line_chart
from .content import NOTHING, Content, Row, Table, Tile, about, day, moment
from .results import add_forecast

_CURVE_POINTS = 6  # evenly spaced, since the plan's own points show each fee


class ShownPost(NamedTuple):
    author: str
    link: str | None
    day: str
    people: str
    fee: str


@dataclass
class ClientReport:
    content: Content
    method: list[str]  # how it was counted
    posts: list[ShownPost] = field(default_factory=list)
    overlap_aside: str = ""
    shows_fees: bool = False


def client_campaign(state: CampaignState, *, shows_fees: bool) -> ClientReport:
    status, calendar, planned = status_of(state), calendar_of(state), state.store.planned()
    content = Content(state.store.title, "live", handles=status.handles, counted=status.counted)
    accounts, delivered = Accounts.of(status.fees, state.payments, status.currency), state.deliveries.posts
    played = [(each.influencer, each.round) for each in delivered.values()]
    add_campaign(content, state.outcomes, accounts, status.spent, None, calendar, posts=played, planned=planned)
    content.synthetic, content.period = state.settings.synthetic, calendar.span(1, max(len(state.outcomes), 1))
    content.against_plan = against_plan(planned, status) if planned else ""
    if not status.ended:
        content.period += ". The campaign is still running."
        content.answer = content.answer.replace("The campaign reached", "So far the campaign has reached")
    content.tiles = [each._replace(label="Total cost") if each.label == "Spent" else each for each in content.tiles]
    shows_fees = shows_fees and status.has_fees
    content.influencers = _influencers(content, status, shows_fees=shows_fees)
    if status.revenue is not None:
        orders = counted(sum(each.orders or 0 for each in status.influencers), "order")
        content.tiles.insert(1, Tile("Revenue", money.shown(status.revenue, status.revenue_currency), f"from {orders}"))
        content.call_people_customers()
    listed, audiences = posts_and_audiences(state)
    content.overlap = overlap_between({who: audiences[who] for who in content.leaders if who in audiences})
    posts = [
        ShownPost(
            content.name_of(each.influencer or ""),
            each.link,
            day(datetime.fromisoformat(each.time)) if each.time else calendar.span(each.round or 1, each.round or 1),
            f"{each.people:,}" if each.people or (each.people == 0 and not each.post.startswith(UNNAMED)) else NOTHING,
            accounts.shown(each.paid or None),
        )
        for each in listed
        if each.post in delivered
    ]
    aside = "Of the people whom the row's influencer reached, the percentage whom the column's reached too."
    return ClientReport(content, list(_how_it_was_counted(state, status, content)), posts, aside, shows_fees)


def _influencers(content: Content, status: Status, *, shows_fees: bool) -> Table:
    rows = []
    for each in sorted(status.influencers, key=lambda each: -each.new_users):
        revenue, cost = (
            money.shown(each.revenue or 0, status.revenue_currency),
            money.shown(each.spent, status.currency),
        )
        cells = f"{each.posts:,}", f"{each.new_users:,}", revenue, cost
        rows += [Row(content.name_of(each.influencer), cells, key=each.influencer)] * bool(
            each.posts or each.new_users or each.revenue
        )
    aside = "Someone whom several influencers reached counts for the first of them."
    table = Table(("Influencer", "Posts", "New people", "Revenue", "Cost"), rows, aside)
    return table.without(*["Revenue"] * (status.revenue is None), *["Cost"] * (not shows_fees))


def _how_it_was_counted(state: CampaignState, status: Status, content: Content) -> Iterator[str]:
    if {"order", "click"} & {*status.counted}:
        yield (
            f"We counted the people who {content.acted} with an influencer's own code, each of them once. They are "
            "shown with that influencer's latest post before it. Anyone who came without a code is not counted."
        )
    else:
        yield (
            f"We counted the people who {content.acted}, each of them once, however many of the posts they acted on. "
            "So the posts' own figures can add up to more. People who only saw a post are not counted."
        )
    if status.revenue is not None:
        yield "Revenue is the total of those orders, without cancelled orders and refunds."
    if marks := [*(f"#{tag.removeprefix('#')}" for tag in status.filter.hashtags), *status.filter.links]:
        yield f"A post belongs to the campaign if it has {' or '.join(marks)}, or if we confirmed it ourselves."
    if status.excluded:
        yield "Staff and known bots are left out."
    if state.deliveries.seen & state.deliveries.ignored.keys():
        yield "A post turned out not to be the campaign's, and is not listed. The people it had reached still count."
    if status.rejected or status.damaged_files:
        yield "A part of the data could not be read, so the true figures may be higher."
    if status.committed and status.has_fees:
        yield "The cost is that of the posts that are out. Further posts are booked."


def client_plan(plan: Plan, facts: About, *, shows_fees: bool) -> ClientReport:
    content = Content("Campaign plan", "plan", "A forecast from the influencers' earlier posts", handles=facts.handles)
    content.counted, content.synthetic, reach = plan.counted, facts.synthetic, plan.reach
    add_forecast(content, plan)
    content.tiles = [
        each._replace(label="Total cost", note="") if each.label == "Cost" else each for each in content.tiles
    ]
    content.alarm = (
        "The earlier posts did too unevenly to forecast from. These figures are a rough guess." * plan.is_unsteady
    )
    rows = [
        Row(
            content.name_of(each.influencer),
            (f"{each.plays:,}", about(each.new_people), money.shown(each.cost, plan.currency)),
            key=each.influencer,
        )
        for each in plan.influencers
    ]
    aside = "Someone whom several influencers would reach counts for one of them."
    table = Table(("Influencer", "Posts", "New people", "Cost"), rows, aside)
    content.influencers = table if shows_fees and plan.has_fees else table.without("Cost")
    content.overlap, budgets = facts.overlap.only(content.leaders), np.linspace(0, plan.cost, _CURVE_POINTS + 1)
    reaches = np.interp(budgets, [each.budget for each in plan.curve], [each.reach for each in plan.curve])
    content.chart = line_chart(
        [Series("expected reach", budgets.tolist(), reaches.tolist())],
        f"People to expect by budget, rising to {reach.expected:,}.",
        "budget" if plan.has_fees else "posts",
        lambda amount: [money.shown(amount, plan.currency)],
    )
    aside = "Of the row's earlier audience, the percentage that is also in the column's."
    return ClientReport(content, list(_how_it_was_forecast(plan, facts, content)), overlap_aside=aside)


def _how_it_was_forecast(plan: Plan, facts: About, content: Content) -> Iterator[str]:
    yield (
        f"Reach means people who {content.acted}, each counted once. It does not include those who only see a post. "
        "The forecast assumes that the paid posts do as well as the influencers' earlier ones did."
    )
    if plan.backtests:
        yield "We tried the same method on earlier dates, and the range allows for how far it was off then."
    else:
        yield "Audiences grow and fade. The earlier posts could not show how fast, so the range may be too narrow."
    if (last := facts.summary and facts.summary.last_ms) and time.time() * 1000 - last > OLD_FROM_DAYS * DAY_MS:
        yield f"The earlier posts end on {day(moment(last))}, and audiences may have changed since."
    if is_thin(plan) or not all(each.old_posts for each in plan.influencers):
        yield "Little is known of some of these influencers, so their figures are rough."
