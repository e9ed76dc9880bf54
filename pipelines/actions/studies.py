"""The actions that study policies: replay and compare on logs, and simulate on a graph."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple

import msgspec

from oimp_core import files, wire
from oimp_core.campaign.records import Outcome, by_new_users
from oimp_core.campaign.terms import Terms
from oimp_core.errors import InputError, Message, printable
from oimp_core.ids import MISSING
from oimp_core.limits import MAX_ROUNDS, MAX_RUNS, MAX_SHARDS, MAX_SIMULATED_ROUNDS
from oimp_core.logs.cascades import Cascades
from oimp_core.policies import WITHOUT_ESTIMATES
from oimp_core.policies.pool import Pool
from oimp_core.selection.overlap import SHOWN, overlap_between, overlap_of
from oimp_core.selection.roster import by_rank
from oimp_core.selection.roster_file import RosterRow
from oimp_core.simulation import about
from oimp_core.simulation.loop import Played, runs_at_once
from oimp_core.simulation.replay import Holdout, LogTrial
from oimp_core.simulation.results import Results, summarise, write_results
from oimp_core.store.records import RecordFolder

from ..shared import Progress
from .base import Context, Param, Request
from .logs import graph_roster
from .options import (
    BookingOptions,
    FatigueName,
    GraphOptions,
    Inputs,
    LogOptions,
    MinPosts,
    Out,
    OwnRoster,
    RandomSeed,
    RosterSize,
    SeedsPerRound,
    StopBelow,
)
from .pricing import Pricing

if TYPE_CHECKING:
    from ..batch.campaigns import Trial

FLATTERY = (
    "The campaigns drew from the very posts that gave the roster and the history. That is the paper's protocol, and it "
    "flatters the policies that use history. For a fair test, give --holdout 0.5."
)
_LARGE_FROM_ROUNDS, _LARGE_GRAPH_FROM_ROUNDS = 30_000, 60_000


class PlayOptions(Request):
    k: RosterSize = 50
    rounds: Annotated[int, Param("The campaign's length.", min=1, max=MAX_ROUNDS)] = 500
    seeds_per_round: SeedsPerRound = 1
    fatigue: FatigueName = "none"
    seed: RandomSeed = 0
    stop_below: StopBelow = None

    def settings(self, pricing: Pricing) -> dict[str, object]:
        return msgspec.structs.asdict(self) | pricing.settings()

    def terms(
        self, roster: Sequence[str], policy: str, pricing: Pricing, fees: Mapping[str, float], pool: Pool | None = None
    ) -> Terms:
        own = {key: value for key, value in msgspec.structs.asdict(self).items() if key != "k"}
        limits = {key: getattr(pricing, key) for key in ("budget", "max_plays", "cooldown")}
        return Terms(roster, policy=policy, fees=fees, pool=pool, **own, **limits)

    def check(self, policy: str, pricing: Pricing, runs: int = 1) -> Terms:
        """Before the logs are read, which may take long."""
        if self.stop_below and policy in WITHOUT_ESTIMATES:
            raise InputError(
                f"{policy} estimates nothing, so --stop-below cannot apply to it. Leave one of them out.",
                field="stop_below",
            )
        if runs * self.rounds > MAX_SIMULATED_ROUNDS:
            raise InputError(
                f"--runs times --rounds is beyond the limit of {MAX_SIMULATED_ROUNDS:,}. Lower either.", field="runs"
            )
        size = len(pricing.own.members) if pricing.own else self.k
        roster = [str(number) for number in range(min(size, self.seeds_per_round))]
        return self.terms(roster, policy, pricing, {})


class ReplayRequest(Request, kw_only=True):
    inputs: Inputs
    out: Out
    policy: Annotated[str, Param("A built-in policy, or your own module:function.")] = "gt-ucb"
    influencers: OwnRoster = None
    playing: PlayOptions = msgspec.field(default_factory=PlayOptions)
    booking: BookingOptions = msgspec.field(default_factory=BookingOptions)
    min_posts: MinPosts = 11
    shards: Annotated[int, Param("Of the per-user ledger. The results do not depend on it.", min=1, max=MAX_SHARDS)] = 8
    reading: LogOptions = msgspec.field(default_factory=LogOptions)
    synthetic: bool = False  # where the inputs do not show it


class Replayed(NamedTuple):
    last: Outcome
    facts: about.About
    terms: Terms
    cascades: list[Cascades]


def replay(request: ReplayRequest, context: Context) -> Replayed:
    """Run one campaign on the logs, through the streaming graph."""
    playing, policy, folder = request.playing, request.policy, files.absolute(request.out)
    pricing = Pricing(request.booking, context, request.influencers or None, request.reading.options())
    batch = request.reading.batch(request.inputs, context)
    playing.check(policy, pricing)
    about.check_free(folder)
    with pricing.choose_roster(batch, request.min_posts, playing.k) as choice:
        roster = [member.candidate for member in choice.found.roster]
        cascades = [each.fetch_cascades() for each in (choice.candidates if policy == "max-degree" else roster)]
    terms = playing.terms([each.author for each in cascades], policy, pricing, choice.fees, choice.pool_for(policy))
    settings = {"policy": policy, **playing.settings(pricing), "min_posts": request.min_posts}
    facts = choice.facts("replay", request.inputs, settings)
    facts.keep_only(terms.roster)
    facts.synthetic |= request.synthetic
    about.claim(folder, facts)
    records, done = RecordFolder(folder), 0

    def rounds_done() -> tuple[int, int]:
        nonlocal done
        while files.exists(records.path_of(Outcome, done + 1)):
            done += 1
        return done, playing.rounds

    with context.progress("Replaying", rounds_done):
        from ..streaming.replay import replay as stream

        outcomes = stream(cascades, terms, folder, shards=request.shards, beam_args=context.beam_args)
    if not outcomes:
        raise InputError("the campaign ended before its first round. Raise --budget, or lower --stop-below.")
    facts.overlap = overlap_of(cascades, [each.influencer for each in by_new_users(outcomes[-1].standings)])
    about.write_about(folder, facts)
    return Replayed(outcomes[-1], facts, terms, cascades)


class _ManyRuns(Request, kw_only=True):
    policy: Annotated[list[str] | None, Param("Built-in policies, or module:function.", "P...")] = None
    runs: Annotated[int, Param("Campaigns for each policy.", min=1, max=MAX_RUNS)] = 100
    playing: PlayOptions = msgspec.field(default_factory=PlayOptions)
    booking: BookingOptions = msgspec.field(default_factory=BookingOptions)
    out: Annotated[str | None, Param("Write JSON, CSV and a report here.", "DIR")] = None

    def policies(self, *default: str) -> list[str]:
        return list(
            dict.fromkeys(name for each in self.policy or default for name in re.split(r"[,\s]+", each.strip()))
        )


class Comparison(NamedTuple):
    results: Results
    facts: about.About


class CompareRequest(_ManyRuns, kw_only=True):
    inputs: Inputs
    holdout: Annotated[float | None, Param("Play on this share of the posts; learn from the rest.", "F")] = None
    by_time: Annotated[bool, Param("Hold out the latest posts, not random ones.")] = False
    ranks: Annotated[str | None, Param("The roster by rank of support, such as 1-5,51-55,last5.")] = None
    influencers: OwnRoster = None
    min_posts: MinPosts = 11
    reading: LogOptions = msgspec.field(default_factory=LogOptions)


def compare(request: CompareRequest, context: Context) -> Comparison:
    """Run many campaigns on the logs, with policies side by side on the same draws."""
    playing, runs, holdout, ranks = request.playing, request.runs, request.holdout, request.ranks
    policies = request.policies("gt-ucb", "fitted", "warm", "random")
    pricing = Pricing(request.booking, context, request.influencers or None, request.reading.options())
    for each in policies:
        playing.check(each, pricing, runs)
    if ranks and request.influencers:
        raise InputError(Message("{--ranks} and --influencers both give the roster. Give one of them."))
    if (request.by_time and holdout is None) or (
        holdout is not None and not (0 < holdout < 1 and request.min_posts > 1)
    ):
        raise InputError(
            Message("{--holdout} must lie between 0 and 1, with --min-posts 2 or more; --by-time needs it.")
        )
    if ranks and holdout:
        raise InputError(Message("{--ranks} looks at the whole log, which --holdout forbids. Give one of them."))
    if request.out:
        about.check_free(files.absolute(request.out))
    batch = request.reading.batch(request.inputs, context)
    with pricing.choose_roster(batch, request.min_posts, 1 if ranks else playing.k) as choice:
        if ranks:
            choice.found.roster = by_rank(choice.candidates, ranks)
        roster = [member.candidate for member in choice.found.roster]
        cascades = [
            each.fetch_cascades() for each in (choice.candidates if holdout or "max-degree" in policies else roster)
        ]
    if request.by_time and any((each.times == MISSING).any() for each in cascades):
        raise InputError(Message("{--by-time} needs a time for every post, and this log lacks some. Leave it out."))
    pool = None if holdout else choice.pool_for(*policies)  # with a holdout, each run fits one on its own history
    terms = playing.terms([each.author for each in roster], policies[0], pricing, choice.fees, pool)
    with_oracle, held_out = (
        list(dict.fromkeys([*policies, "oracle"])),
        Holdout(holdout, request.by_time) if holdout else None,
    )

    def trial(path: str, workers: int) -> LogTrial:
        return LogTrial(path, terms, with_oracle, held_out, bool(holdout and not request.influencers))

    is_large = runs * len(with_oracle) * playing.rounds > _LARGE_FROM_ROUNDS
    played = fan_out(context, cascades, trial, runs, len(with_oracle), is_large=is_large)
    results = summarise(played, policies, playing.rounds, None if holdout else FLATTERY)
    settings = {key: getattr(request, key) for key in ("runs", "holdout", "by_time", "ranks", "min_posts")}
    facts = choice.facts("compare", request.inputs, playing.settings(pricing) | settings | {"k": len(roster)})
    facts.overlap = overlap_of(cascades, results.leaders)
    facts.keep_only(each.author for each in cascades)
    return _written(results, facts, request.out)


class SimulateRequest(_ManyRuns, kw_only=True):
    path: Annotated[str, Param("An edge list, in which `u v` lets u activate v.", "GRAPH", is_argument=True)]
    model: Annotated[str, Param("wc, tv, lt, given or independent.")] = "wc"
    extracting: GraphOptions = msgspec.field(default_factory=GraphOptions)


def simulate(request: SimulateRequest, context: Context) -> Comparison:
    """Run many campaigns on a graph, with policies side by side on the same draws."""
    from oimp_core.graphs.extract import neighbours
    from oimp_core.graphs.graph import check_model, weighted
    from oimp_core.graphs.trial import ON_THE_WHOLE_GRAPH, GraphTrial, check_policy

    check_model(model := request.model)
    playing, runs, policies = request.playing, request.runs, request.policies("gt-ucb", "random", "max-degree")
    pricing = Pricing(request.booking, context)
    for each in policies:
        check_policy(each, model, playing.check("gt-ucb" if each in ON_THE_WHOLE_GRAPH else each, pricing, runs))
    if request.out:
        about.check_free(files.absolute(request.out))
    graph, nodes, roster = graph_roster(request.path, request.extracting, context, playing.k, playing.seed)
    members = {each.id: each for each in pricing.resolver.priced([RosterRow(each.influencer) for each in roster])}
    nodes = [node for node, each in zip(nodes, roster, strict=True) if each.influencer in members]
    fees = {each.id: each.fee for each in members.values() if each.fee}
    graph, terms = weighted(graph, model, playing.seed), playing.terms(list(members), "gt-ucb", pricing, fees)
    is_slow = bool({"oracle", "eg"} & {*policies})  # each run of those two is worth a core

    def trial(path: str, workers: int) -> GraphTrial:
        made = GraphTrial(path, model, nodes, terms, policies)
        if not is_slow:
            made.runs_at_once = min(runs_at_once(terms, graph.nodes), -(-runs // workers))
        return made

    is_large = is_slow or runs * len(policies) * playing.rounds > _LARGE_GRAPH_FROM_ROUNDS
    results = summarise(
        fan_out(context, graph, trial, runs, len(policies), is_large=is_large), policies, playing.rounds, None
    )
    facts = about.About(
        kind="simulate",
        inputs=[printable(os.path.basename(request.path))],
        settings={
            "model": model,
            **msgspec.structs.asdict(request.extracting),
            "runs": runs,
            **playing.settings(pricing),
        },
        roster=[each for each in roster if each.influencer in members],
        fees=fees,
        overlap=overlap_between({who: neighbours(graph, graph.node_of(who)) for who in results.leaders[:SHOWN]}),
        counts={"nodes": graph.nodes, "edges": len(graph.targets)},
    )
    return _written(results, facts, request.out)


def fan_out(
    context: Context, data: object, trial: Callable[[str, int], "Trial"], runs: int, policies: int, *, is_large: bool
) -> list[Played]:
    """`trial` gets the path at which the workers find `data`, and their number."""
    from ..batch.campaigns import play_all
    from ..runners import Runner

    runner, progress = Runner(context.beam_args), Progress()
    progress.total = runs * policies if runner.is_local else 0
    with runner.scratch() as scratch, context.progress("Campaigns", progress):
        files.write(path := f"{scratch}/data", wire.encode(data))
        return play_all(trial(path, runner.workers), runs, runner, scratch, progress, is_large=is_large)


def _written(results: Results, facts: about.About, out: str | None) -> Comparison:
    if out:
        from oimp_core.report.page import write_report

        about.claim(folder := files.absolute(out), facts)
        write_results(folder, results)
        write_report(folder)
    return Comparison(results, facts)
