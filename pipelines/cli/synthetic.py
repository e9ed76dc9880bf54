"""The commands that make their own data: synth and demo."""

import io
import os
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Annotated

from typer import Option

from oimp_core import files, wire
from oimp_core.errors import InputError
from oimp_core.limits import MAX_COUNT, MAX_SYNTHETIC
from oimp_core.live.settings import load_history, load_settings
from oimp_core.simulation import about
from oimp_core.simulation.demo_campaign import exports, fee_table
from oimp_core.simulation.log_trial import LogTrial
from oimp_core.simulation.results import summarise, write_results
from oimp_core.simulation.synth import write_dump

from ..batch.request import Request
from .casting import Paying
from .compare import FLATTERY, fan_out, say_results
from .options import BEAM_ARGS, Out, Playing, RandomSeed
from .replay import run_replay
from .serve import Serving, serve
from .terminal import progress, say, warn

_DEMO_TWEETS, _DEMO_ROUNDS, _DEMO_RUNS = 60_000, 150, 10
_WEEKS_RUN = 6
_CAMPAIGN, _NEXT_EXPORT = "campaigns/spring", f"week-{_WEEKS_RUN + 1}.csv"


def synth(
    *,
    out: Out,
    tweets: Annotated[int, Option(min=1, max=MAX_COUNT, help="Lines to write, of about 4 kB each.")] = 100_000,
    authors: Annotated[
        int | None, Option(min=1, max=MAX_SYNTHETIC, help="By default, one for every 250 lines.")
    ] = None,
    parts: Annotated[int, Option("--files", min=1, max=MAX_SYNTHETIC, help="Files to spread them over.")] = 1,
    gzip: Annotated[bool, Option("--gzip", help="Compress them.")] = False,
    seed: RandomSeed = 0,
) -> None:
    """Write a seeded, synthetic Twitter v1.1 dump of any size."""
    if files.is_url(out):
        raise InputError(f"{out} is a URL. Write the dump to a local folder, and copy it there.")
    written = [0]

    def advance(lines: int) -> None:
        written[0] += lines

    with progress("Writing", lambda: (written[0], tweets)):
        paths = write_dump(
            Path(out), tweets=tweets, authors=authors, seed=seed, parts=parts, compress=gzip, progress=advance
        )
    size = sum(path.stat().st_size for path in paths)
    say(f"Wrote {tweets:,} lines of synthetic tweets ({size / 1e6:,.0f} MB) to {out}. No account in them is real.")


def demo(
    out: Out = "oimp-demo",
    *,
    on_page: Annotated[bool, Option("--serve", help="Open the page on a campaign that is half run.")] = False,
    serving: Serving,
) -> None:
    """Try oimp on synthetic data: write a report, or open the page."""
    folder, facts = files.absolute(out), about.About(kind="replay", synthetic=True, inputs=[], settings={})
    if not on_page:
        about.claim(folder, facts)
        return _write_report(out, folder)
    if files.is_url(out):
        raise InputError(f"{out} is a URL. The page needs a folder on this machine.")
    if not (about.check_free(folder) or files.exists(f"{folder}/{about.NAME}")):
        about.write_about(folder, facts)
    if not files.exists(f"{folder}/{_NEXT_EXPORT}") or not files.exists(f"{folder}/{_CAMPAIGN}"):
        with redirect_stdout(io.StringIO()):  # the server's address must be the first line
            _run_half_a_campaign(folder)
    warn(f"All in this campaign is synthetic. To try a week's work, drop {out}/{_NEXT_EXPORT} on its page.")
    serve([f"{folder}/campaigns"], serving=serving)


def _run_half_a_campaign(folder: str) -> None:
    """By the commands that a user would give. Its open round is this week."""
    from ..batch.jobs import roster_cascades
    from .main import app

    def oimp(*args: object) -> None:
        app(list(map(str, args)), standalone_mode=False)

    warn("Setting up a synthetic campaign, which takes a few seconds.")
    dump, fees, campaign, today = f"{folder}/dump", f"{folder}/fees.csv", f"{folder}/{_CAMPAIGN}", datetime.now(UTC)
    files.remove(campaign)  # of a start that was broken off
    synth(out=dump, tweets=_DEMO_TWEETS, gzip=True)
    files.write(fees, fee_table(roster_cascades([dump], k=12)))
    start = (today - timedelta(days=today.weekday(), weeks=_WEEKS_RUN)).date()
    who = ("--history", dump, "--influencers", fees, "--title", "Synthetic spring launch", "--name", "synthetic-spring")
    limits = ("--rounds", 2 * _WEEKS_RUN, "--seeds-per-round", 2, "--budget", 9000, "--max-plays", 4)
    oimp("init", campaign, *who, *limits, "--start", start, "--round-length", "1w")
    settings = load_settings(campaign)
    *past, coming = islice(exports(settings.terms(), settings.schedule(), load_history(campaign)), _WEEKS_RUN + 1)
    for week, export in enumerate(past, 1):
        files.write(path := f"{campaign}/inbox/week-{week}.csv", export)
        os.utime(path, (0, 0))  # or else the inbox would wait to see whether it still grows
    oimp("close", campaign, "--round", _WEEKS_RUN)
    files.write(f"{folder}/{_NEXT_EXPORT}", coming)


def _write_report(out: str, folder: str) -> None:
    from oimp_core.report.page import write_report

    from ..batch import jobs
    from ..runners import Runner

    synth(out=f"{out}/dump", tweets=_DEMO_TWEETS, gzip=True)
    summary = jobs.ingest(Request([f"{out}/dump"], beam_args=BEAM_ARGS), f"{out}/log")
    say(f"Ingested {summary.activations:,} activations of {summary.posts:,} posts.")
    request = Request([f"{out}/log"], beam_args=BEAM_ARGS)
    cascades, terms = run_replay(
        request,
        out,
        "gt-ucb",
        Playing(k=20, rounds=_DEMO_ROUNDS),
        Paying().read(),
        min_posts=11,
        shards=8,
        synthetic=True,
    )
    policies, runner = ["gt-ucb", "fitted", "random", "oracle"], Runner(BEAM_ARGS)
    with runner.scratch() as scratch:
        files.write(path := f"{scratch}/cascades", wire.encode(cascades))
        played = fan_out(LogTrial(path, terms, policies), _DEMO_RUNS, len(policies), runner, scratch, is_large=False)
    write_results(folder, results := summarise(played, policies, _DEMO_ROUNDS, FLATTERY))
    say_results(results)
    write_report(folder)
    say(f"The report on this synthetic campaign is {out}/report.html")
