"""Stage 2: the per-user ledger, in shards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
import numpy as np
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core import files, wire
from oimp_core.campaign.history import History, history_for
from oimp_core.campaign.ledger import Delta, KeyedLedger
from oimp_core.campaign.messages import ShardDelta, Slice
from oimp_core.campaign.terms import Terms
from oimp_core.logs.cascades import Cascades
from oimp_core.policies import weigher_of

from ..coders import WireCoder, use_wire_coder
from .state import Place, Turns, in_turn, mirrored

use_wire_coder(Slice, ShardDelta)


class Entry(msgspec.Struct, array_like=True):
    """Users whom a play reached. The ledger that they rebuild counts alike in whatever order a bag gives them."""

    play: int
    users: np.ndarray


@dataclass
class CountHapaxes(beam.PTransform):
    """Input: slices of closed rounds, in any order. Output: for each round and shard, what changed, as a few counts.

    For a policy that uses history, give the terms, and the path of the roster's old cascades.
    """

    terms: Terms | None = None
    history: str | None = None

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

    def __init__(self, terms: Terms | None, history: str | None) -> None:
        self._terms, self._history_path = terms, history

    def setup(self) -> None:
        self._history = None
        if self._terms and self._history_path and weigher_of(self._terms.policy):
            self._history = history_for(self._terms, wire.decode(files.read(self._history_path), list[Cascades]))

    def process(
        self,
        keyed: tuple[str, Slice],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        entries: Any = beam.DoFn.StateParam(ENTRIES),
        stamp: Any = beam.DoFn.StateParam(STAMP),
    ) -> Iterator[ShardDelta]:
        key, arrived = keyed
        for parts in in_turn(arrived, lambda s: Place(0, s.turn, s.part, s.parts), turns, early):
            first, delta = parts[0], Delta()
            if self._history and first.turn == first.shard == 0:
                delta.add_prior(self._history.total())
            if first.spreads:
                with mirrored(("ledger", key), stamp, lambda: _ledger(entries.read(), self._history)) as ledger:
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
                amendments=first.amendments,
            )


def _ledger(entries: Iterable[Entry], history: History | None) -> KeyedLedger:
    ledger = KeyedLedger(history)
    for entry in entries:
        ledger.record(entry.play, entry.users, Delta())
    return ledger
