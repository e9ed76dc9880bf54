"""oimp run and oimp close."""

from functools import partial
from typing import Annotated

import msgspec
from typer import Option

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Change, Decision, Outcome
from oimp_core.errors import InputError
from oimp_core.limits import MAX_ROUNDS
from oimp_core.live import tenant
from oimp_core.live.changes import read_changes
from oimp_core.live.integrity import open_campaign
from oimp_core.live.narration import Narrator
from oimp_core.live.position import Position
from oimp_core.live.rehearsal import Rehearsal, rehearse
from oimp_core.live.requests import record_change, require_open
from oimp_core.live.settings import Folder, PubSubSource, Settings, Stdin
from oimp_core.live.status import input_warnings

from ..live.inlets import open_inlet
from .driving import carry_out, conclude, drive, opened
from .options import CampaignFolder, Detach
from .terminal import say, warn

DryRun = Annotated[bool, Option("--dry-run", help="Say what would be counted, closed and decided. Write nothing.")]


def run(
    folder: CampaignFolder,
    *,
    until_idle: Annotated[bool, Option("--until-idle", help="Take in what is there, and exit.")] = False,
    dry_run: DryRun = False,
    detach: Detach = False,
    take_over: Annotated[bool, Option("--take-over", help="The cluster job that ran it has been stopped.")] = False,
) -> None:
    """Run the live campaign, until it ends or Ctrl-C."""
    path = files.absolute(folder)
    settings = open_campaign(path, will_run=True)
    if dry_run:
        _say_rehearsal(path, settings, _rehearsed(path, settings, None))
        return
    if take_over:
        tenant.forget(path)
    with tenant.alone(path):
        drive(path, settings, until_idle=until_idle, detach=detach)
    if detach:
        return say(f"The job is submitted, and runs on. Follow it with oimp status {folder}")
    conclude(path, settings)


def close(
    folder: CampaignFolder,
    *,
    round: Annotated[
        int | None, Option(metavar="N", min=1, max=MAX_ROUNDS, help="Close this round, unless it is closed already.")
    ] = None,
    dry_run: DryRun = False,
) -> None:
    """Close the open round now, with what has come in."""
    path, settings, position = opened(folder)
    can_undo = isinstance(settings.source, Folder)
    if isinstance(settings.source, Stdin):  # there is nothing to take in
        settings = msgspec.structs.replace(settings, source=Folder())
    if round and round < position.round:
        return say(f"Round {round} is closed already.")
    if not position.bookings:  # or else closing settles the last round's
        require_open(position)
    if round and round > position.round:
        _require_reached(path, settings, round)
    change = Change("close", round or position.round)
    if dry_run:
        rehearsal = _rehearsed(path, settings, change)
        return _say_rehearsal(path, settings, rehearsal)
    record_change(path, settings, change)
    carry_out(path, settings, partial(_is_closed, path, change.round), changes_only=False)
    outcome = RecordFolder(path).get(Outcome, change.round)
    if outcome and not outcome.spreads and not outcome.late:
        way_back = f" If its export is still to come, take this back with: oimp undo {folder}" if can_undo else ""
        say(f"Nothing was seen in round {change.round}, which is closed now.{way_back}")
    conclude(path, settings)


def _is_closed(path: str, round: int) -> bool:
    records = RecordFolder(path)
    if outcome := records.get(Outcome, round):
        return bool(outcome.ended or records.get(Decision, round + 1))
    last = records.get(Amendment, records.last_round(Amendment))
    return bool(last and last.ended and not last.change)


def _require_reached(path: str, settings: Settings, round: int) -> None:
    """A slip of the finger must not burn the rounds in between."""
    records = _rehearsed(path, settings, None).new if isinstance(settings.source, Folder) else []
    position = Position.read(path, settings)
    reached = max([position.round, *(record.round for record in records if isinstance(record, Decision))])
    if round > reached:
        raise InputError(f"round {round} is not open yet. Close round {reached} first.")


def _rehearsed(path: str, settings: Settings, change: Change | None) -> Rehearsal:
    if isinstance(settings.source, PubSubSource):
        raise InputError("a dry run cannot look at a Pub/Sub subscription without holding its messages back.")
    return rehearse(path, settings, change, partial(open_inlet, settings.source))


def _say_rehearsal(path: str, settings: Settings, rehearsal: Rehearsal) -> None:
    changes = (each.change for each in read_changes(path))
    position = Position.of(settings, changes, rehearsal.past + rehearsal.new)
    narrator = Narrator.of(path, settings, position)
    narrator.handles = rehearsal.after.handles | narrator.handles
    new = [record for record in rehearsal.new if not (isinstance(record, Decision) and record.round == 1)]
    say("A dry run, which wrote nothing. This is what would happen:")
    lines = list(narrator.reading(rehearsal.before, rehearsal.after, rehearsal.files)) or ["No new record is read."]
    for line in [*lines, *narrator.records(new)]:
        say(f"  {line}")
    if not position.ended and not any(isinstance(record, Outcome) for record in new):
        say(f"  No round closes. Round {position.round} stays open.")
    spent = f", and {narrator.amount(position.spent)} spent" if narrator.shows_money else ""
    say(f"Then {position.outcomes[-1].reach if position.outcomes else 0:,} users would be reached{spent}.")
    for warning in [
        *map(str, rehearsal.after.summary.alarms),
        *input_warnings(rehearsal.after, position),
        *map(str, rehearsal.after.summary.rejects),
    ]:
        warn(f"Warning: {warning}")
