"""oimp simulate."""

import os
from typing import Annotated

from typer import Argument, Option

from oimp_core import files, wire
from oimp_core.errors import printable
from oimp_core.selection.overlap import SHOWN, overlap_between
from oimp_core.selection.roster_file import Listed
from oimp_core.simulation import about
from oimp_core.simulation.lockstep import runs_at_once
from oimp_core.simulation.results import summarise

from .casting import Paying
from .compare import deliver, fan_out, listed
from .graph_roster import graph_roster
from .options import BEAM_ARGS, AsJson, Extracting, MaybeOut, Playing, Policies, Runs

_LARGE_FROM_ROUNDS = 60_000


def simulate(
    path: Annotated[str, Argument(metavar="GRAPH", help="An edge list, in which `u v` lets u activate v.")],
    *,
    model: Annotated[str, Option(help="wc, tv, lt, given or independent.")] = "wc",
    extracting: Extracting,
    policy: Policies = None,
    runs: Runs = 100,
    playing: Playing,
    paying: Paying,
    out: MaybeOut = None,
    json: AsJson = False,
) -> None:
    """Run many campaigns on a graph, with policies side by side on the same draws."""
    from oimp_core.graphs.extract import neighbours
    from oimp_core.graphs.graph import check_model, weighted
    from oimp_core.graphs.trial import ON_THE_WHOLE_GRAPH, GraphTrial, check_policy

    check_model(model)
    policies = listed(policy, ("gt-ucb", "random", "max-degree"))
    purse = paying.read()
    for each in policies:
        check_policy(each, model, playing.check("gt-ucb" if each in ON_THE_WHOLE_GRAPH else each, purse, runs))
    if out:
        about.check_free(files.absolute(out))
    graph, nodes, roster = graph_roster(path, extracting, playing.k, playing.seed)
    members = {each.id: each for each in purse.casting.priced([Listed(each.influencer) for each in roster])}
    nodes = [node for node, each in zip(nodes, roster, strict=True) if each.influencer in members]
    roster = [each for each in roster if each.influencer in members]
    fees = {each.id: each.fee for each in members.values() if each.fee}
    graph, terms = weighted(graph, model, playing.seed), playing.terms(list(members), "gt-ucb", purse, fees)
    from ..runners import Runner

    runner = Runner(BEAM_ARGS)
    with runner.scratch() as scratch:
        files.write(stored := f"{scratch}/graph", wire.encode(graph))
        is_large = bool({"oracle", "eg"} & {*policies}) or runs * len(policies) * playing.rounds > _LARGE_FROM_ROUNDS
        trial = GraphTrial(stored, model, nodes, terms, policies)
        if not {"oracle", "eg"} & {*policies}:  # each run of those two is worth a core
            trial.runs_at_once = min(runs_at_once(terms, graph.nodes), -(-runs // runner.workers))
        played = fan_out(trial, runs, len(policies), runner, scratch, is_large)
    results = summarise(played, policies, playing.rounds, None)
    facts = about.About(
        kind="simulate",
        inputs=[printable(os.path.basename(path))],
        settings={"model": model, **vars(extracting), "runs": runs, **playing.settings(purse)},
        roster=roster,
        fees=fees,
        overlap=overlap_between({who: neighbours(graph, graph.node_of(who)) for who in results.leaders[:SHOWN]}),
        counts={"nodes": graph.nodes, "edges": len(graph.targets)},
    )
    deliver(results, facts, out, json)
