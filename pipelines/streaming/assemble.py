"""Stage 1: events into plays and rounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
import msgspec
import numpy as np
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core.campaign.held import Parcel
from oimp_core.campaign.in_memory import Assembly
from oimp_core.campaign.messages import Batch, Signal, Slice
from oimp_core.campaign.rounds import PostBook, PostEntry, Rounds, RoundsState
from oimp_core.campaign.terms import Schedule, Terms
from oimp_core.errors import InputError
from oimp_core.store.parts import Snapshot, write_part

from ..coders import WireCoder, use_wire_coder
from .barrier import Barrier, Place, Turns
from .state import mirrored, of_campaign, refill

use_wire_coder(Batch, Slice)


@dataclass
class AssembleRounds(beam.PTransform):
    """Input: a source's batches, in any order. Output: each closed round's users, in slices for the shards."""

    terms: Terms | dict[str, Terms]
    schedule: Schedule | dict[str, Schedule] = field(default_factory=Schedule)
    shards: int | dict[str, int] = 8

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        if isinstance(self.shards, int) and self.shards < 1:
            raise InputError(f"shards is {self.shards}. Give 1 or more.")
        return (
            batches
            | "KeyByCampaign" >> beam.Map(lambda batch: (batch.campaign, batch)).with_output_types(tuple[str, Batch])
            | "Assemble" >> beam.ParDo(AssembleRoundsDoFn(self.terms, self.schedule, self.shards))
        )


class AssembleRoundsDoFn(beam.DoFn):
    TURNS = ReadModifyWriteStateSpec("turns", WireCoder(Turns))
    EARLY = BagStateSpec("early", WireCoder(Batch))
    PROGRESS = ReadModifyWriteStateSpec("progress", WireCoder(RoundsState))
    HELD = BagStateSpec("held", WireCoder(Parcel))
    POSTS = BagStateSpec("posts", WireCoder(PostEntry))
    ORDERS = BagStateSpec("orders", WireCoder(np.ndarray))
    STAMP = ReadModifyWriteStateSpec("stamp", beam.coders.BytesCoder())

    def __init__(
        self, terms: Terms | dict[str, Terms], schedule: Schedule | dict[str, Schedule], shards: int | dict[str, int]
    ) -> None:
        self._terms, self._schedule, self._shards = terms, schedule, shards

    def process(
        self,
        keyed: tuple[str, Batch],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        progress: Any = beam.DoFn.StateParam(PROGRESS),
        held: Any = beam.DoFn.StateParam(HELD),
        posts: Any = beam.DoFn.StateParam(POSTS),
        orders: Any = beam.DoFn.StateParam(ORDERS),
        stamp: Any = beam.DoFn.StateParam(STAMP),
    ) -> Iterator[Slice]:
        campaign, arrived = keyed
        terms, schedule = of_campaign(self._terms, campaign), of_campaign(self._schedule, campaign)
        rounds, shards = Rounds(terms, schedule, progress.read() or RoundsState()), of_campaign(self._shards, campaign)
        barrier = Barrier[Batch](lambda batch: Place(batch.partition, batch.number), turns, early)
        ready = [] if arrived.signal else barrier.admit(arrived)
        match arrived.signal:
            case Signal("save", str(folder), batches) as signal if barrier.passed == batches:
                bags = (list(bag.read()) for bag in (held, posts, orders))
                write_part(Snapshot(folder).rounds_path, Assembly(rounds.state, *bags))
                yield from _to_all_shards(msgspec.structs.replace(signal, turns=rounds.state.turns), campaign, shards)
            case Signal("resume", folder, batches) as signal:
                if folder and barrier.passed < batches:
                    saved = Snapshot(folder).assembly()
                    rounds.state, ready = saved.progress, barrier.skip_to(batches)
                    progress.write(saved.progress)
                    refill(held, saved.held)
                    refill(posts, saved.posts)
                    refill(orders, saved.orders)
                    stamp.clear()
                yield from _to_all_shards(signal, campaign, shards)

        @contextmanager
        def opened_book() -> Iterator[PostBook]:
            with mirrored(("posts", campaign), stamp, lambda: PostBook.of(posts.read(), orders.read())) as book:
                yield book
                for rows in book.orders.pop_changed():
                    orders.add(rows)

        for [batch] in ready:
            if batch.orders is not None:
                with opened_book() as book:
                    rounds.take_orders(batch, book)
            parcels = rounds.take(batch)
            last = rounds.last_complete(batch.partitions)
            if last > rounds.state.closed or rounds.crowded:
                parcels += held.read()
                held.clear()
                with opened_book() as book:
                    for round in rounds.close(parcels, book, last):
                        for entry in round.new_posts:
                            posts.add(entry)
                        yield from round.slices(campaign, shards)
            for amendment in rounds.amend(batch):
                yield from amendment.slices(campaign, shards)
            for parcel in parcels:
                held.add(parcel)
            progress.write(rounds.state)


def _to_all_shards(signal: Signal, campaign: str, shards: int) -> Iterator[Slice]:
    for shard in range(shards):
        yield Slice(campaign=campaign, round=0, shard=shard, shards=shards, part=0, parts=1, spreads={}, signal=signal)
