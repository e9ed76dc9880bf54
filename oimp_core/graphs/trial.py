"""One run of a comparison on a graph."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .. import files, wire
from ..campaign.ledger import NTH_BITS, Delta, Ledger, play_id
from ..campaign.records import Standing
from ..campaign.terms import Terms, has_limits
from ..errors import InputError
from ..ids import Ints, joined, keyed, uniforms
from ..policies import WEIGHERS
from ..policies.fatigue import gamma, parse_fatigue
from ..simulation.loop import Played, play_out, play_together, runs_at_once
from .diffusion import Diffusion
from .eg import Eg
from .extract import neighbours
from .graph import Graph
from .pmc import Pmc
from .ssa import Ssa

ON_THE_WHOLE_GRAPH = ("max-degree", "oracle", "eg")


class Solver(Protocol):
    """A baseline that may ask any node."""

    def solve(self, count: int) -> tuple[list[int], list[float]]: ...
    def reach(self, users: Ints) -> None: ...


class Neighbourhoods:
    """Greedy on the weight of the out-neighbours who are not reached yet."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._backwards = graph, graph.reversed()[0]
        self._left = np.bincount(graph.sources(), graph.weights, graph.nodes)

    def solve(self, count: int) -> tuple[list[int], list[float]]:
        left, seeds = self._left.copy(), []
        for _ in range(count):
            seeds.append(int(left.argmax()))
            left[seeds[-1]] = -np.inf
        return seeds, self._left[seeds].tolist()

    def reach(self, users: Ints) -> None:
        backwards = self._backwards
        for user in users.tolist():
            self._left[neighbours(backwards, user)] -= backwards.weights[
                backwards.starts[user] : backwards.starts[user + 1]
            ]


def check_policy(policy: str, model: str, terms: Terms) -> None:
    if policy == "eg" and model in ("lt", "independent"):
        raise InputError("eg learns an independent cascade. Use it with --model wc, tv or given.")
    if policy in ON_THE_WHOLE_GRAPH and has_limits(terms):
        raise InputError(
            f"{policy} may ask any node, and knows no fees, budget or other limits. "
            f"Remove those options, or leave out {policy}."
        )
    if policy in WEIGHERS and policy not in ON_THE_WHOLE_GRAPH:
        raise InputError(f"{policy} needs a history of cascades, and a graph has none. Use gt-ucb.")


@dataclass
class GraphTrial:
    path: str  # of the weighted graph
    model: str
    roster: Sequence[int]
    terms: Terms
    policies: Sequence[str]
    runs_at_once: int = 1

    def play(self, runs: Sequence[int]) -> Iterator[Played]:
        for policy in self.policies:
            if policy in ON_THE_WHOLE_GRAPH:
                yield from (self._on_the_whole_graph(policy, replace(self.terms, run=run)) for run in runs)
                continue
            terms = replace(self.terms, policy=policy)
            # Run 0 is played alone: it must report who was asked, which `play_together` does not record.
            together = [run for run in runs if run] if runs_at_once(terms, self.graph.nodes) > 1 else []
            yield from (self._on_the_roster(replace(terms, run=run)) for run in runs if run not in together)
            yield from play_together(terms, together, self.graph.nodes, self._spread) if together else ()

    @cached_property
    def _diffusion(self) -> Diffusion:
        return Diffusion(self.graph, self.model)

    def _spreads(self, run: int, plays: list[tuple[int, int]]) -> list[Ints]:
        """Each play is a place in the roster, and the number of that influencer's play."""
        nodes = [(self.roster[position], nth) for position, nth in plays]
        keys = _keys(nodes, self.terms.seed, run)
        return _wearied(self._diffusion.spreads([node for node, _ in nodes], keys), nodes, keys, self.terms)

    def _spread(self, run: int, position: int, nth: int) -> Ints:
        return self._spreads(run, [(position, nth)])[0]

    @cached_property
    def graph(self) -> Graph:
        return wire.decode(files.read(self.path), Graph)

    def _on_the_roster(self, terms: Terms) -> Played:
        return play_out(terms, self.graph.nodes, partial(self._spreads, terms.run))

    def _on_the_whole_graph(self, policy: str, terms: Terms) -> Played:
        graph, rounds = self.graph, terms.rounds or 0
        solver, diffusion = self._solver(policy, terms), self._diffusion
        ledger, delta, reach, chosen = Ledger(graph.nodes), Delta(), [0], []
        plays, new_users = Counter[int](), Counter[int]()
        for _ in range(rounds):
            seeds, _ = solver.solve(terms.seeds_per_round)
            plays.update(seeds)
            keys = _keys(numbered := [(seed, plays[seed]) for seed in seeds], terms.seed, terms.run)
            if isinstance(solver, Eg):
                spreads, *feedback = diffusion.with_feedback(seeds, keys)
                solver.learn(*feedback)
            else:
                spreads = diffusion.spreads(seeds, keys)
            spreads = _wearied(spreads, numbered, keys, terms)
            new = [ledger.record(play_id(*play), users, delta) for play, users in zip(numbered, spreads, strict=True)]
            new_users.update(dict(zip(seeds, map(len, new), strict=True)))
            solver.reach(joined(new))
            reach.append(reach[-1] + sum(map(len, new)))
            chosen.append(seeds)
        played = Played(policy, terms.run, np.array(reach[1:]))
        if terms.run == 0:
            names = dict(zip(plays, graph.names(list(plays)), strict=True))
            hapaxes = Counter((ledger.first_play[ledger.times_reached == 1] >> NTH_BITS).tolist())
            played.seeds = [[names[seed] for seed in seeds] for seeds in chosen]
            played.standings = [Standing(names[n], plays[n], new_users[n], hapaxes[n], None, "active") for n in plays]
        return played

    def _solver(self, policy: str, terms: Terms) -> Solver:
        graph, key = self.graph, keyed(policy, terms.seed, terms.run)
        if policy == "max-degree":
            return Neighbourhoods(graph.with_weights(np.ones(len(graph.targets))))
        if policy == "eg":
            return Eg(graph, terms.rounds or 0, key)
        if self.model == "independent":
            return Neighbourhoods(graph)
        return Ssa(graph.reversed()[0], key, threshold=True) if self.model == "lt" else Pmc(graph, key)


def _keys(plays: list[tuple[int, int]], seed: int, run: int) -> list[int]:
    return [keyed("spread", seed, run, node, nth) for node, nth in plays]


def _wearied(spreads: list[Ints], plays: list[tuple[int, int]], keys: list[int], terms: Terms) -> list[Ints]:
    if terms.fatigue == "none":
        return spreads
    kept = (gamma(parse_fatigue(terms.fatigue), nth) for _, nth in plays)
    return [
        users[uniforms(users, "fatigue", key) < share] for users, key, share in zip(spreads, keys, kept, strict=True)
    ]
