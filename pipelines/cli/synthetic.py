"""The commands that make their own data: synth and demo."""

from pathlib import Path
from typing import Annotated

from typer import Option

from oimp_core import files, wire
from oimp_core.errors import InputError
from oimp_core.limits import MAX_COUNT, MAX_SYNTHETIC
from oimp_core.simulation import about
from oimp_core.simulation.log_trial import LogTrial
from oimp_core.simulation.results import summarise, write_results
from oimp_core.simulation.synth import write_dump

from ..batch.request import Request
from .casting import Paying
from .compare import FLATTERY, fan_out, say_results
from .options import BEAM_ARGS, Out, Playing, RandomSeed
from .replay import run_replay
from .terminal import progress, say

_DEMO_TWEETS, _DEMO_ROUNDS, _DEMO_RUNS = 60_000, 150, 10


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


def demo(out: Out = "oimp-demo") -> None:
    """Generate a synthetic dump, replay a campaign on it, compare policies, and write a report."""
    from oimp_core.report.page import write_report

    from ..batch import jobs
    from ..runners import Runner

    folder = files.absolute(out)
    about.claim(folder, about.About(kind="replay", synthetic=True, inputs=[], settings={}))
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
