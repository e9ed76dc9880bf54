"""Stage 1: events into plays and rounds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from oimp_core.campaign.held import Parcel
from oimp_core.campaign.messages import Batch, Slice
from oimp_core.campaign.rounds import PostBook, PostEntry, Rounds, RoundsState
from oimp_core.campaign.terms import Schedule, Terms
from oimp_core.errors import InputError

from ..coders import WireCoder, use_wire_coder
from .state import Place, Turns, in_turn, mirrored

use_wire_coder(Batch, Slice)


@dataclass
class AssembleRounds(beam.PTransform):
    """Input: a source's batches, in any order. Output: each closed round's users, in slices for the shards."""

    terms: Terms
    schedule: Schedule = field(default_factory=Schedule)
    shards: int = 8

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        if self.shards < 1:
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
    STAMP = ReadModifyWriteStateSpec("stamp", beam.coders.BytesCoder())

    def __init__(self, terms: Terms, schedule: Schedule, shards: int) -> None:
        self._terms, self._schedule, self._shards = terms, schedule, shards

    def process(
        self,
        keyed: tuple[str, Batch],
        turns: Any = beam.DoFn.StateParam(TURNS),
        early: Any = beam.DoFn.StateParam(EARLY),
        progress: Any = beam.DoFn.StateParam(PROGRESS),
        held: Any = beam.DoFn.StateParam(HELD),
        posts: Any = beam.DoFn.StateParam(POSTS),
        stamp: Any = beam.DoFn.StateParam(STAMP),
    ) -> Iterator[Slice]:
        campaign, arrived = keyed
        rounds = Rounds(self._terms, self._schedule, progress.read() or RoundsState())
        for [batch] in in_turn(arrived, lambda batch: Place(batch.partition, batch.number), turns, early):
            parcels = rounds.take(batch)
            last = rounds.last_complete(batch.partitions)
            if last > rounds.state.closed or rounds.crowded:
                parcels += held.read()
                held.clear()
                with mirrored(("posts", campaign), stamp, lambda: _book(posts.read())) as book:
                    for round in rounds.close(parcels, book, last):
                        for entry in round.new_posts:
                            posts.add(entry)
                        yield from round.slices(campaign, self._shards)
            for amendment in rounds.amend(batch):
                yield from amendment.slices(campaign, self._shards)
            for parcel in parcels:
                held.add(parcel)
            progress.write(rounds.state)


def _book(entries: Iterable[PostEntry]) -> PostBook:
    book = PostBook()
    for entry in entries:
        book.add(entry)
    return book
