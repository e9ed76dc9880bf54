"""The actions that make their own data: synth, and the demo's report and campaign."""

import os
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.limits import MAX_COUNT, MAX_SYNTHETIC
from oimp_core.logs.summary import Summary
from oimp_core.simulation import about
from oimp_core.simulation.demo_campaign import HASHTAG, exports, fee_table
from oimp_core.simulation.replay import LogTrial
from oimp_core.simulation.results import Results, summarise, write_results
from oimp_core.simulation.synth import write_dump
from oimp_core.simulation.synth_orders import write_shop
from oimp_core.store.campaign import CampaignStore

from .base import Context, Param, Request
from .init import InitRequest, init
from .logs import IngestRequest, ingest
from .options import Out, RandomSeed
from .plan import PlanRequest, plan
from .running import CloseRequest, close
from .studies import FLATTERY, PlayOptions, Replayed, ReplayRequest, fan_out, replay

_DEMO_TWEETS, _DEMO_ROUNDS, _DEMO_RUNS = 60_000, 150, 10
_WEEKS_RUN = 6


class SynthRequest(Request):
    out: Out
    tweets: Annotated[int, Param("Lines to write, of about 4 kB each.", min=1, max=MAX_COUNT)] = 100_000
    authors: Annotated[
        int | None, Param("By default, one for every 250 lines, or 8 with orders.", min=1, max=MAX_SYNTHETIC)
    ] = None
    parts: Annotated[int, Param("Files to spread them over.", flag="--files", min=1, max=MAX_SYNTHETIC)] = 1
    gzip: Annotated[bool, Param("Compress them.")] = False
    seed: RandomSeed = 0
    orders: Annotated[
        int | None,
        Param("In place of tweets, write a shop's orders, a roster and its posts.", min=1, max=MAX_SYNTHETIC),
    ] = None


class Dump(NamedTuple):
    folder: str
    what: str
    size: int


def synth(request: SynthRequest, context: Context) -> Dump:
    """Write a seeded, synthetic Twitter v1.1 dump of any size, or a shop's orders."""
    out, tweets, written = request.out, request.tweets, list[int]()
    if files.is_url(out):
        raise InputError(f"{out} is a URL. Write the dump to a local folder, and copy it there.", field="out")
    if request.orders:
        size = sum(
            path.stat().st_size for path in write_shop(Path(out), request.orders, request.authors or 8, request.seed)
        )
        return Dump(out, f"{request.orders:,} synthetic orders, with a roster and its posts", size)
    with context.progress("Writing", lambda: (sum(written), tweets)):
        shape: dict[str, Any] = {"authors": request.authors, "seed": request.seed, "parts": request.parts}
        paths = write_dump(Path(out), tweets=tweets, compress=request.gzip, progress=written.append, **shape)
    return Dump(out, f"{tweets:,} lines of synthetic tweets", sum(path.stat().st_size for path in paths))


class DemoRequest(Request):
    out: Out = "oimp-demo"


class DemoReport(NamedTuple):
    dump: Dump
    summary: Summary
    replayed: Replayed
    results: Results


def demo_report(request: DemoRequest, context: Context) -> DemoReport:
    from oimp_core.report.page import write_report

    about.claim(folder := files.absolute(out := request.out), _about_demo())
    dump = synth(SynthRequest(f"{out}/dump", _DEMO_TWEETS, gzip=True), context)
    summary = ingest(IngestRequest(inputs=[dump.folder], out=f"{out}/log"), context)
    playing, policies = PlayOptions(k=20, rounds=_DEMO_ROUNDS), ["gt-ucb", "fitted", "random", "oracle"]
    replayed = replay(ReplayRequest(inputs=[f"{out}/log"], out=out, playing=playing, synthetic=True), context)
    trial = partial(LogTrial, terms=replayed.terms, policies=policies)
    played = fan_out(context, replayed.cascades, lambda path, _: trial(path), _DEMO_RUNS, len(policies), is_large=False)
    write_results(folder, results := summarise(played, policies, _DEMO_ROUNDS, FLATTERY))
    write_report(folder)
    return DemoReport(dump, summary, replayed, results)


class DemoCampaign(NamedTuple):
    campaigns: str  # the folder to serve
    next_export: str | None  # unless the user has moved it


def demo_campaign(request: DemoRequest, context: Context) -> DemoCampaign:
    """A campaign that is half run, and whose open round is this week. One that exists is left as it is."""
    if files.is_url(out := request.out):
        raise InputError(f"{out} is a URL. The page needs a folder on this machine.", field="out")
    folder, export = files.absolute(out), f"{out}/week-{_WEEKS_RUN + 1}.csv"
    if not (about.check_free(folder) or files.exists(f"{folder}/{about.NAME}")):
        about.write_about(folder, _about_demo())
    if not files.exists(campaign := f"{folder}/campaigns/spring"):
        context.tell("Setting up a synthetic campaign, which takes a few seconds.")
        files.remove(draft := f"{folder}/campaigns/.draft")  # of a start that was broken off
        files.write(export, _run_first_weeks(folder, draft, context))
        files.move(draft, campaign)
    return DemoCampaign(f"{folder}/campaigns", export if files.exists(export) else None)


def _about_demo() -> about.About:
    return about.About(kind="replay", synthetic=True, inputs=[], settings={})


def _run_first_weeks(folder: str, campaign: str, context: Context) -> bytes:
    """Returns the next week's export."""
    from ..batch.jobs import roster_cascades

    dump, today = synth(SynthRequest(f"{folder}/dump", _DEMO_TWEETS, gzip=True), context).folder, datetime.now(UTC)
    files.write(fees := f"{folder}/fees.csv", fee_table(roster_cascades([dump], k=12)))
    start = (today - timedelta(days=today.weekday(), weeks=_WEEKS_RUN)).date().isoformat()
    buying = {"influencers": fees, "budget": "€6000", "max_plays": 4}
    plan(PlanRequest.of({"inputs": [dump], "out": f"{folder}/plan", **buying}), context)
    names = {"plan": f"{folder}/plan", "title": "Synthetic spring launch", "name": "synthetic-spring"}
    terms = {"start": start, "round_length": "1w", "rounds": 2 * _WEEKS_RUN, "seeds_per_round": 2, "tag": [HASHTAG]}
    init(InitRequest.of({"folder": campaign, **names, **terms}), context)
    store = CampaignStore(campaign)
    *past, coming = islice(exports(store.terms, store.settings.schedule(), store.history()), _WEEKS_RUN + 1)
    for week, export in enumerate(past, 1):
        files.write(path := f"{store.inbox}/week-{week}.csv", export)
        os.utime(path, (0, 0))  # or else the inbox would wait to see whether it still grows
    if close(CloseRequest(folder=campaign, round=_WEEKS_RUN), context).is_stopped:
        raise KeyboardInterrupt
    return coming
