"""A live source as a feed: first the journal, then whatever is new."""

import time
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial

from apache_beam.metrics import Metrics

from oimp_core.campaign.messages import Batch
from oimp_core.live.journal import Journal
from oimp_core.live.position import EndWatch
from oimp_core.live.reader import STOP, Reader
from oimp_core.live.settings import Settings

from .inlets import open_inlet

# By folder, not on the DoFn: a runner may hand successive bundles to different copies of it.
_readers: dict[str, Reader] = {}


class Extent(Enum):
    """How far a job reads."""

    TO_THE_END = auto()  # of the campaign
    UNTIL_IDLE = auto()  # or to the end, if that comes first
    PAST_THE_END = auto()  # until idle, for the rows that come late to a campaign that has ended
    CHANGES_ONLY = auto()


def close_reader(folder: str) -> None:
    if reader := _readers.pop(folder, None):
        reader.close()


@dataclass
class LiveFeed:
    folder: str
    settings: Settings
    extent: Extent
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
        if (reader and reader.finished) or (
            self.extent in (Extent.TO_THE_END, Extent.UNTIL_IDLE) and self._has_ended()
        ):
            close_reader(self.folder)
            return None
        if not wait:
            return []
        if not reader:
            inlet = None if self.extent == Extent.CHANGES_ONLY else partial(open_inlet, self.settings.source)
            until_idle = self.extent != Extent.TO_THE_END
            reader = _readers[self.folder] = Reader(self.folder, self.settings, number, inlet, until_idle)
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
