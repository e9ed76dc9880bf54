"""Where a live campaign stands, from its folder alone."""

from collections.abc import Iterator

import msgspec

from .. import money
from ..campaign.forecast import Forecast, Trend
from ..campaign.in_memory import first_decision, first_standings
from ..campaign.records import Booking, Change, Decision, Seed, Standing
from ..errors import Message, counted
from ..formats.events import NeedsOption
from ..formats.kinds import CODES, listed, mismatch, parse_kinds, plural
from ..formats.times import iso
from ..logs.verdict import unused_columns
from ..selection.roster import label
from ..store.intake_state import MAX_STEP_ROUNDS
from .state import CampaignState


class Status(msgspec.Struct, kw_only=True):
    name: str
    round: int | None  # the open one
    rounds: int | None
    ended: str | None
    seeds: list[Seed]  # those of `ask`, with their scores
    ask: list[str]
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
    bookings: list[Booking]  # the open ones
    fees: dict[str, float | None]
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
    joined = [*settings.fees, *(each.influencer for each in state.bookings)]
    standings = {who: Standing(who, 0, 0, 0, None, "active") for who in joined}
    known = last.standings if last else first_standings(settings.terms(), store.history())
    standings |= {standing.influencer: standing for standing in known}
    uncounted = dict(last.uncounted) if last else {}
    forecast, most_plays = None, settings.max_plays and settings.max_plays * len(state.fees)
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
        *input_warnings(state),
    ]
    return Status(
        name=settings.name,
        round=None if ended else round,
        rounds=state.rounds,
        ended=ended,
        seeds=state.seeds,
        ask=[seed.influencer for seed in state.seeds],
        opens_at=None if ended else iso(schedule.begin(round)),
        closes_at=None if ended else iso(schedule.deadline(round)),
        event_time=iso(intake.clock.time_ms) if intake.clock.time_ms > schedule.start_ms else None,
        complete_to=iso(intake.complete_to_ms) if intake.complete_to_ms else None,
        reach=last.reach if last else 0,
        counted=_counted(state),
        kinds=intake.summary.kinds,
        forecast=forecast,
        spent=state.spent,
        committed=money.add(*(booking.fee for booking in state.bookings)),
        budget=state.budget,
        currency=settings.currency,
        bookings=state.bookings,
        fees=state.fees,
        influencers=list(standings.values()),
        handles=handles,
        never_seen=[who for who in state.fees if who not in seen],
        coming_changes=[each for each in changes if each.action in ("pause", "resume", "add") and each.round > round],
        records=intake.summary.records,
        late=sum(spread.size for spread in counted_late) + waiting,
        rejected=intake.summary.rejected,
        unattributed=uncounted.pop("unattributed", 0) if last else intake.authorless,
        excluded=intake.excluded,
        damaged_files=intake.summary.damaged_files,
        uncounted=uncounted,
        warnings=warnings,
    )


def why_asked(status: Status, booking: Booking) -> str:
    """Explains why this influencer is booked for the open round."""
    seed = next(seed for seed in status.seeds if seed.influencer == booking.influencer)
    if booking.by_user:
        return "you booked them"
    if seed.estimate is None or seed.index is None:
        return "they have not been tried yet"
    if all(standing.estimate is None for standing in status.influencers) and not seed.estimate:
        return "the campaign's policy picked them, and it makes no estimates"
    known = f"their {counted(seed.plays, 'post')} so far" if seed.plays else "their old posts"
    hope = f", and with luck {seed.index:,.0f}" if seed.index - seed.estimate >= 1 else ""
    expected, priced = f"{seed.estimate:,.{int(seed.estimate < 10)}f}", " for the money" * status.has_fees
    return f"by {known}, expect about {expected} new people{hope}. With that luck, they are among the best{priced}"


def money_line(status: Status) -> str:
    """Empty for a campaign without money."""
    if not (status.budget or status.has_fees):
        return ""
    of_budget = f" of {money.shown(status.budget, status.currency)}" if status.budget else ""
    booked = f", and {money.shown(status.committed, status.currency)} is booked" if status.committed else ""
    return f"Spent {money.shown(status.spent, status.currency)}{of_budget}{booked}."


def _about_progress(state: CampaignState, closed: int) -> Iterator[str]:
    is_behind = not state.ended and (closed >= state.round or not state.get(Decision, state.round))
    if is_behind or state.has_unanswered_change:
        yield Message(
            "The latest data or changes have not been processed yet, so this status may be out of date. If a job is "
            "running, wait for it. Otherwise, use {oimp run}."
        )
    for round in sorted({each.change.round for each in state.changes if each.change.action == "close"}):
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
        for each in (spread for spread in last.spreads if spread.round < last.round):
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
    paid = {(payment.influencer, payment.posted_round) for payment in state.payments}
    unpaid = {(s.influencer, s.round) for each in state.outcomes for s in each.spreads} - paid
    for booking in state.lapsed if state.has_fees else ():
        if not unpaid.isdisjoint((booking.influencer, booking.round + delay) for delay in (0, 1)):
            yield (
                f"{label(booking.influencer, handles.get(booking.influencer))} did post for round {booking.round}, but "
                "the post was seen only after the booking had lapsed. Their fee is therefore not in payments.csv or "
                "in the amount spent. Check whether you owe it."
            )


def _counted(state: CampaignState) -> list[str]:
    kinds = {*state.intake.counted, *state.intake.kinds_to_count(parse_kinds(state.settings.count))}
    return [kind for kind in CODES if kind in kinds]


def _about_reading(state: CampaignState) -> Iterator[str]:
    intake, summary, settings = state.intake, state.intake.summary, state.settings
    now = intake.kinds_to_count(chosen := parse_kinds(settings.count))
    others = {kind: count for kind, count in summary.kinds.items() if kind not in now}
    if others and (summary.kinds.keys().isdisjoint(now) or (not chosen and "repost" in others)):
        yield (
            f"The campaign counts {plural(now)}, so the data's {listed(others)} add no reach. To change that for "
            "data that is read from now on, set count in campaign.toml. If a file's kind was mistaken, undo its step, "
            f"and take it again with --columns kind={now[0]}."
        )
    if settings.history_count and {*settings.history_count} != {*_counted(state)}:
        yield mismatch(settings.history_count, _counted(state))
    if not intake.retweets:
        yield from (str(NeedsOption.asking(each)) for each in summary.questions if each.header)
    if settings.input.rules >= 3 and intake.has_spelt_users and "user" in summary.handles:
        yield (
            "Some files name people with an @, and earlier ones did not. Someone whose name has capitals may so have "
            "counted twice. To read all names as handles, set handles = true under [input] in campaign.toml."
        )
    if settings.input.rules >= 3 and (unused := unused_columns(summary, settings.read_options())):
        yield f"The columns under [input] in campaign.toml have not all been used: so far, {unused}."


def input_warnings(state: CampaignState) -> list[str]:
    intake, summary, outcomes = state.intake, state.intake.summary, state.outcomes
    warnings = [*intake.faults, *map(str, summary.damage + summary.skipped + summary.notes)]
    warnings += _about_reading(state)
    if stream := intake.jetstream_cursor():
        warnings += map(str, stream.gaps)
    for name, cursor in intake.file_cursors():
        if cursor.skipped:
            warnings.append(f"{name} was skipped: {cursor.skipped}.")
        elif cursor.cut:
            warnings.append(
                f"{name} may be unfinished, so its last record is not counted yet, and rounds wait for it. If the "
                "file is complete, close the round, or run again once the file has not changed for a minute."
            )
    if intake.clock.doubted:
        text = (
            "Some records are dated {} or later, which is too far ahead: in the future, or more than {} rounds after "
            "the other records. Such a date may be a mistake, like a mistyped year, so it does not close any round. "
            "If the dates are right, use {oimp close}."
        )
        warnings.append(Message(text, iso(intake.clock.doubted[0][0]), MAX_STEP_ROUNDS))
    if intake.typed_retweets and not intake.retweets and not summary.alarms:
        warnings.insert(
            0,
            'Some texts look like retweets ("RT @"), but no record so far says which post was retweeted, so they add '
            "no reach. Export the data again with the id of the retweeted post.",
        )
    if intake.untimed:
        warnings.append(
            f"The date and time are missing from {counted(intake.untimed, 'record')}. Such a record counts for the "
            "round that was open when it was read."
        )
    if summary.records and not intake.kept:
        warnings.append(
            "None of the data so far is about a post by an influencer on the roster. Check that the roster's ids "
            "match the authors in the data."
        )
    elif outcomes and outcomes[-1].uncounted.get("not_campaign_posts") and not any(each.spreads for each in outcomes):
        warnings.append(
            "Influencers on the roster have posted, but none of their posts counts, because none matches the "
            "campaign's hashtags, links or posts. Compare their posts with [filter] in campaign.toml."
        )
    return warnings
