"""Where a live campaign stands, from its folder alone."""

from collections import Counter
from collections.abc import Collection, Iterator

import msgspec

from .. import money
from ..campaign import records
from ..campaign.forecast import Forecast, Trend
from ..campaign.in_memory import first_decision, first_standings
from ..campaign.records import CLOSING, Booking, Change, Decision, Sales, Seed
from ..config.settings import Filter
from ..errors import Message, counted
from ..formats.times import iso
from ..selection.roster import label
from .input_warnings import counted_kinds, input_warnings
from .integrity import has_journal
from .state import CampaignState

_POSTS_NAMED = 5


class Standing(records.Standing, frozen=True):
    """With the posts and the money."""

    posts: int
    spent: float
    orders: int | None  # this and the next two are None unless orders count
    revenue: float | None
    cost_per_customer: float | None  # of those whom they reached first


class Status(msgspec.Struct, kw_only=True):
    name: str
    round: int | None  # the open one
    rounds: int | None
    ended: str | None
    seeds: list[Seed]  # those of `ask`, with their scores
    ask: list[str]
    is_filled: bool  # whether anyone is booked for the open round, or has delivered already
    declined: list[str]  # in the open round
    opens_at: str | None
    closes_at: str | None
    event_time: str | None
    complete_to: str | None  # the time up to which `oimp collect` last reported the data complete
    reach: int
    counted: list[str]  # the kinds of activation by which people are reached
    kinds: dict[str, int]  # records of each kind, whether it counts or not
    forecast: Forecast | None
    spent: float
    committed: float
    budget: float | None
    currency: str | None
    settled: float  # of what is spent
    revenue: float | None  # None unless orders count
    revenue_currency: str | None
    bookings: list[Booking]  # the open ones
    reserved: list[Booking]  # the posts of packages that are not booked yet
    lapsed: list[Booking]
    unpaid_posts: list[str]  # whose author has a lapsed booking
    max_plays: int | None
    cooldown: int
    filter: Filter
    fees: dict[str, float | None]
    bench: dict[str, float | None]  # the fees of the other candidates
    influencers: list[Standing]
    handles: dict[str, str]
    never_seen: list[str]  # members for whom no post or retweet has been read
    coming_changes: list[Change]
    records: int
    late: int
    rejected: int
    unattributed: int
    excluded: int
    damaged_files: int
    uncounted: dict[str, int]
    warnings: list[str]

    @property
    def has_fees(self) -> bool:
        return any(self.fees.values())


def status_of(state: CampaignState, more_rounds: int | None = None) -> Status:
    store, settings, intake, handles = state.store, state.settings, state.intake, state.handles
    if not state.records:
        state = state.copy([first_decision(store.terms, store.history())])
    outcomes, round, ended, schedule = state.outcomes, state.round, state.ended, settings.schedule()
    last, changes = outcomes[-1] if outcomes else None, [each.change for each in state.changes]
    joined = [*settings.fees, *(each.influencer for each in state.unpaid + state.payments)]
    standings = {who: records.Standing(who, 0, 0, 0, None, "active") for who in joined}
    known = last.standings if last else first_standings(settings.terms(), store.history())
    standings |= {standing.influencer: standing for standing in known}
    members = _members(state, standings, sales := _sales(state))
    seeds = [
        seed for seed in state.seeds if any((b.influencer, b.round) == (seed.influencer, round) for b in state.bookings)
    ]
    settled = (payment.fee for payment, time in zip(state.payments, state.deliveries.settled()[0], strict=True) if time)
    uncounted = dict(last.uncounted) if last else {}
    forecast, most_plays = None, state.max_plays and state.max_plays * len(state.fees)
    if (more_rounds or not ended) and (trend := Trend.of(outcomes)):
        forecast = trend.after(more_rounds or trend.horizon(state.rounds, state.budget, most_plays))
    waiting = sum(rows for due, rows in intake.late_rows.items() if due >= round)
    counted_late = [s for each in outcomes for s in each.spreads + each.late if s.round < each.round]
    seen = intake.seen | intake.handles.keys() | {who for who, standing in standings.items() if standing.plays}
    failure = store.failure.read()
    unmatchable = settings.source.unmatchable(who for who in state.fees if who not in intake.learned.authors.values())
    warnings = [
        *(
            [f"This campaign stopped while other campaigns kept running. The cause: {failure.reason}"]
            if failure
            else []
        ),
        *([unmatchable] if unmatchable else []),
        *map(str, intake.summary.alarms),
        *_about_progress(state, schedule.closed_at(intake.mark_ms)),
        *_about_late_data(state, handles, waiting),
        *_about_money(state, handles),
        *_about_unposted(state, members, handles),
        *input_warnings(state),
    ]
    return Status(
        name=settings.name,
        round=None if ended else round,
        rounds=state.rounds,
        ended=ended,
        seeds=seeds,
        ask=[seed.influencer for seed in seeds],
        is_filled=bool(state.seeds),
        declined=[
            each.influencer
            for amendment in state.amendments
            for each in amendment.cancelled
            if each.round == round and amendment.change and amendment.change.action == "decline"
        ],
        opens_at=None if ended else iso(schedule.begin(round)),
        closes_at=None if ended else iso(schedule.deadline(round)),
        event_time=iso(intake.clock.time_ms) if intake.clock.time_ms > schedule.start_ms else None,
        complete_to=iso(intake.complete_to_ms) if intake.complete_to_ms else None,
        reach=last.reach if last else 0,
        counted=counted_kinds(state),
        kinds=intake.summary.kinds,
        forecast=forecast,
        spent=state.spent,
        committed=money.add(*(booking.fee for booking in state.unpaid)),
        budget=state.budget,
        currency=state.currency,
        settled=money.add(*settled),
        revenue=None if sales is None else money.add(*(each.revenue for each in sales.values())),
        revenue_currency=None if sales is None else intake.revenue_currency or state.currency,
        bookings=state.bookings,
        reserved=state.reserved,
        lapsed=state.deliveries.lapsed,
        unpaid_posts=[each.post for each in state.deliveries.unpaid()],
        max_plays=state.max_plays,
        cooldown=state.cooldown,
        filter=state.filter,
        fees=state.fees,
        bench={who: settings.fee_of(member) for who, member in state.bench.items()},
        influencers=members,
        handles=handles,
        never_seen=[who for who in state.fees if who not in seen],
        coming_changes=[
            each
            for each in changes
            if each.action in ("pause", "resume", "add") and each.round > round and each.influencer in state.fees
        ],
        records=intake.summary.records,
        late=sum(spread.size for spread in counted_late) + waiting,
        rejected=intake.summary.rejected,
        unattributed=uncounted.pop("unattributed", 0) if last else intake.authorless,
        excluded=intake.excluded,
        damaged_files=intake.summary.damaged_files,
        uncounted=uncounted,
        warnings=warnings,
    )


def _sales(state: CampaignState) -> dict[str, Sales] | None:
    """Of the closed rounds. Refunds that have come since are taken off, also after the campaign's end."""
    if "order" not in counted_kinds(state) or not (state.intake.orders_round or any(state.codes.values())):
        return None
    sales = (state.outcomes[-1].sales or {}) if state.outcomes else {}
    if sales and state.intake.orders_round >= state.round and has_journal(state):
        return (graph := state.replayed()).rounds.sales(graph.book, state.round - 1)
    return sales


def _members(
    state: CampaignState, standings: dict[str, records.Standing], sales: dict[str, Sales] | None
) -> list[Standing]:
    """Someone who was removed is listed only if they have reached people."""
    posts, paid = (
        Counter(each.influencer for each in state.deliveries.posts.values()),
        money.sums((each.influencer, each.fee) for each in state.payments),
    )
    members = []
    for who, standing in standings.items():
        if who not in state.fees:
            standing = msgspec.structs.replace(standing, state="removed")
        own, spent = None if sales is None else sales.get(who, Sales(0, 0)), paid.get(who, 0)
        member = Standing(
            **msgspec.structs.asdict(standing),
            posts=posts[who],
            spent=spent,
            orders=own.orders if own else None,
            revenue=own.revenue if own else None,
            cost_per_customer=money.roughly(spent / standing.new_users)
            if own and standing.new_users and who in paid
            else None,
        )
        members += [member] * bool(standing.state != "removed" or standing.new_users)
    return members


def money_line(status: Status) -> str:
    """Empty for a campaign without money."""
    if not (status.budget or status.has_fees):
        return ""
    of_budget = f" of {money.shown(status.budget, status.currency)}" if status.budget else ""
    booked = f", and {money.shown(status.committed, status.currency)} is booked" if status.committed else ""
    return f"Spent {money.shown(status.spent, status.currency)}{of_budget}{booked}."


def filter_line(wanted: Filter, kinds: Collection[str], *, has_fees: bool) -> str:
    """Empty if nothing depends on which posts count."""
    marks = [*(f"#{tag.removeprefix('#')}" for tag in wanted.hashtags), *wanted.links]
    if marks or wanted.posts:
        ways = [f"has {' or '.join(marks)}"] * bool(marks) + ["is one of the listed posts"] * bool(wanted.posts)
        return f"A post counts if it {', or '.join(ways)}."
    if kinds and {*kinds} <= {"order", "click"}:
        text = (
            "No {} pays a booking: {oimp posted} does. So does any post of theirs in an export, whatever it is about."
        )
        return Message(text, " or ".join(kinds)) if has_fees else ""
    text = (
        "The campaign has no hashtag or link, so every post by someone who is booked will be paid, whatever it is "
        "about. To prevent that, give one with {oimp set} {--tag} or {--link}."
    )
    return Message(text) if has_fees else ""


def unpaid_warnings(state: CampaignState) -> Iterator[str]:
    handles, unpaid = state.handles, state.deliveries.unpaid() if state.has_fees else []
    for who in dict.fromkeys(each.influencer for each in unpaid):
        posts = [each.post for each in unpaid if each.influencer == who]
        booking = min((each for each in state.deliveries.lapsed if each.influencer == who), key=lambda each: each.round)
        text = (
            "{} has posted without being paid ({}), and their booking of {} for round {} has lapsed. If that is the "
            "post that you booked, pay it with {oimp posted}. If not, use {oimp ignore}."
        )
        named = ", ".join(posts[:_POSTS_NAMED]) + ", and more" * (len(posts) > _POSTS_NAMED)
        yield Message(
            text, label(who, handles.get(who)), named, money.shown(booking.fee, state.currency), booking.round
        )


def _about_progress(state: CampaignState, closed: int) -> Iterator[str]:
    is_behind = not state.ended and (closed >= state.round or not state.get(Decision, state.round))
    if is_behind or state.has_unanswered_change:
        yield Message(
            "The latest data or changes have not been processed yet, so this status may be out of date. If a job is "
            "running, wait for it. Otherwise, use {oimp run}."
        )
    for round in sorted({each.change.round for each in state.changes if each.change.action in CLOSING}):
        if round > closed:
            yield f"You asked to close round {round}. It will close in the next run, once all the data has been read."


def _about_late_data(state: CampaignState, handles: dict[str, str], waiting: int) -> Iterator[str]:
    if waiting and state.ended:
        yield f"{counted(waiting, 'row')} came late, after the campaign had ended, and will not add to its reach."
    elif waiting:
        yield (
            f"{counted(waiting, 'row')} came late, for rounds that had already closed. "
            f"Late rows are counted when round {state.round} closes, unless they were counted before."
        )
    if state.outcomes and (last := state.outcomes[-1]):
        reported = {post for each in state.payments if each.by_user for post in each.posts}
        for each in (
            spread for spread in last.spreads if spread.round < last.round and reported.isdisjoint(spread.posts)
        ):
            yield (
                f"{label(each.influencer, handles.get(each.influencer))} posted in round {each.round}, but the post's "
                f"data came late, so it was counted in round {last.round}."
            )


def _about_money(state: CampaignState, handles: dict[str, str]) -> Iterator[str]:
    if (
        state.has_fees
        and not state.ended
        and (unpriced := [label(who, handles.get(who)) for who, fee in state.fees.items() if not fee])
    ):
        text = "These influencers have no fee, so they will not be booked: {}. To give them one, use {oimp set}."
        yield Message(text, ", ".join(unpriced))
    yield from unpaid_warnings(state)
    for payment, time in state.deliveries.settled()[1]:
        who = label(payment.influencer, handles.get(payment.influencer))
        yield (
            f"You settled {money.shown(payment.fee, state.currency)} with {who} on {time[:10]}, but that payment has "
            "been taken back since. It is not in payments.csv or in the amount spent, until a post pays the booking."
        )


def _about_unposted(state: CampaignState, members: list[Standing], handles: dict[str, str]) -> Iterator[str]:
    booked = {each.influencer for each in state.unpaid + state.deliveries.lapsed}
    for each in members:
        if each.new_users and not (each.posts or each.plays) and each.influencer in booked:
            text = (
                "{} has brought people by their code, but no post of theirs is known. If it is out, use {oimp posted}."
            )
            yield Message(text, label(each.influencer, handles.get(each.influencer)))
