"""oimp run, oimp take and oimp close."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Annotated

import msgspec
from typer import Argument, Option

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Change, Decision, Outcome
from oimp_core.errors import InputError, people
from oimp_core.limits import MAX_READERS, MAX_ROUNDS
from oimp_core.live import tenant
from oimp_core.live.changes import read_changes
from oimp_core.live.desk import Extent
from oimp_core.live.exports import arrivals, put
from oimp_core.live.integrity import open_campaign
from oimp_core.live.narration import Narrator
from oimp_core.live.position import Position
from oimp_core.live.rehearsal import Rehearsal, rehearse
from oimp_core.live.requests import record_change, require_open
from oimp_core.live.settings import Folder, PubSubSource, Settings, Stdin, resolved
from oimp_core.live.status import input_warnings
from oimp_core.live.tables import write_tables

from ..live.inlets import Sources
from .company import Company
from .driving import carry_out, conclude, drive, opened
from .options import BEAM_ARGS, CampaignFolder, Detach
from .terminal import say, warn

DryRun = Annotated[bool, Option("--dry-run", help="Say what would be counted, closed and decided. Write nothing.")]


def run(
    folders: Annotated[list[str], Argument(metavar="DIR...", help="Campaigns. A source that they share is read once.")],
    *,
    until_idle: Annotated[bool, Option("--until-idle", help="Take in what is there, and exit.")] = False,
    dry_run: DryRun = False,
    readers: Annotated[
        int | None, Option(metavar="N", min=1, max=MAX_READERS, help="Share all reading among this many readers.")
    ] = None,
    metrics_port: Annotated[
        int | None, Option(metavar="PORT", min=0, max=65535, help="Serve metrics to Prometheus. 0 takes a free port.")
    ] = None,
    metrics_host: Annotated[str, Option(metavar="HOST", help="The address to serve them on.")] = "127.0.0.1",
    detach: Detach = False,
    take_over: Annotated[bool, Option("--take-over", help="The job that ran it has been stopped.")] = False,
) -> None:
    """Run live campaigns, until they end or Ctrl-C."""
    if metrics_port is not None and (detach or dry_run):
        raise InputError("--metrics-port needs a command that stays with its job. Leave out --detach and --dry-run.")
    company = Company(folders)
    with ExitStack() as stack:

        def admit(path: str) -> Settings:
            settings = open_campaign(path, will_run=True)
            if take_over and not dry_run:
                stack.enter_context(
                    tenant.taking_over(path, is_upgrade=any(arg.startswith("--update") for arg in BEAM_ARGS))
                )
            if not dry_run:
                stack.enter_context(tenant.alone(path))
            return settings

        campaigns = company.each(admit)
        if dry_run:
            company.each(
                lambda path: _say_rehearsal(path, campaigns[path], _rehearsed(path, campaigns[path], None)), titled=True
            )
        elif campaigns:
            _require_own_subscriptions(campaigns)
            if metrics_port is not None:
                from .metrics import serving_metrics

                warn(f"Metrics are at {stack.enter_context(serving_metrics(campaigns, metrics_host, metrics_port))}")
            drive(campaigns, Extent.UNTIL_IDLE if until_idle else Extent.TO_THE_END, readers=readers, detach=detach)
            company.each(lambda path: write_tables(path, campaigns[path]))
    if detach and campaigns and not dry_run:
        say(f"The job is submitted, and runs on. Follow it with oimp status {company.names[min(campaigns)]}")
    elif not dry_run:
        company.each(lambda path: conclude(path, campaigns[path]), titled=True)
    company.require_all_well()


def _require_own_subscriptions(campaigns: Mapping[str, Settings]) -> None:
    owners: dict[str, str] = {}
    for path, source in ((path, each.source) for path, each in campaigns.items()):
        if isinstance(source, PubSubSource) and (owner := owners.setdefault(source.subscription, path)) != path:
            raise InputError(
                f"{owner} and {path} both read {source.subscription}, which gives each message only once. Give each "
                "campaign a subscription of its own to the topic."
            )


def take(
    folder: CampaignFolder,
    exports: Annotated[list[str] | None, Argument(metavar="[FILE]...", help="Exports, in any known format.")] = None,
    *,
    dry_run: DryRun = False,
) -> None:
    """Copy exports to the inbox, and count all that is new there."""
    settings = open_campaign(path := files.absolute(folder), will_run=True)
    if not isinstance(settings.source, Folder):
        raise InputError(f"{folder} reads a stream, and so has no inbox. oimp run takes in what the stream has.")
    inbox = resolved(settings.source.path, path)
    if dry_run:
        rehearsal = _rehearsed(path, settings, None, arrivals(inbox, exports or ()))
        if rehearsal.after.faults:
            raise InputError(rehearsal.after.faults[0])
        return _say_rehearsal(path, settings, rehearsal)
    with tenant.changing(path):  # so that two commands do not pick the same name
        for name, entry in (new := arrivals(inbox, exports or ())).items():
            put(inbox, name, entry)
    if exports:
        say(f"Put in the inbox: {', '.join(new)}." if new else "The inbox holds that already.")
    try:
        with tenant.alone(path):
            drive({path: settings}, Extent.UNTIL_IDLE)
            write_tables(path, settings)
    except tenant.Busy:
        return say("A job is running the campaign, and will count what is new.")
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
        way_back = " If its export is still to come, take this back with oimp undo." if can_undo else ""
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


def _rehearsed(
    path: str, settings: Settings, change: Change | None, supposed: Mapping[str, files.Entry] | None = None
) -> Rehearsal:
    if isinstance(settings.source, PubSubSource):
        raise InputError("a dry run cannot look at a Pub/Sub subscription without holding its messages back.")
    with closing(Sources(supposed=supposed)) as sources:
        return rehearse(path, settings, change, partial(sources.open, path, settings.source))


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
        say(f"  No round closes. Round {position.round} stays open, and its reposts count once it is closed.")
    spent = f", and {narrator.amount(position.spent)} spent" if narrator.shows_money else ""
    say(f"Then {people(position.outcomes[-1].reach if position.outcomes else 0)} would be reached{spent}.")
    for warning in [
        *map(str, rehearsal.after.summary.alarms),
        *input_warnings(rehearsal.after, position),
        *map(str, rehearsal.after.summary.rejects),
    ]:
        warn(f"Warning: {warning}")
