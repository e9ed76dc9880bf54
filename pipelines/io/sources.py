"""The live sources. No Beam here, so that a dry run and a reader's process need not wait for it."""

import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import wait
from functools import partial
from typing import TYPE_CHECKING, Any

from oimp_core import files
from oimp_core.config.endpoints import Address, Folder, Jetstream, Kafka, PubSub, Stdin
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.readers import (
    Dispatcher,
    FileTask,
    ReaderPool,
    ReadQueue,
    ReadRequest,
    ReadResult,
    Spool,
    results_of,
)
from oimp_core.intake.source import SourceReader, in_background
from oimp_core.sources.folder import FolderSource, FolderWatch
from oimp_core.sources.stdin import Pipe, StdinSource
from oimp_core.sources.tailer import file_blocks
from oimp_core.store.campaign import CampaignStore

from ..shared import StopSignal

if TYPE_CHECKING:
    from .jetstream_source import ConnectionPool
    from .kafka_source import TopicWatch

_CLOSE_SECONDS = 3  # a Kafka client can hang while its broker is down


class Reader:
    """Carries out read requests. It keeps its connections from one to the next."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or StopSignal()
        self._idle: dict[str, list[Any]] = {}  # consumers, by their brokers

    def results(self, request: ReadRequest) -> Iterator[ReadResult]:
        if isinstance(task := request.task, FileTask):
            yield from results_of(request, partial(file_blocks, task))
            return
        from .kafka import consumer
        from .kafka_source import kafka_blocks

        idle = self._idle.setdefault(task.brokers, [])
        client = idle.pop() if idle else consumer(task.brokers, "oimp-reader")
        try:
            yield from results_of(request, partial(kafka_blocks, client, task, self._stop))
        finally:
            idle.append(client)

    def __call__(self, request: ReadRequest) -> Iterator[None]:
        """Carries out a request in a reader's own process, and leaves the results in the spool."""
        Spool(request.spool).put(request, self.results(request))
        return iter(())

    def close(self) -> None:
        wait([in_background(client.close) for idle in self._idle.values() for client in idle], _CLOSE_SECONDS)
        self._idle = {}


class Sources:
    """Opens the sources of a job's campaigns, so that those with the same source share its reading."""

    def __init__(
        self,
        stop: threading.Event,
        pool: ReaderPool | None = None,
        supposed: Mapping[str, files.FileInfo] | None = None,
    ) -> None:
        """`supposed` files are read as if they were in the inbox."""
        self._stop, self._reader, self._supposed = stop, Reader(stop), supposed or {}
        self._dispatcher = Dispatcher(self._reader.results, pool)
        self._folders: dict[str, FolderWatch] = {}
        self._topics: dict[tuple[str, str], TopicWatch] = {}
        self._connections: dict[Address, ConnectionPool] = {}
        self._pipe: Pipe | None = None

    def open(self, store: CampaignStore, builder: BatchBuilder) -> SourceReader:
        match source := store.settings.source:
            case Folder():
                path = store.resolve(source.path)
                watch = self._folders.setdefault(path, FolderWatch(path, self._supposed))
                return FolderSource(
                    source.path, watch, ReadQueue(self._dispatcher, builder), is_own=files.is_below(path, store.path)
                )
            case Stdin():
                self._pipe = self._pipe or Pipe(0)
                return StdinSource(self._pipe, builder)
            case Kafka():
                from .kafka_source import KafkaSource, TopicWatch

                if (key := (source.brokers, source.topic)) not in self._topics or self._topics[key].has_given_up:
                    self._topics[key] = TopicWatch(*key, self._stop)
                return KafkaSource(self._topics[key], ReadQueue(self._dispatcher, builder))
            case PubSub():
                from .pubsub import SubscriptionSource

                return SubscriptionSource(source, builder)
            case Jetstream():
                from .jetstream_source import ConnectionPool, JetstreamSource

                address = Address.of(source.address)
                return JetstreamSource(self._connections.setdefault(address, ConnectionPool(address)), builder)

    def close(self) -> None:
        self._reader.close()
        wait([each for watch in self._topics.values() for each in watch.commits.values()], _CLOSE_SECONDS)
