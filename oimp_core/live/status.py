"""Where a live campaign stands, from its folder alone."""

import msgspec

from ..campaign.folder import RecordFolder
from ..campaign.forecast import forecast_after, horizon
from ..campaign.records import Change, Decision, Outcome, Seed, Standing
from ..formats.times import iso
from ..logs.summary import Summary
from .changes import read_changes
from .clock import Clock
from .fixed import first_decision
from .growing import Seen
from .intake import IntakeState
from .journal import Journal
from .settings import Settings, load_history


class Forecast(msgspec.Struct):
    more_rounds: int
    reach: int


class Status(msgspec.Struct, kw_only=True):
    name: str
    round: int | None  # the open one
    rounds: int | None
    ended: str | None
    seeds: list[Seed]
    opens_at: str | None
    closes_at: str | None
    event_time: str | None
    reach: int
    forecast: Forecast | None
    spent: float
    budget: float | None
    influencers: list[Standing]
    handles: dict[str, str]
    coming_changes: list[Change]
    records: int
    late: int
    rejected: int
    unattributed: int
    damaged_files: int
    uncounted: dict[str, int]
    warnings: list[str]


def handles_of(folder: str, settings: Settings) -> dict[str, str]:
    """The user's own spelling wins over what the posts say."""
    intake = Journal(folder).load_state()
    added = {each.change.influencer: each.handle for each in read_changes(folder) if each.handle}
    return (intake.handles if intake else {}) | added | {str(m.id): m.handle for m in settings.members if m.handle}


def status_of(folder: str, settings: Settings, more_rounds: int | None = None) -> Status:
    records, schedule = RecordFolder(folder), settings.schedule()
    intake = Journal(folder).load_state() or IntakeState(clock=Clock(schedule.start_ms))
    outcomes = records.all(Outcome)
    last = outcomes[-1] if outcomes else None
    round = last.round + 1 if last else 1
    decision = records.get(Decision, round) or (None if last else first_decision(settings, load_history(folder)))
    ended = last.ended if last else None
    changes = [each.change for each in read_changes(folder)]
    standings = {who: Standing(who, 0, 0, 0, None, "active") for who in settings.terms().roster}
    standings |= {standing.influencer: standing for standing in (last.standings if last else ())}
    uncounted = dict(last.uncounted) if last else {}
    more_rounds = more_rounds or (horizon(last, settings.rounds) if last and not ended else 0)
    expected = forecast_after(last, more_rounds) if last and more_rounds else None
    return Status(
        name=settings.name,
        round=None if ended else round,
        rounds=settings.rounds,
        ended=ended,
        seeds=decision.seeds if decision else [],
        opens_at=None if ended else iso(schedule.begin(round)),
        closes_at=None if ended else iso(schedule.deadline(round)),
        event_time=iso(intake.clock.time_ms) if intake.clock.time_ms > schedule.start_ms else None,
        reach=last.reach if last else 0,
        forecast=None if expected is None else Forecast(more_rounds, expected),
        spent=last.spent if last else 0,
        budget=settings.budget,
        influencers=list(standings.values()),
        handles=handles_of(folder, settings),
        coming_changes=[change for change in changes if change.action != "close" and change.round > round],
        records=intake.summary.records,
        late=sum(spread.size for outcome in outcomes for spread in outcome.late),
        rejected=intake.summary.rejected,
        unattributed=uncounted.pop("unattributed", 0) if last else intake.authorless,
        damaged_files=intake.summary.damaged_files,
        uncounted=uncounted,
        warnings=_warnings(intake, uncounted, outcomes),
    )


def _warnings(intake: IntakeState, uncounted: dict[str, int], outcomes: list[Outcome]) -> list[str]:
    summary: Summary = intake.summary
    warnings = [*intake.problems, *map(str, summary.damage + summary.skipped + summary.notes)]
    for source, cursor in intake.cursors.items():
        for name, seen in msgspec.convert(cursor, dict[str, Seen]).items() if not source.startswith("kafka:") else ():
            if seen.skipped:
                warnings.append(f"{name} was skipped: {seen.skipped}.")
            elif seen.cut:
                warnings.append(
                    f"{name} ends in the middle of a record. It gets a minute to be finished; then run again."
                )
    if intake.clock.doubted:
        warnings.append(
            f"Times from {iso(intake.clock.doubted[0][0])} on are too far ahead to be believed, and close no round. "
            "If they are right, use oimp close."
        )
    if intake.untimed:
        warnings.append(f"{intake.untimed:,} records have no time, and count for the round in which they came.")
    if summary.records and not intake.kept:
        warnings.append("No record so far is of a post that the roster wrote. Check the roster's ids.")
    elif uncounted.get("not_campaign_posts") and not any(outcome.spreads for outcome in outcomes):
        warnings.append("The roster has posted, but no post passes [filter].")
    return warnings
