"""A closed loop on logged cascades: the source reads each decision from the sink's folder, and answers it."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

import apache_beam as beam

from oimp_core import files, wire
from oimp_core.campaign.messages import Batch
from oimp_core.campaign.records import Decision, Outcome
from oimp_core.campaign.terms import Schedule, Terms
from oimp_core.errors import InputError, excerpt
from oimp_core.logs.cascades import Cascades
from oimp_core.simulation.replay import answer
from oimp_core.store.records import RecordFolder

from ..runners import Runner
from .assemble import AssembleRounds
from .decide import ChooseSeeds
from .hapaxes import CountHapaxes
from .sink import WriteRecords
from .source import ReadFeed

WORLD = "cascades.bin"
_PATIENCE_SECONDS = 600


def replay(
    cascades: Sequence[Cascades],
    terms: Terms,
    out: str | os.PathLike[str],
    *,
    shards: int = 8,
    beam_args: Sequence[str] = (),
) -> list[Outcome]:
    """Run one campaign through the streaming graph, and write its records and `rounds.csv` to the new folder `out`.

    The cascades are both what the plays draw from and the history that a policy may use.
    """
    source = ReplaySource(cascades, terms, out)

    def build(pipeline: beam.Pipeline) -> None:
        _ = (
            pipeline
            | "Source" >> source
            | "AssembleRounds" >> AssembleRounds(terms, shards=shards)
            | "CountHapaxes" >> CountHapaxes(terms, source.history)
            | "ChooseSeeds" >> ChooseSeeds(terms)
            | "WriteRecords" >> WriteRecords(out, durable=False)  # a replay can be run again
        )

    folder = RecordFolder(files.absolute(out))
    Runner(beam_args).for_streaming(endless=False).run(build)
    files.remove(source.history)
    folder.write_table(records := folder.every())
    return [record for record in records if isinstance(record, Outcome)]


class ReplaySource(beam.PTransform):
    """Output: batches that answer the decisions which `WriteRecords` puts in `folder`, until the campaign ends.

    The cascades reach the workers through a file in that folder, since a job's graph must stay small. Its path
    is `history`, for `CountHapaxes`.
    """

    def __init__(self, cascades: Sequence[Cascades], terms: Terms, folder: str | os.PathLike[str]) -> None:
        records = RecordFolder(files.absolute(folder))
        if terms.rounds is None and terms.budget is None:
            raise InputError("a replay must end. Give the terms a number of rounds, or a budget.")
        for influencer in set(terms.roster) - {each.author for each in cascades if len(each.posts)}:
            raise InputError(f"{excerpt(influencer)} is on the roster, but has no cascade to replay.")
        if records.last_round(Decision) or records.last_round(Outcome):
            raise InputError(f"{folder} holds a campaign's records already. Give a new folder.")
        self.history = f"{records.path}/{WORLD}"
        files.write(self.history, wire.encode(list(cascades)))
        self._feed = _ReplayFeed(terms, records)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | "Feed" >> ReadFeed(self._feed)


@dataclass
class _ReplayFeed:
    """Batch r answers decision r. It needs no state, since a decision says how often each seed has played."""

    terms: Terms
    records: RecordFolder
    partitions: int = 1
    _world: dict[str, Cascades] | None = None
    _waiting_since: float | None = None

    def read(self, partition: int, number: int, wait: bool) -> list[Batch] | None:
        if number == 0:
            return [Batch(campaign=self.terms.name, number=0)]
        if decision := self.records.get(Decision, number):
            if self._world is None:
                stored = wire.decode(files.read(f"{self.records.path}/{WORLD}"), list[Cascades])
                self._world = {each.author: each for each in stored}
            self._waiting_since = None
            return [answer(decision, self._world, self.terms, Schedule())]
        if (outcome := self.records.get(Outcome, number - 1)) and outcome.ended:
            return None
        self._waiting_since = self._waiting_since or time.monotonic()
        if (waited := time.monotonic() - self._waiting_since) > _PATIENCE_SECONDS:
            raise InputError(f"no decision {number} came to {self.records.path}. Is WriteRecords writing there?")
        time.sleep(min(waited / 10, 0.1) if wait else 0)
        return []
