"""Stage 3: the bandit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core import files
from oimp_core.campaign.bandit import BanditState
from oimp_core.campaign.ledger import total
from oimp_core.campaign.legacy import bandit_for
from oimp_core.campaign.messages import ShardDelta, Signal
from oimp_core.campaign.records import Step
from oimp_core.campaign.steps import steps_of
from oimp_core.campaign.terms import Terms
from oimp_core.errors import InputError, described
from oimp_core.policies import WEIGHERS
from oimp_core.store.parts import Snapshot, write_part

from ..coders import WireCoder, use_wire_coder
from .barrier import Barrier, Place, Turns
from .state import of_campaign

_WAS_SHUT = "the campaign had already failed in the job that this one continues. Start a new job, without a savepoint."

use_wire_coder(ShardDelta, Step)


@dataclass
class ChooseSeeds(beam.PTransform):
    """Input: the shards' deltas, in any order. Output: for each round a `Step`: its outcome, and the next decision."""

    terms: Terms | dict[str, Terms]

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

    def __init__(self, terms: Terms | dict[str, Terms]) -> None:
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
        campaign, arrived = keyed
        barrier = Barrier[ShardDelta](lambda d: Place(0, d.turn, d.shard, d.shards), turns, early)
        if not isinstance(self._terms, dict):
            yield from self._take(arrived, barrier, counters)
        elif barrier.is_shut:
            if arrived.signal and arrived.signal.action == "resume" and arrived.shard == 0:
                yield Step(None, None, campaign=campaign, failure=_WAS_SHUT)
        else:
            try:
                steps = list(self._take(arrived, barrier, counters))
            except Exception as error:  # from a user's policy, say; it must not stop the other campaigns
                if len(self._terms) == 1 or isinstance(error, OSError):
                    raise
                barrier.shut()
                steps = [Step(None, None, failure=described(error))]
            yield from (msgspec.structs.replace(step, campaign=campaign) for step in steps)

    def _take(self, arrived: ShardDelta, barrier: Barrier[ShardDelta], counters: Any) -> Iterator[Step]:
        ready = [] if arrived.signal else barrier.admit(arrived)
        match arrived.signal:
            # Every shard forwards the signal. When the last copy arrives, all earlier deltas have arrived too.
            case Signal("save", str(folder), turns=covered) if barrier.passed == covered:
                if not files.exists(path := Snapshot(folder).bandit_path):
                    write_part(path, counters.read())
            case Signal("resume", folder, turns=covered):
                if folder and barrier.passed < covered:
                    counters.write(Snapshot(folder).counters())
                    ready = barrier.skip_to(covered)
                if arrived.shard == 0:
                    yield Step(None, None)  # so that the sinks catch up with the folder
        for shards in ready:
            yield from self._decide(of_campaign(self._terms, arrived.campaign), shards, counters)

    def _decide(self, terms: Terms, shards: list[ShardDelta], counters: Any) -> list[Step]:
        first, delta = shards[0], total(shard.delta for shard in shards)
        if first.turn == 0 and delta.prior is None and terms.policy in WEIGHERS:
            raise InputError(f"the policy {terms.policy} needs a history. Give one to CountHapaxes.")
        assert first.facts
        bandit = bandit_for(terms, counters.read())
        steps = list(steps_of(bandit, first.round, first.facts, delta))
        counters.write(bandit.state)
        for outcome in (step.outcome for step in steps if step.outcome):
            self._round.set(outcome.round)
            self._reach.set(outcome.reach)
            self._late.inc(sum(spread.size for spread in outcome.late))
        return steps
