"""Stage 2: the per-user ledger, in shards."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core.campaign.history import History
from oimp_core.campaign.ledger import Delta, Entry, KeyedLedger
from oimp_core.campaign.messages import ShardDelta, Signal, Slice
from oimp_core.campaign.terms import Terms
from oimp_core.policies import weigher_of
from oimp_core.store.parts import Snapshot, load_history_parts, write_part

from ..coders import WireCoder, use_wire_coder
from .barrier import Barrier, Place, Turns
from .state import mirrored, of_campaign, refill

use_wire_coder(Slice, ShardDelta)


@dataclass
class CountHapaxes(beam.PTransform):
    """Input: slices of closed rounds, in any order. Output: for each round and shard, what changed, as a few counts.

    For a policy that uses history, give the terms, and the path of the roster's old cascades.
    """

    terms: Terms | dict[str, Terms] | None = None
    history: str | dict[str, str | None] | None = None

    def expand(self, slices: beam.PCollection) -> beam.PCollection:
        return (
            slices
            | "KeyByShard" >> beam.Map(lambda s: (f"{s.campaign}/{s.shard}", s)).with_output_types(tuple[str, Slice])
            | "Count" >> beam.ParDo(CountHapaxesDoFn(self.terms, self.history))
        )


class CountHapaxesDoFn(beam.DoFn):
    TURNS = ReadModifyWriteStateSpec("turns", WireCoder(Turns))
    EARLY = BagStateSpec("early", WireCoder(Slice))
    ENTRIES = BagStateSpec("entries", WireCoder(Entry))
    STAMP = ReadModifyWriteStateSpec("stamp", beam.coders.BytesCoder())

    def __init__(self, terms: Terms | dict[str, Terms] | None, history: str | dict[str, str | None] | None) -> None:
        self._terms, self._history_path = terms, history

    def setup(self) -> None:
        self._histories: dict[str, dict[int, History]] = {}

    def process(
        self,
        keyed: tuple[str, Slice],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        entries: Any = beam.DoFn.StateParam(ENTRIES),
        stamp: Any = beam.DoFn.StateParam(STAMP),
    ) -> Iterator[ShardDelta]:
        key, arrived = keyed
        barrier = Barrier[Slice](lambda s: Place(0, s.turn, s.part, s.parts), turns, early)
        ready = [] if arrived.signal else barrier.admit(arrived)
        match arrived.signal:
            case Signal("save", str(folder), turns=covered) if barrier.passed == covered:
                write_part(Snapshot(folder).shard_path(arrived.shard), list(entries.read()))
            case Signal("resume", str(folder), turns=covered) if barrier.passed < covered:
                refill(entries, Snapshot(folder).entries(arrived.shard))
                stamp.clear()
                ready = barrier.skip_to(covered)
        if arrived.signal:
            yield _delta_for(arrived, Delta())
        for parts in ready:
            first = parts[0]
            delta = Delta.opening(self._history_of(first)) if first.turn == 0 else Delta()
            if first.spreads:
                with mirrored(("ledger", key), stamp, lambda: self._ledger_of(arrived, entries)) as ledger:
                    for part in parts:
                        for entry in ledger.record(part.spreads, delta):
                            entries.add(entry)
            yield _delta_for(first, delta)

    def _ledger_of(self, slice: Slice, entries: Any) -> KeyedLedger:
        return KeyedLedger.of(entries.read(), self._history_of(slice))

    def _history_of(self, slice: Slice) -> History | None:
        """The part that concerns the shard's own users."""
        terms = of_campaign(self._terms, slice.campaign) if self._terms else None
        path: str | None = of_campaign(self._history_path, slice.campaign)
        if not (terms and path and weigher_of(terms.policy)):
            return None
        parts = self._histories.setdefault(slice.campaign, {})
        if slice.shard not in parts:
            parts |= load_history_parts(path, terms, slice.shard, slice.shards)
        return parts.get(slice.shard)


def _delta_for(slice: Slice, delta: Delta) -> ShardDelta:
    return ShardDelta(
        campaign=slice.campaign,
        round=slice.round,
        shard=slice.shard,
        shards=slice.shards,
        delta=delta,
        facts=slice.facts,
        amendments=slice.amendments,
        signal=slice.signal,
    )
