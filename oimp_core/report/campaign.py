"""The report on one campaign, live or replayed."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

from .. import money
from ..campaign.forecast import NO_FORECAST_YET, Forecast, Trend
from ..campaign.records import Outcome, Payment, Standing, by_new_users
from ..config.endpoints import Folder
from ..config.settings import Filter, Settings
from ..errors import counted, people
from ..store.campaign import PlannedReach
from ..views.reasons import why_asked
from ..views.state import CampaignState
from ..views.status import Status, filter_line, unpaid_warnings
from .charts import Series, line_chart
from .content import NOTHING, Ask, Calendar, Content, Row, Strip, Table, Tile, about, each_person

_SAME_COST = 0.1
_MOST_STRIPS = 25
_MOST_ROUND_ROWS = 26
_NAMED_IN_A_ROUND = 4
_STATES = {
    "active": "",
    "paused": "paused",
    "resting": "resting",
    "done": "has made all their posts",
    "removed": "removed",
}


class Accounts(NamedTuple):
    fees: Mapping[str, float | None]
    paid: Mapping[str, float]
    currency: str | None

    @classmethod
    def of(cls, fees: Mapping[str, float | None], payments: Sequence[Payment], currency: str | None) -> "Accounts":
        return cls(fees, money.sums((payment.influencer, payment.fee) for payment in payments), currency)

    @property
    def has_fees(self) -> bool:
        return any(self.fees.values())

    def shown(self, amount: float | None) -> str:
        return NOTHING if amount is None else money.shown(amount, self.currency)


def calendar_of(state: CampaignState) -> Calendar:
    ends = (each.made_at for each in reversed(state.changes) if each.change.action == "end" and state.ended)
    return Calendar(state.settings.schedule(), next(ends, None))


def live_content(state: CampaignState, status: Status) -> Content:
    settings, calendar, outcomes = state.settings, calendar_of(state), state.outcomes
    accounts = Accounts.of(status.fees, state.payments, status.currency)
    content = Content(state.store.title, "live", handles=status.handles, counted=status.counted)
    content.synthetic = settings.synthetic
    content.period = calendar.span(1, outcomes[-1].round) if outcomes else f"Round 1 is {calendar.span(1, 1)}"
    posts = [(each.influencer, each.round) for each in state.deliveries.posts.values()]
    add_campaign(
        content,
        outcomes,
        accounts,
        status.spent,
        status.budget,
        calendar,
        status.forecast,
        posts=posts,
        planned=(planned := state.store.planned()),
    )
    content.against_plan = against_plan(planned, status) if planned else ""
    if not status.ended and outcomes:
        content.answer = content.answer.replace("The campaign reached", "So far the campaign has reached")
    add_influencers(
        content, status.influencers, accounts, posts={each.influencer: each.posts for each in status.influencers}
    )
    _add_sales(content, status)
    _add_asks(content, status, calendar, accounts)
    content.chart_aside = content.chart_aside or NO_FORECAST_YET * (not status.ended)
    if status.committed and accounts.has_fees:
        content.remarks.append(
            f"A further {accounts.shown(status.committed)} is booked, and is owed once the posts are out."
        )
    counts = {name: getattr(status, name) for name in ("records", "rejected", "damaged_files", "unattributed")}
    content.add_counts(counts | status.uncounted | {"excluded": status.excluded, "late": status.late})
    content.cautions = list(unpaid_warnings(state))
    content.warnings = [each for each in status.warnings if each not in content.cautions]
    shown = ("name", "round_length", "grace", "seeds_per_round", "policy", "fatigue")
    content.settings = {name: getattr(settings, name) for name in shown}
    content.settings |= {"max_plays": status.max_plays, "rounds": status.rounds}
    return content


def add_campaign(
    content: Content,
    outcomes: Sequence[Outcome],
    accounts: Accounts,
    spent: float,
    budget: float | None,
    calendar: Calendar | None = None,
    forecast: Forecast | None = None,
    others: Sequence[Series] = (),
    posts: Sequence[tuple[str, int]] | None = None,
    planned: PlannedReach | None = None,
) -> None:
    """`posts` has the author and the round of each. Without it, each play is one post, as in a replay."""
    played = (
        posts
        if posts is not None
        else [(each.influencer, each.round) for outcome in outcomes for each in outcome.spreads]
    )
    reach, rounds = (outcomes[-1].reach, outcomes[-1].round) if outcomes else (0, 0)
    content.tiles = [Tile("People reached", f"{reach:,}")]
    content.answer = f"The campaign reached {people(reach)}, with {counted(len(played), 'post')}."
    if accounts.has_fees:
        cost = each_person(spent, reach, accounts.currency)
        content.answer = f"{content.answer[:-1]} that cost {accounts.shown(spent)}."
        content.answer += f" That is {cost} a person." if cost != NOTHING else ""
        content.tiles.append(Tile("Spent", accounts.shown(spent), f"of {accounts.shown(budget)}" if budget else ""))
        content.tiles.append(Tile("Cost per person", cost))
    content.tiles.append(Tile("Posts", f"{len(played):,}", f"in {counted(rounds, 'round')}"))
    if not outcomes:
        content.answer = "No round has closed yet, so there is no reach to show."
        return
    activations = sum(spread.size for outcome in outcomes for spread in outcome.spreads + outcome.late)
    content.repeats = 1 - reach / activations if activations else None
    series = [Series("this campaign", range(rounds + 1), [0, *(outcome.reach for outcome in outcomes)]), *others]
    if forecast and (trend := Trend.of(outcomes)):
        steps = [trend.after(more) for more in sorted({forecast.more_rounds * step // 20 for step in range(21)})]
        ahead, middle, low, high = zip(*((rounds + s.more_rounds, s.reach, s.low, s.high) for s in steps), strict=True)
        series.append(Series("forecast", ahead, middle, low, high, style="line-0 ahead"))
        when = f", by {calendar.deadline(rounds + forecast.more_rounds)}" if calendar else ""
        content.remarks.append(
            f"After {counted(forecast.more_rounds, 'more round')}{when}, expect about {about(forecast.reach)} people "
            f"in all, and probably between {about(forecast.low)} and {about(forecast.high)}."
        )
        content.chart_aside = "About four campaigns in five stay inside the band around the forecast."
    if planned:
        middle, low, high = ((each, each) for each in (planned.expected, planned.low, planned.high))
        series.append(Series("the plan's range for the end", [0, series[-1].x[-1]], middle, low, high, "line-2"))
    draw_reach(content, series, calendar)
    add_strips(content, [each for each in played if 1 <= each[1] <= rounds], rounds, calendar)
    content.rounds = _rounds(content, outcomes, played, accounts, calendar)


def against_plan(planned: PlannedReach, status: Status) -> str:
    """A plan says nothing about the way to its end, so there is no verdict before that."""

    def price(amount: float) -> str:
        return money.shown(amount, status.currency) if status.has_fees else counted(round(amount), "post")

    share, reach = status.spent / planned.cost, status.reach
    figures = f"about {about(planned.expected)} people for {price(planned.cost)}, "
    figures += f"and probably between {about(planned.low)} and {about(planned.high)}."
    figures += " That was a rough guess, since the old posts did very unevenly." * planned.is_unsteady
    if not status.ended and share < 1:
        reached = reach / max(planned.expected, 1)
        so_far = f" So far, {share:.0%} of that is spent, and {reached:.0%} of those people are reached."
        return f"The plan expects {figures}{so_far * bool(reach or share)}"
    verdict = "below" if reach < planned.low else "above" if reach > planned.high else "inside"
    but = f", but it was bought with {price(status.spent)}" if abs(share - 1) > _SAME_COST else ""
    return f"The plan expected {figures} The result of {reach:,} is {verdict} that range{but}."


def draw_reach(content: Content, series: Sequence[Series], calendar: Calendar | None = None) -> None:
    def labels(round: float) -> list[str]:
        return [f"{round:,.0f}", *(calendar.tick(int(round)) if calendar else [])]

    ends = "; ".join(f"{each.name}: {each.y[-1]:,.0f} at round {each.x[-1]:,}" for each in series)
    content.chart = line_chart(series, f"People reached by round. {ends}.", "round", labels)


def add_influencers(
    content: Content,
    standings: Sequence[Standing],
    accounts: Accounts,
    aside: str = "",
    posts: Mapping[str, int] | None = None,
) -> None:
    rows = []
    for each in by_new_users(standings):
        paid = accounts.paid.get(each.influencer, 0)
        cells = (
            accounts.shown(accounts.fees.get(each.influencer)),
            f"{posts[each.influencer] if posts else each.plays:,}",
            accounts.shown(paid or None),
            f"{each.new_users:,}",
            each_person(paid, each.new_users, accounts.currency),
            "not known" if each.estimate is None else about(each.estimate),
        )
        rows.append(Row(content.name_of(each.influencer), cells, _STATES[each.state], each.influencer))
    header = ("Influencer", "Fee", "Posts", "Spent", "New people", "Cost per person", "Next post")
    aside = (
        "A person counts for the influencer who reached them first. “Next post” is how many new people to expect "
        f"from one more. {aside}"
    )
    table = Table(header, rows, aside.strip())
    content.influencers = table if accounts.has_fees else table.without("Fee", "Spent", "Cost per person")


def _add_sales(content: Content, status: Status) -> None:
    if status.revenue is None or not content.influencers:
        return
    members, table = {each.influencer: each for each in status.influencers}, content.influencers
    shown = partial(money.shown, currency=status.revenue_currency)
    orders = counted(sum(each.orders or 0 for each in members.values()), "order")
    content.tiles.insert(1, Tile("Revenue", shown(status.revenue), f"from {orders}"))
    table.header = [*table.header[:-1], "Revenue", table.header[-1]]
    content.call_people_customers()
    table.rows = [
        row._replace(cells=[*row.cells[:-1], shown(members[row.key].revenue or 0), row.cells[-1]]) for row in table.rows
    ]


def add_strips(content: Content, played: Sequence[tuple[str, int]], rounds: int, calendar: Calendar | None) -> None:
    places: dict[str, list[float]] = {}
    for influencer, number in played:
        places.setdefault(influencer, []).append(round(100 * (number - 0.5) / rounds, 2))
    busiest = sorted(places, key=lambda influencer: -len(places[influencer]))[:_MOST_STRIPS]
    content.strips = [Strip(content.name_of(influencer), places[influencer]) for influencer in busiest]
    first, last = (", ".join([f"round {n:,}", *(calendar.tick(n) if calendar else [])]) for n in (1, rounds))
    content.strips_span = first, last


def _rounds(
    content: Content,
    outcomes: Sequence[Outcome],
    played: Sequence[tuple[str, int]],
    accounts: Accounts,
    calendar: Calendar | None,
) -> Table:
    """A long campaign's rounds are taken together, so that the table stays on a page."""
    size, rows, spent = ceil(len(outcomes) / _MOST_ROUND_ROWS), [], 0.0
    size = size if size < 5 else 5 * ceil(size / 5)
    for some in (outcomes[start : start + size] for start in range(0, len(outcomes), size)):
        first, last = some[0].round, some[-1].round
        posts = [who for who, round in played if first <= round <= last]
        names = [content.name_of(who) for who in dict.fromkeys(posts)]
        cells = (
            f"{sum(outcome.new_users for outcome in some):,}",
            f"{some[-1].reach:,}",
            accounts.shown(money.add(some[-1].spent, -spent)),
            "\n".join(names or ["no one"]) if len(names) <= _NAMED_IN_A_ROUND else f"{len(names):,} influencers",
        )
        name = f"Round {first:,}" if first == last else f"Rounds {first:,} to {last:,}"
        rows.append(Row(name, cells, calendar.span(first, last) if calendar else ""))
        spent = some[-1].spent
    table = Table(("Round", "New people", "Reach", "Spent", "Who posted"), rows, ends_in_words=True)
    return table if accounts.has_fees else table.without("Spent")


def _add_asks(content: Content, status: Status, calendar: Calendar, accounts: Accounts) -> None:
    for booking in sorted(status.bookings, key=lambda booking: booking.round != status.round):
        who, is_new = booking.influencer, booking.round == status.round
        older = f"They were booked for round {booking.round:,}, and that post has not been seen yet."
        why = why_asked(status, booking) + "." if is_new else older
        fee = accounts.shown(booking.fee) if accounts.has_fees or booking.fee != 1 else ""
        deadline = (
            "the end of the campaign"
            if booking.package and not is_new
            else calendar.deadline(booking.round + (not is_new))
        )
        content.asks.append(Ask(who, content.name_of(who), fee, deadline, why[0].upper() + why[1:], booking.round))
    if status.round is None:
        content.next_step = f"The campaign has ended: {status.ended}."
        return
    of_all = f" of {status.rounds:,}" if status.rounds else ""
    content.next_step = f"Round {status.round:,}{of_all} is {calendar.span(status.round, status.round)}."
    if not status.is_filled:
        content.next_step += " No one is booked for it, since no one who is free fits the rest of the budget."


def attention(settings: Settings, status: Status, shown: Sequence[str] = ()) -> Iterator[str]:
    """What the person who runs a campaign should look at, without the warnings that are `shown` elsewhere."""
    schedule, now_ms = settings.schedule(), time.time() * 1000
    if status.round and now_ms >= schedule.deadline(status.round):
        remedy = "Add its data, and close it." if isinstance(settings.source, Folder) else "Is its job running?"
        dates = Calendar(schedule).span(status.round, status.round)
        yield f"Round {status.round:,} ({dates}) is over, and still open. {remedy}"
    if status.round and not status.is_filled:
        yield f"No one is booked for round {status.round:,}."
    if status.ended and status.bookings:
        yield "The last bookings are still open. Add the last data, and close the round to settle them."
    if status.rejected:
        yield f"{counted(status.rejected, 'record')} could not be read."
    if status.round and status.filter == Filter():
        yield from filter(None, [filter_line(status.filter, status.counted, has_fees=status.has_fees)])
    yield from (each for each in status.warnings if each not in shown)
