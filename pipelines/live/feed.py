"""A job's live sources as a feed: for each campaign its snapshot, its journal's tail, and then whatever is new."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field

import apache_beam as beam
from apache_beam.metrics import Metrics

from oimp_core import wire
from oimp_core.campaign.messages import Batch
from oimp_core.live.desk import Desk, Extent, LiveCampaign
from oimp_core.live.reader import Order

from .crews import ClusterCrew, Readers
from .inlets import Reader, Sources


class _Running:
    def __init__(self, feed: "LiveFeed", number: int) -> None:
        self.job, self.first = feed.job, number
        self.given: list[Batch] = []  # by the last read, from number `first` on
        self._crew = feed.readers.hire()
        self._orders = self._crew.outgoing if isinstance(self._crew, ClusterCrew) else []
        self._sources = sources = Sources(self._crew)
        self.desk = Desk(
            feed.campaigns, feed.extent, lambda each, intake: sources.open(each.folder, each.settings.source, intake)
        )

    def read_on(self, wait: bool) -> list[Batch]:
        desk, batches = self.desk, self.desk.replay()
        if wait:
            records, rejects = desk.records, desk.rejects
            batches += desk.read(is_wanted_back=lambda: bool(batches or self._orders))
            Metrics.counter("oimp", "records").inc(desk.records - records)
            Metrics.counter("oimp", "rejects").inc(desk.rejects - rejects)
            if desk.event_time_ms is not None:
                Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - desk.event_time_ms, 0))
        batches += [Batch(campaign="", number=0, order=wire.encode(order)) for order in self._orders]
        self.first, self.given = self.first + len(self.given), batches
        self._orders.clear()
        return self.given

    def close(self) -> None:
        self.desk.close()
        self._sources.close()
        if self._crew:
            self._crew.close()


# Not on the DoFn: a runner may hand successive bundles to different copies of it.
_running: dict[tuple[str, ...], _Running] = {}


@dataclass
class LiveFeed:
    """Needs no checkpoint: after a restart it sends batches again, and the stages drop the repeats."""

    campaigns: Sequence[LiveCampaign]
    extent: Extent
    readers: Readers = field(default_factory=Readers)
    partitions: int = 1
    job: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read(self, partition: int, number: int, wait: bool) -> list[Batch] | None:
        running = _running.get(self._key)
        if not running or running.job != self.job or not 0 <= number - running.first <= len(running.given):
            self.close()  # the job was restored from a checkpoint, or this step has moved between workers
            running = _running[self._key] = _Running(self, number)
        if unclaimed := running.given[number - running.first :]:
            return unclaimed
        if running.desk.is_over:
            self.close()
            return None
        try:
            return running.read_on(wait)
        except BaseException:
            self.close()  # what it holds in memory is ahead of the disk
            raise

    def close(self) -> None:
        if running := _running.pop(self._key, None):
            running.close()

    @property
    def _key(self) -> tuple[str, ...]:
        return tuple(campaign.folder for campaign in self.campaigns)


class CarryOutOrders(beam.PTransform):
    """Input: the feed's elements. Output: the elements that are not orders.

    The runner spreads the orders over its workers, and each one's hauls go to its spool.
    """

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        _ = (
            elements
            | "Orders" >> beam.FlatMap(lambda each: [each.order] if each.order else []).with_output_types(bytes)
            | "Spread" >> beam.Reshuffle()
            | "Read" >> beam.ParDo(_ReadFn())
        )
        return elements | "Batches" >> beam.Filter(lambda each: not each.order)


class _ReadFn(beam.DoFn):
    def setup(self) -> None:
        self._reader = Reader()

    def process(self, order: bytes) -> None:
        self._reader(wire.decode(order, Order))

    def teardown(self) -> None:
        self._reader.close()
