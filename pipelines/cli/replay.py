"""oimp replay."""

import os
from typing import Annotated, Literal

from typer import Option

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Outcome, by_new_users
from oimp_core.campaign.terms import Terms
from oimp_core.errors import InputError, printable
from oimp_core.limits import MAX_SHARDS
from oimp_core.logs.cascades import Cascades
from oimp_core.selection.overlap import overlap_of
from oimp_core.selection.roster import described, label
from oimp_core.simulation import about, synth

from ..batch.request import Request
from .casting import Cast, OwnRoster, Paying, Purse
from .options import Inputs, MinPosts, Out, Playing, Reading
from .terminal import progress, say, say_table

_SHOWN = 5


def replay(
    inputs: Inputs,
    *,
    out: Out,
    policy: Annotated[str, Option(help="A built-in policy, or your own module:function.")] = "gt-ucb",
    influencers: OwnRoster = None,
    playing: Playing,
    paying: Paying,
    min_posts: MinPosts = 11,
    shards: Annotated[
        int, Option(min=1, max=MAX_SHARDS, help="Of the per-user ledger. The results do not depend on it.")
    ] = 8,
    reading: Reading,
) -> None:
    """Run one campaign on the logs, through the streaming graph."""
    purse = paying.read(influencers, reading.options())
    run_replay(reading.request(inputs), out, policy, playing, purse, min_posts, shards)
    say(f"Wrote decisions/, outcomes/ and rounds.csv to {out}. For a report: oimp report {out}")


def run_replay(
    request: Request,
    out: str,
    policy: str,
    playing: Playing,
    purse: Purse,
    min_posts: int,
    shards: int,
    synthetic: bool = False,
) -> tuple[list[Cascades], Terms]:
    playing.check(policy, purse)
    folder = files.absolute(out)
    about.check_free(folder)
    with purse.cast(request, min_posts, playing.k) as cast:
        cascades = [member.candidate.fetch_cascades() for member in cast.found.roster]
        if policy == "max-degree":  # it may ask any candidate
            cascades = [candidate.fetch_cascades() for candidate in cast.candidates]
    terms = playing.terms([each.author for each in cascades], policy, purse, cast.fees, cast.pool_for(policy))
    facts = about_logs("replay", request, {"policy": policy, **playing.settings(purse), "min_posts": min_posts}, cast)
    facts.keep_only(terms.roster)
    facts.synthetic |= synthetic
    about.claim(folder, facts)
    records, done = RecordFolder(folder), 0

    def rounds_done() -> tuple[int, int]:
        nonlocal done
        while files.exists(records.path_of(Outcome, done + 1)):
            done += 1
        return done, playing.rounds

    with progress("Replaying", rounds_done):
        from ..streaming.replay import replay

        outcomes = replay(cascades, terms, folder, shards=shards, beam_args=request.beam_args)
    if not outcomes:
        raise InputError("the campaign ended before its first round. Raise --budget, or lower --stop-below.")
    facts.overlap = overlap_of(cascades, [each.influencer for each in by_new_users(outcomes[-1].standings)])
    about.write_about(folder, facts)
    _say_summary(outcomes[-1], facts, policy)
    return cascades, terms


def about_logs(
    kind: Literal["replay", "compare", "plan"], request: Request, settings: dict[str, object], cast: Cast
) -> about.About:
    return about.About(
        kind=kind,
        synthetic=synth.is_synthetic(request.inputs),
        inputs=[printable(os.path.basename(given.rstrip("/"))) for given in request.inputs],
        settings=settings,
        roster=described(cast.found.roster),
        handles={member.id: member.handle for member in cast.members if member.handle},
        fees=cast.fees,
        summary=cast.found.summary,
    )


def _say_summary(last: Outcome, facts: about.About, policy: str) -> None:
    covered = sum(member.gain for member in facts.roster)
    say(f"{policy} reached {last.reach:,} users in {last.round:,} rounds; the roster's supports cover {covered:,}.")
    best = by_new_users(last.standings)[:_SHOWN]
    rows = [
        (
            label(s.influencer, facts.handles.get(s.influencer)),
            s.plays,
            s.new_users,
            "-" if s.estimate is None else f"{s.estimate:.1f}",
        )
        for s in best
    ]
    say_table(("top influencers", "plays", "new users", "expected from next play"), rows)
