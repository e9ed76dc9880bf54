"""Stage 2: the per-user ledger, in shards."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import msgspec
import numpy as np
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core.campaign.ledger import Delta, KeyedLedger
from oimp_core.campaign.messages import ShardDelta, Slice

from ..coders import WireCoder, use_wire_coder
from .state import Place, Turns, in_turn, mirrored

use_wire_coder(Slice, ShardDelta)


class Entry(msgspec.Struct, array_like=True):
    """Users whom a play reached. The ledger that they rebuild counts alike in whatever order a bag gives them."""

    play: int
    users: np.ndarray


class CountHapaxes(beam.PTransform):
    """Input: slices of closed rounds, in any order. Output: for each round and shard, what changed, as a few counts."""

    def expand(self, slices: beam.PCollection) -> beam.PCollection:
        return (
            slices
            | "KeyByShard" >> beam.Map(lambda s: (f"{s.campaign}/{s.shard}", s)).with_output_types(tuple[str, Slice])
            | "Count" >> beam.ParDo(CountHapaxesDoFn())
        )


class CountHapaxesDoFn(beam.DoFn):
    TURNS = ReadModifyWriteStateSpec("turns", WireCoder(Turns))
    EARLY = BagStateSpec("early", WireCoder(Slice))
    ENTRIES = BagStateSpec("entries", WireCoder(Entry))
    STAMP = ReadModifyWriteStateSpec("stamp", beam.coders.BytesCoder())

    def process(
        self,
        keyed: tuple[str, Slice],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        entries: Any = beam.DoFn.StateParam(ENTRIES),
        stamp: Any = beam.DoFn.StateParam(STAMP),
    ) -> Iterator[ShardDelta]:
        key, arrived = keyed
        for parts in in_turn(arrived, lambda s: Place(0, s.round, s.part, s.parts), turns, early):
            first, delta = parts[0], Delta()
            if first.spreads:
                with mirrored(("ledger", key), stamp, lambda: _ledger(entries.read())) as ledger:
                    for part in parts:
                        for play, users in sorted(part.spreads.items()):
                            if len(added := ledger.record(play, users, delta)):
                                entries.add(Entry(play, added))
            yield ShardDelta(
                campaign=first.campaign,
                round=first.round,
                shard=first.shard,
                shards=first.shards,
                delta=delta,
                facts=first.facts,
            )


def _ledger(entries: Iterable[Entry]) -> KeyedLedger:
    ledger = KeyedLedger()
    for entry in entries:
        ledger.record(entry.play, entry.users, Delta())
    return ledger
