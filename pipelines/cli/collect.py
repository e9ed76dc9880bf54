"""oimp collect."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from oimp_core import files
from oimp_core.collect.campaign import Campaign
from oimp_core.collect.collector import Collector
from oimp_core.collect.network import Period
from oimp_core.errors import InputError, counted, excerpt
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.times import iso, parse_duration, parse_moment
from oimp_core.live.integrity import open_campaign
from oimp_core.live.position import Position
from oimp_core.selection.roster_file import read_roster

from .options import AsJson
from .terminal import note, progress, say, say_json, say_next, say_table, warn

if TYPE_CHECKING:  # httpx takes long to import
    from oimp_core.collect.job import Job
    from oimp_core.collect.x import Meter

_INTERRUPTED = 130


@dataclass
class Prices:
    max_cost: Annotated[str | None, Option(metavar="USD", help="For X: the most that this command may spend.")] = None
    post_price: Annotated[str, Option(metavar="USD", help="What X charges for a post.")] = "0.005"
    user_price: Annotated[str, Option(metavar="USD", help="What X charges for a user.")] = "0.010"

    def meter(self) -> "Meter | None":
        from oimp_core.collect.x import Meter

        if self.max_cost is None:
            return None
        for name, text in vars(self).items():
            if not re.fullmatch(r"\$?(\d{1,9}(\.\d{0,9})?|\.\d{1,9})", text):
                raise InputError(
                    f"--{name.replace('_', '-')} {excerpt(text)} is not an amount of dollars. Write it like 12.50."
                )
        return Meter(*(Decimal(text.lstrip("$")) for text in vars(self).values()))


def collect(
    network: Annotated[str | None, Argument(metavar="bluesky|mastodon|x", show_default=False)] = None,
    accounts: Annotated[list[str] | None, Argument(metavar="ACCOUNT...", help="Handles, ids or profile links.")] = None,
    *,
    influencers: Annotated[str | None, Option(metavar="FILE", help="The accounts, as a list or a table.")] = None,
    out: Annotated[str | None, Option(metavar="DIR", help="The log's folder. A second run adds to it.")] = None,
    campaign: Annotated[str | None, Option(metavar="DIR", help="Collect for its roster, into its inbox.")] = None,
    since: Annotated[str | None, Option(metavar="TIME", help="Posts from this time, or of the last 90d.")] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Posts from before this time.")] = None,
    every: Annotated[str | None, Option(metavar="1h", help="Repeat, until Ctrl-C or the campaign's end.")] = None,
    service: Annotated[str | None, Option(metavar="URL", help="Send every request here.")] = None,
    public_only: Annotated[
        bool, Option("--public-only", help="Leave out accounts whose servers are not on the public internet.")
    ] = False,
    prices: Prices,
    pseudonymize: Annotated[
        bool, Option("--pseudonymize", help="Hash reposters' ids, keyed by $OIMP_PSEUDONYM_KEY.")
    ] = False,
    json: AsJson = False,
) -> None:
    """Fetch accounts' own posts, and who reposted each."""
    from oimp_core.collect.job import Job

    pause = parse_duration(every, "--every") / 1000 if every else None
    if every and (json or not pause):
        raise InputError("--every needs a time above 0, and cannot print the one document of --json.")
    if campaign:
        if accounts or influencers or out or since:
            raise InputError(
                "a campaign has its own roster, inbox and start. Leave out the accounts, --out and --since."
            )
        live = _opened(campaign)
        job = Job(live.network(network), service or live.settings.collect.service, prices.meter(), pseudonymize, warn)
        job.public_only = public_only
        _repeat(lambda: _for_campaign(job, campaign, until, json), pause, lambda: _is_over(_opened(campaign)))
        return
    if not (network and out and (accounts or influencers)):
        raise InputError("give a network, accounts and --out, as in: oimp collect bluesky a.example --out history/")
    job = Job(network, service, prices.meter(), pseudonymize, warn, public_only)
    named = [each.strip() for each in accounts or ()]
    named += [member.id for member in read_roster(influencers, ReadOptions(), note).members] if influencers else []
    _repeat(lambda: _into_folder(job, named, out, _period(since, until), json), pause, lambda: False)


def _repeat(once: Callable[[], Collector], pause: float | None, is_over: Callable[[], bool]) -> None:
    """A repeated collection outlasts a service's failure, but not a refused token or the end of the money."""
    try:
        while True:
            began, collector = time.monotonic(), once()
            if collector.halt:
                raise InputError(f"the collection is not complete: {collector.halt}.")
            if not collector.faults and collector.complete_to_ms is None:
                raise InputError("none of the accounts could be collected. Check their names, and the network.")
            if collector.faults:
                again = "It will be tried again" if pause else "Run the command again to go on"
                warn(f"oimp: the collection is not complete: {collector.faults[0]}. {again}.")
            if not pause or is_over():
                raise Exit(1 if collector.faults else 0)
            wait = max(began + pause - time.monotonic(), 0)
            warn(f"The next collection is at {iso(int(time.time() + wait) * 1000)}.")
            time.sleep(wait)
    except KeyboardInterrupt:
        warn("Stopped. What was collected is kept, and the same command goes on from there.")
        raise Exit(_INTERRUPTED) from None


def _period(since: str | None, until: str | None) -> Period:
    since_ms, until_ms = _moment(since, "--since"), _moment(until, "--until")
    if since_ms is not None and since_ms >= (time.time() * 1000 if until_ms is None else until_ms):
        raise InputError(
            f"--since is not before {'--until' if until else 'now'}, which leaves nothing. Give an earlier one."
        )
    return Period(since_ms, until_ms)


def _moment(text: str | None, what: str) -> int | None:
    """A time, or a span back from now."""
    if text and re.fullmatch(r"[\d.]+ ?[a-z][\d.a-z ]*", text):
        return int(time.time() * 1000) - parse_duration(text, what)
    return parse_moment(text, what) if text else None


def _opened(folder: str) -> Campaign:
    return Campaign(path := files.absolute(folder), open_campaign(path, will_run=True))


def _is_over(campaign: Campaign) -> bool:
    position = Position.read(campaign.folder, campaign.settings)
    if position.ended and not position.bookings:
        say(f"The campaign has ended: {position.ended}.")
    return bool(position.ended and not position.bookings)


def _into_folder(job: "Job", accounts: Sequence[str], out: str, period: Period, json: bool) -> Collector:
    with job.collector(files.absolute(out), period) as collector, progress("Collecting", lambda: collector.progress):
        collector.collect(accounts)
    _report(job, collector, json)
    if not json and any(tally.posts for tally in collector.tallies):
        say_next(f"The log is in {out}. Next: oimp inspect {out}, or oimp init DIR --history {out} --start TIME")
    return collector


def _for_campaign(job: "Job", folder: str, until: str | None, json: bool) -> Collector:
    campaign = _opened(folder)
    inbox, brief, schedule = campaign.inbox, campaign.brief(), campaign.settings.schedule()
    period = Period(schedule.start_ms, _moment(until, "--until"))
    with job.collector(campaign.logbook_folder, period, brief) as collector:
        with progress("Collecting", lambda: collector.progress):
            collector.collect(list(brief.sieve.members))
        if (mark_ms := collector.complete_to_ms) is not None:
            members = {tally.id: tally.account for tally in reversed(collector.tallies) if tally.id}
            campaign.remember(job.network)
            campaign.deliver(collector.logbook, mark_ms, members)
    _report(job, collector, json)
    if not json and mark_ms is None:
        say(f"Nothing went to {inbox}, so this closes no round.")
    elif not json and mark_ms is not None:
        last = min(schedule.closed_at(mark_ms), brief.rounds or schedule.closed_at(mark_ms))
        closes = f", which is past the end of round {last:,}" if last else ""
        say(f"The inbox is complete up to {iso(mark_ms // 1000 * 1000)}{closes}.")
        say_next(f"Next: oimp run {folder} --until-idle")
    return collector


def _report(job: "Job", collector: Collector, json: bool) -> None:
    from oimp_core.collect.x import dollars

    cost, mark_ms = job.meter.spent if job.meter and collector.network.charges else None, collector.complete_to_ms
    if json:
        complete_to = None if mark_ms is None else iso(mark_ms)
        cost_in_json = None if cost is None else float(cost)
        return say_json(
            {"accounts": collector.tallies, "complete_to": complete_to, "requests": job.requests, "cost": cost_in_json}
        )
    rows = [
        (each.handle or each.account, each.posts, f"{each.reposters:,} of {each.shown:,}" if each.id else "-")
        for each in collector.tallies
    ]
    say_table(("account", "posts", "reposters got, of those shown"), rows)
    for tally in (each for each in collector.tallies if each.problem):
        say(f"{'Incomplete' if tally.problem in collector.faults else 'Left out'}: {tally.account}: {tally.problem}.")
    spent = "" if cost is None else f" This command has spent about {dollars(cost)}."
    say(f"That took {counted(job.requests, 'request')}.{spent}")
