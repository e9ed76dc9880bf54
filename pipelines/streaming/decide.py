"""Stage 3: the bandit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core.campaign.bandit import Bandit, BanditState
from oimp_core.campaign.ledger import total
from oimp_core.campaign.messages import ShardDelta
from oimp_core.campaign.records import Step
from oimp_core.campaign.steps import steps_of
from oimp_core.campaign.terms import Terms
from oimp_core.errors import InputError
from oimp_core.policies import WEIGHERS

from ..coders import WireCoder, use_wire_coder
from .state import Place, Turns, in_turn

use_wire_coder(ShardDelta, Step)


@dataclass
class ChooseSeeds(beam.PTransform):
    """Input: the shards' deltas, in any order. Output: for each round a `Step`: its outcome, and the next decision."""

    terms: Terms

    def expand(self, deltas: beam.PCollection) -> beam.PCollection:
        return (
            deltas
            | "KeyByCampaign" >> beam.Map(lambda d: (d.campaign, d)).with_output_types(tuple[str, ShardDelta])
            | "GtUcb" >> beam.ParDo(GtUcbDoFn(self.terms))
        )


class GtUcbDoFn(beam.DoFn):
    """Waits for every shard's delta of a round, and decides by the terms' policy. Its state is O(K)."""

    TURNS = ReadModifyWriteStateSpec("turns", WireCoder(Turns))
    EARLY = BagStateSpec("early", WireCoder(ShardDelta))
    COUNTERS = ReadModifyWriteStateSpec("counters", WireCoder(BanditState))

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._reach, self._round = Metrics.gauge("oimp", "reach"), Metrics.gauge("oimp", "round")
        self._late = Metrics.counter("oimp", "late")

    def process(
        self,
        keyed: tuple[str, ShardDelta],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        counters: Any = beam.DoFn.StateParam(COUNTERS),
    ) -> Iterator[Step]:
        for shards in in_turn(keyed[1], lambda d: Place(0, d.turn, d.shard, d.shards), turns, early):
            first, delta = shards[0], total(shard.delta for shard in shards)
            if first.turn == 0 and delta.prior is None and self._terms.policy in WEIGHERS:
                raise InputError(f"the policy {self._terms.policy} needs a history. Give one to CountHapaxes.")
            assert first.facts
            bandit = Bandit(self._terms, counters.read())
            steps = list(steps_of(bandit, first.round, first.facts, delta))
            counters.write(bandit.state)
            for outcome in (step.outcome for step in steps if step.outcome):
                self._round.set(outcome.round)
                self._reach.set(outcome.reach)
                self._late.inc(sum(spread.size for spread in outcome.late))
            yield from steps
