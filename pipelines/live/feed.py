"""A live source as a feed: first the journal, then whatever is new."""

import time
from dataclasses import dataclass
from functools import cached_property, partial

from apache_beam.metrics import Metrics

from oimp_core import files
from oimp_core.campaign.folder import EndWatch
from oimp_core.campaign.messages import Batch
from oimp_core.live.inbox import Inbox
from oimp_core.live.intake import Intake
from oimp_core.live.journal import Journal
from oimp_core.live.pipe import Pipe
from oimp_core.live.reader import STOP, Inlet, Reader
from oimp_core.live.settings import Folder, Kafka, PubSubSource, Settings, Source, Stdin

# By folder, not on the DoFn: a runner may hand successive bundles to different copies of it.
_readers: dict[str, Reader] = {}


def resolved(path: str, folder: str) -> str:
    """A path in campaign.toml is relative to the campaign's folder."""
    return files.absolute(path if files.is_url(path) or path.startswith("/") else f"{folder}/{path}")


def open_inlet(source: Source, intake: Intake) -> Inlet:
    match source:
        case Folder():
            return Inbox(resolved(source.path, intake.folder), intake)
        case Stdin():
            return Pipe(0, intake)
        case Kafka():
            from .kafka import KafkaInlet

            return KafkaInlet(source, intake)
        case PubSubSource():
            from .pubsub import PubSubInlet

            return PubSubInlet(source, intake)


def close_reader(folder: str) -> None:
    if reader := _readers.pop(folder, None):
        reader.close()


@dataclass
class LiveFeed:
    folder: str
    settings: Settings
    until_idle: bool = False
    partitions: int = 1

    def read(self, partition: int, number: int, wait: bool) -> list[Batch] | None:
        reader = _readers.get(self.folder)
        if reader and (reader.overtaken or reader.intake.state.batches != number):  # restored from a checkpoint
            close_reader(self.folder)
            reader = None
        if not reader:
            if STOP.is_set():
                return None
            if batch := Journal(self.folder).get(number):
                return [batch]
        if (reader and reader.finished) or self._has_ended():
            close_reader(self.folder)
            return None
        if not wait:
            return []
        if not reader:
            inlet = partial(open_inlet, self.settings.source)
            reader = _readers[self.folder] = Reader(self.folder, self.settings, number, inlet, self.until_idle)
        try:
            return self._read_on(reader)
        except BaseException:
            close_reader(self.folder)  # what it holds in memory is ahead of the disk
            raise

    def _read_on(self, reader: Reader) -> list[Batch]:
        state = reader.intake.state
        before = state.summary
        batch = reader.next_batch()
        Metrics.counter("oimp", "records").inc(state.summary.records - before.records)
        Metrics.counter("oimp", "rejects").inc(state.summary.rejected - before.rejected)
        Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - state.clock.time_ms, 0))
        return [batch] if batch else []

    @cached_property
    def _has_ended(self) -> EndWatch:
        return EndWatch(self.folder)
