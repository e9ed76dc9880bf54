"""oimp run and oimp close."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Annotated

import msgspec
from typer import Argument, Option

from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Change, Decision, Outcome
from oimp_core.errors import InputError
from oimp_core.limits import MAX_READERS, MAX_ROUNDS
from oimp_core.live import tenant
from oimp_core.live.desk import Extent
from oimp_core.live.integrity import open_campaign
from oimp_core.live.position import Position
from oimp_core.live.requests import record_change, require_open
from oimp_core.live.settings import Folder, PubSubSource, Settings, Stdin
from oimp_core.live.tables import write_tables

from .company import Company
from .driving import carry_out, conclude, drive, opened
from .dry_runs import rehearsed, say_rehearsal
from .options import BEAM_ARGS, CampaignFolder, Detach, DryRun
from .terminal import say, warn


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
                lambda path: say_rehearsal(path, campaigns[path], rehearsed(path, campaigns[path], None)), titled=True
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
        rehearsal = rehearsed(path, settings, change)
        return say_rehearsal(path, settings, rehearsal)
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
    records = rehearsed(path, settings, None).new if isinstance(settings.source, Folder) else []
    position = Position.read(path, settings)
    reached = max([position.round, *(record.round for record in records if isinstance(record, Decision))])
    if round > reached:
        raise InputError(f"round {round} is not open yet. Close round {reached} first.")
