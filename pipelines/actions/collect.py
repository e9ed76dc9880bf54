"""Collecting posts and their reposters from a network, into a folder or for a campaign."""

import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

from oimp_core import files
from oimp_core.collect.collector import AccountSummary, Collector
from oimp_core.collect.network import Period
from oimp_core.errors import InputError, Message, counted, excerpt
from oimp_core.formats.names import network_of
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.times import iso, parse_duration, parse_moment
from oimp_core.selection.roster_file import read_roster
from oimp_core.store.campaign import SETTINGS, CampaignStore
from oimp_core.views.integrity import open_campaign
from oimp_core.views.state import CampaignState

from .base import Context, Param, Request, option
from .campaign import CampaignRequest, opened

if TYPE_CHECKING:  # httpx takes long to import
    from oimp_core.collect.job import CollectJob
    from oimp_core.collect.meter import CostMeter


class CollectRequest(Request):
    network: Annotated[str | None, Param(metavar="bluesky|mastodon|x", is_argument=True)] = None
    accounts: Annotated[list[str] | None, Param("Handles, ids or profile links.", "ACCOUNT...", is_argument=True)] = (
        None
    )
    influencers: Annotated[str | None, Param("The accounts, as a list or a table.", "FILE")] = None
    out: Annotated[str | None, Param("The log's folder. A second run adds to it.", "DIR")] = None
    campaign: Annotated[str | None, Param("Collect for its roster, into its inbox.", "DIR")] = None
    since: Annotated[str | None, Param("Posts from this time, or of the last 90d.", "TIME")] = None
    until: Annotated[str | None, Param("Posts from before this time.", "TIME")] = None
    every: Annotated[str | None, Param("Repeat, until Ctrl-C or the campaign's end.", "1h")] = None
    service: Annotated[str | None, Param("Send every request here.", "URL")] = None
    public_only: Annotated[bool, Param("Leave out accounts whose servers are not on the public internet.")] = False
    max_cost: Annotated[str | None, Param("For X: the most that this command may spend.", "USD")] = None
    post_price: Annotated[str, Param("What X charges for a post.", "USD")] = "0.005"
    user_price: Annotated[str, Param("What X charges for a user.", "USD")] = "0.010"
    pseudonymize: Annotated[bool, Param("Hash reposters' ids, keyed by $OIMP_PSEUDONYM_KEY.")] = False
    revision: str | None = None  # of the campaign, to insist on before anything is fetched


@dataclass
class Collected:
    accounts: list[AccountSummary]
    complete_to_ms: int | None
    requests: int
    cost: Decimal | None
    lines: list[str]  # all but the accounts, in plain words
    problem: str | None
    can_go_on: (
        bool  # despite the problem: a service's failure may pass, but not a refused token or the end of the money
    )

    def table(self) -> tuple[Sequence[str], list[tuple[str, str, str]]]:
        rows = [
            (
                each.handle or each.account,
                f"{each.posts:,}",
                f"{each.reposters:,} of {each.shown:,}" if each.id else "-",
            )
            for each in self.accounts
        ]
        return ("account", "posts", "reposters got, of those shown"), rows


def collect(request: CollectRequest, context: Context) -> Collected:
    return next(collections(request, context))


def collections(request: CollectRequest, context: Context) -> Iterator[Collected]:
    """Fetch accounts' own posts, and who reposted each."""
    from oimp_core.collect.job import CollectJob

    pause = parse_duration(request.every, option("every")) / 1000 if request.every else None
    if pause == 0:
        raise InputError(Message("{--every} needs a time above 0."))
    network, service, state = request.network, request.service, None
    if request.campaign:
        if request.accounts or request.influencers or request.out or request.since:
            raise InputError(
                "a campaign has its own roster, inbox and start. Leave out the accounts, --out and --since.",
                field="campaign",
            )
        with opened(CampaignRequest(folder=request.campaign, revision=request.revision), will_run=True) as state:
            network, service = _network_of(state, network), service or state.settings.collect.service
    elif not (request.out and (request.accounts or request.influencers)):
        network = None
    if not network:
        raise InputError("give a network, accounts and --out, as in: oimp collect bluesky a.example --out history/")
    job = CollectJob(network, service, _meter(request), request.pseudonymize, context.tell, request.public_only)
    accounts = [each.strip() for each in request.accounts or ()]
    if request.influencers:
        accounts += [member.id for member in read_roster(request.influencers, ReadOptions(), context.note).members]
    while True:
        began = time.monotonic()
        yield _for_campaign(job, state, request, context) if state else _into_folder(job, accounts, request, context)
        if not pause:
            return
        if (
            state
            and (state := open_campaign(CampaignStore(state.store.path), will_run=True)).ended
            and not state.bookings
        ):
            return context.tell(f"The campaign has ended: {state.ended}.")
        wait = max(began + pause - time.monotonic(), 0)
        context.tell(f"The next collection is at {iso(int(time.time() + wait) * 1000)}.")
        time.sleep(wait)
        state = state and open_campaign(CampaignStore(state.store.path), will_run=True)


def _network_of(state: CampaignState, given: str | None) -> str:
    known, path = state.settings.collect.network, state.store.path
    if known and given and known != given:
        raise InputError(
            f"{path} is a campaign on {known}. If that is wrong, edit [collect] in {SETTINGS}.", field="network"
        )
    if not (network := known or given or network_of(list(state.settings.fees))):
        text = "the campaign's network is not known yet. Name it once, as in: oimp collect bluesky --campaign DIR"
        raise InputError(text, field="network")
    return network


def _meter(request: CollectRequest) -> "CostMeter | None":
    from oimp_core.collect.meter import CostMeter

    if request.max_cost is None:
        return None
    prices = {"max_cost": request.max_cost, "post_price": request.post_price, "user_price": request.user_price}
    for name, text in prices.items():
        if not re.fullmatch(r"\$?(\d{1,9}(\.\d{0,9})?|\.\d{1,9})", text):
            raise InputError(
                Message("{} {} is not an amount of dollars. Write it like 12.50.", option(name), excerpt(text))
            )
    return CostMeter(*(Decimal(text.lstrip("$")) for text in prices.values()))


def _moment(text: str | None, what: str) -> int | None:
    """A time, or a span back from now."""
    if text and re.fullmatch(r"[\d.]+ ?[a-z][\d.a-z ]*", text):
        return int(time.time() * 1000) - parse_duration(text, what)
    return parse_moment(text, what) if text else None


def _into_folder(job: "CollectJob", accounts: Sequence[str], request: CollectRequest, context: Context) -> Collected:
    since_ms, until_ms = _moment(request.since, option("since")), _moment(request.until, option("until"))
    if since_ms is not None and since_ms >= (time.time() * 1000 if until_ms is None else until_ms):
        text = "{--since} is not before {}, which leaves nothing. Give an earlier one."
        raise InputError(Message(text, "--until" if request.until else "now"))
    with (
        job.collector(files.absolute(request.out or ""), Period(since_ms, until_ms)) as collector,
        context.progress("Collecting", lambda: collector.progress),
    ):
        collector.collect(accounts)
    return _result(job, collector, request)


def _for_campaign(job: "CollectJob", state: CampaignState, request: CollectRequest, context: Context) -> Collected:
    from oimp_core.collect.job import deliver

    store, schedule = state.store, state.settings.schedule()
    if not store.inbox:
        raise InputError(f"{store.path} reads a stream, and so has no inbox to collect into. See its [source].")
    period = Period(schedule.start_ms, _moment(request.until, option("until")))
    with job.collector(store.collected_folder, period, store.excluded_users()) as collector:
        with context.progress("Collecting", lambda: collector.progress):
            collector.collect(list(state.fees))
        if (mark_ms := collector.complete_to_ms) is not None:
            members = {each.id: each.account for each in reversed(collector.summaries) if each.id}
            if not store.settings.collect.network:
                store.edit_settings({"collect.network": job.network})
            deliver(store, collector.logbook, mark_ms, members)
    result = _result(job, collector, request)
    if mark_ms is None:
        result.lines.append(f"Nothing went to {store.inbox}, so this closes no round.")
    else:
        last = min(schedule.closed_at(mark_ms), state.rounds or schedule.closed_at(mark_ms))
        closes = f", which is past the end of round {last:,}" if last else ""
        result.lines.append(f"The inbox is complete up to {iso(mark_ms // 1000 * 1000)}{closes}.")
    return result


def _result(job: "CollectJob", collector: Collector, request: CollectRequest) -> Collected:
    from oimp_core.collect.meter import dollars

    cost, faults, problem = job.meter.spent if job.meter and collector.network.charges else None, collector.faults, None
    lines = [
        f"{'Incomplete' if each.problem in faults else 'Left out'}: {each.account}: {each.problem}."
        for each in collector.summaries
        if each.problem
    ]
    spent = "" if cost is None else f" This command has spent about {dollars(cost)}."
    lines.append(f"That took {counted(job.requests, 'request')}.{spent}")
    if collector.halt:
        problem = Message("the collection is not complete: {}.", collector.halt)
    elif faults:
        again = "It will be tried again" if request.every else "Run the command again to go on"
        problem = Message("the collection is not complete: {}. {}.", faults[0], again)
    elif collector.complete_to_ms is None:
        problem = Message("none of the accounts could be collected. Check their names, and the network.")
    can_go_on = bool(faults) and not collector.halt
    return Collected(collector.summaries, collector.complete_to_ms, job.requests, cost, lines, problem, can_go_on)
