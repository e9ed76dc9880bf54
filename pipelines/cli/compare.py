"""oimp compare and oimp report."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import msgspec
from typer import Argument, Option

from oimp_core import files, wire
from oimp_core.errors import InputError
from oimp_core.ids import MISSING
from oimp_core.live.integrity import open_campaign
from oimp_core.live.settings import NAME
from oimp_core.live.tables import write_tables
from oimp_core.selection.overlap import overlap_of
from oimp_core.selection.roster import by_rank
from oimp_core.simulation import about
from oimp_core.simulation.log_trial import Holdout, LogTrial
from oimp_core.simulation.loop import Played
from oimp_core.simulation.results import Results, summarise, write_results

from ..batch.request import METER
from .casting import OwnRoster, Paying
from .options import BEAM_ARGS, AsJson, Inputs, MaybeOut, MinPosts, Playing, Policies, Reading, Runs
from .replay import about_logs
from .terminal import progress, say, say_json, say_table

if TYPE_CHECKING:
    from ..batch.campaigns import Trial
    from ..runners import Runner

FLATTERY = (
    "The campaigns drew from the very posts that gave the roster and the history. That is the paper's protocol, and it "
    "flatters the policies that use history. For a fair test, give --holdout 0.5."
)
_LARGE_FROM_ROUNDS = 30_000


def compare(
    inputs: Inputs,
    *,
    policy: Policies = None,
    runs: Runs = 100,
    holdout: Annotated[
        float | None, Option(metavar="F", help="Play on this share of the posts; learn from the rest.")
    ] = None,
    by_time: Annotated[bool, Option("--by-time", help="Hold out the latest posts, not random ones.")] = False,
    ranks: Annotated[str | None, Option(help="The roster by rank of support, such as 1-5,51-55,last5.")] = None,
    influencers: OwnRoster = None,
    playing: Playing,
    paying: Paying,
    min_posts: MinPosts = 11,
    out: MaybeOut = None,
    json: AsJson = False,
    reading: Reading,
) -> None:
    """Run many campaigns on the logs, with policies side by side on the same draws."""
    policies = listed(policy, ("gt-ucb", "fitted", "warm", "random"))
    purse = paying.read(influencers, reading.options())
    for each in policies:
        playing.check(each, purse, runs)
    if ranks and influencers:
        raise InputError("--ranks and --influencers both give the roster. Give one of them.")
    if (by_time and holdout is None) or (holdout is not None and not (0 < holdout < 1 and min_posts > 1)):
        raise InputError("--holdout must lie between 0 and 1, with --min-posts 2 or more; --by-time needs it.")
    if ranks and holdout:
        raise InputError("--ranks looks at the whole log, which --holdout forbids. Give one of them.")
    if out:
        about.check_free(files.absolute(out))
    request = reading.request(inputs)
    with purse.cast(request, min_posts, 1 if ranks else playing.k) as cast:
        found, candidates = cast.found, cast.candidates
        if ranks:
            found.roster = by_rank(candidates, ranks)
        roster = [member.candidate.fetch_cascades() for member in found.roster]
        cascades = [each.fetch_cascades() for each in candidates] if holdout or "max-degree" in policies else roster
    if by_time and any((each.times == MISSING).any() for each in cascades):
        raise InputError("--by-time needs a time for every post, and this log lacks some. Leave it out.")
    from ..runners import Runner

    runner, with_oracle = Runner(BEAM_ARGS), listed([*policies, "oracle"])
    with runner.scratch() as scratch:
        files.write(path := f"{scratch}/cascades", wire.encode(cascades))
        pool = None if holdout else cast.pool_for(*policies)  # with a holdout, each run fits one on its own history
        terms = playing.terms([each.author for each in roster], policies[0], purse, cast.fees, pool)
        chooses = bool(holdout and not influencers)
        trial = LogTrial(path, terms, with_oracle, Holdout(holdout, by_time) if holdout else None, chooses)
        is_large = runs * len(with_oracle) * playing.rounds > _LARGE_FROM_ROUNDS
        played = fan_out(trial, runs, len(with_oracle), runner, scratch, is_large)
    results = summarise(played, policies, playing.rounds, None if holdout else FLATTERY)
    settings = {"runs": runs, "holdout": holdout, "by_time": by_time, "ranks": ranks, "min_posts": min_posts}
    facts = about_logs("compare", request, playing.settings(purse) | settings | {"k": len(roster)}, cast)
    facts.overlap = overlap_of(cascades, results.leaders)
    facts.keep_only(each.author for each in cascades)
    deliver(results, facts, out, json)


def listed(given: Sequence[str] | None, default: Sequence[str] = ()) -> list[str]:
    return list(dict.fromkeys(name for each in given or default for name in re.split(r"[,\s]+", each.strip())))


def fan_out(trial: "Trial", runs: int, policies: int, runner: "Runner", scratch: str, is_large: bool) -> list[Played]:
    from ..batch.campaigns import play_all

    METER.done, METER.total = 0, runs * policies if runner.is_local else 0
    with progress("Campaigns", lambda: (METER.done, METER.total)):
        return play_all(trial, runs, runner, scratch, is_large=is_large)


def deliver(results: Results, facts: about.About, out: str | None, json: bool) -> None:
    if out:
        from oimp_core.report.page import write_report

        about.claim(folder := files.absolute(out), facts)
        write_results(folder, results)
        write_report(folder)
    if json:
        return say_json(msgspec.to_builtins(results) | {"settings": facts.settings})
    say_results(results)
    if out:
        say(f"Wrote results.json, results.csv, curves.csv and report.html to {out}")


def say_results(results: Results) -> None:
    from oimp_core.report.simulation import policy_table

    table = policy_table(results)
    rows = [(row.name, *(" ".join(cell.replace("±", "+-").split()) for cell in row.cells)) for row in table.rows]
    say(f"Reach after {results.rounds:,} rounds: means of {results.runs:,} runs, with 95% intervals.")
    say_table([name[0].lower() + name[1:] for name in table.header], rows)
    if results.caveat:
        say(results.caveat)


def report(
    folder: Annotated[str, Argument(metavar="DIR", help="A campaign, or a folder of results or of a plan.")],
) -> None:
    """Write report.html: one file, for a client to read offline."""
    from oimp_core.report.page import write_report

    if files.exists(f"{(path := files.absolute(folder))}/{NAME}"):
        write_tables(path, open_campaign(path))
    say(f"Wrote {write_report(folder.rstrip('/'))}")
