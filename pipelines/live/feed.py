"""A job's live sources as a feed, and its readers: children on this machine, or a step of the graph on a cluster."""

import atexit
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import apache_beam as beam
from apache_beam.metrics import Metrics

from oimp_core import files, wire
from oimp_core.campaign.messages import Batch
from oimp_core.intake.readers import ReadRequest, Spool
from oimp_core.intake.supervisor import RunMode, Supervisor
from oimp_core.store.campaign import CampaignStore

from ..batch.child import Child
from ..io.sources import Reader, Sources
from ..shared import StopSignal

PATIENCE_SECONDS = 60  # for a cluster's reader to bring a block


@dataclass(frozen=True)
class Readers:
    """How many readers a job has, and when it uses them."""

    count: int = 1
    take_all: bool = False  # if False, the readers get work only when there is a backlog
    scratch: str | None = None  # a folder that a cluster's workers share; None on one machine

    def start(self) -> "LocalPool | ClusterPool | None":
        if self.count == 1:
            return None
        return ClusterPool(self) if self.scratch else LocalPool(self)


class LocalPool:
    def __init__(self, readers: Readers) -> None:
        self.size, self.takes_all = readers.count, readers.take_all
        self.spool = Spool(f"{tempfile.gettempdir()}/oimp-readers-{uuid.uuid4().hex}")
        self._threads, self._own = ThreadPoolExecutor(self.size), threading.local()
        self._children: list[Child[None]] = []
        self._failed: set[str] = set()
        self._is_closed = False

    def send(self, request: ReadRequest) -> None:
        os.makedirs(self.spool.folder, 0o700, exist_ok=True)

        def note_failure(done: Future[None]) -> None:
            if not done.cancelled() and done.exception():
                self._failed.add(request.id)

        self._threads.submit(self._carry_out, request).add_done_callback(note_failure)

    def has_lost(self, request: ReadRequest, waited_seconds: float) -> bool:
        return request.id in self._failed

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for child in self._children:
            child.kill()
        self._threads.shutdown()
        for child in self._children:
            child.close()
        shutil.rmtree(self.spool.folder, ignore_errors=True)

    def _carry_out(self, request: ReadRequest) -> None:
        child, self._own.child = getattr(self._own, "child", None), None  # one that fails is not used again
        if not child:
            self._children.append(child := Child(_ChildReader()))
        if not self._is_closed:
            list(child(request))
        self._own.child = child


class _ChildReader(Reader):
    """Removes the spool at exit. A child exits by itself only if its parent was killed and so cannot clean up."""

    _is_registered = False

    def __call__(self, request: ReadRequest) -> Iterator[None]:
        if not self._is_registered:
            self._is_registered = bool(atexit.register(shutil.rmtree, request.spool, ignore_errors=True))
        return super().__call__(request)


class ClusterPool:
    """Its requests leave the source as elements. A graph has no cycles, so the results come back through a folder."""

    def __init__(self, readers: Readers) -> None:
        assert readers.scratch
        self.size, self.takes_all = readers.count, readers.take_all
        files.remove(readers.scratch)  # what the job left before a restart
        self.spool = Spool(readers.scratch)
        self.outgoing: list[ReadRequest] = []

    def send(self, request: ReadRequest) -> None:
        self.outgoing.append(request)

    def has_lost(self, request: ReadRequest, waited_seconds: float) -> bool:
        return waited_seconds > PATIENCE_SECONDS

    def close(self) -> None:
        files.remove(self.spool.folder)


class _Running:
    def __init__(self, feed: "LiveFeed", number: int) -> None:
        self.job, self.first = feed.job, number
        self.given: list[Batch] = []  # by the last read, from number `first` on
        self._pool = feed.readers.start()
        self._requests = self._pool.outgoing if isinstance(self._pool, ClusterPool) else []
        self._sources = Sources(feed.stop, self._pool)
        self.supervisor = Supervisor(feed.campaigns, feed.mode, self._sources.open, feed.stop)

    def read_on(self, wait: bool) -> list[Batch]:
        supervisor, batches = self.supervisor, self.supervisor.replay()
        if wait:
            records, rejects = supervisor.records, supervisor.rejects
            batches += supervisor.read(is_wanted_back=lambda: bool(batches or self._requests))
            Metrics.counter("oimp", "records").inc(supervisor.records - records)
            Metrics.counter("oimp", "rejects").inc(supervisor.rejects - rejects)
            if supervisor.event_time_ms is not None:
                Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - supervisor.event_time_ms, 0))
        batches += [Batch(campaign="", number=0, order=wire.encode(request)) for request in self._requests]
        self.first, self.given = self.first + len(self.given), batches
        self._requests.clear()
        return self.given

    def close(self) -> None:
        self.supervisor.close()
        self._sources.close()
        if self._pool:
            self._pool.close()


# Not on the DoFn: a runner may hand successive bundles to different copies of it.
_running: dict[tuple[str, ...], _Running] = {}


@dataclass
class LiveFeed:
    """Needs no checkpoint: after a restart it sends batches again, and the stages drop the repeats."""

    campaigns: dict[str, CampaignStore]  # by the key of their state in the graph
    mode: RunMode
    stop: StopSignal = field(default_factory=StopSignal)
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
        if running.supervisor.is_over:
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
        return tuple(store.path for store in self.campaigns.values())


class RunReadRequests(beam.PTransform):
    """Input: the feed's elements. Output: the elements that are not read requests.

    The runner spreads the requests over its workers, and each one's results go to its spool.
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

    def process(self, request: bytes) -> None:
        self._reader(wire.decode(request, ReadRequest))

    def teardown(self) -> None:
        self._reader.close()
