"""The live sources. No Beam here, so that a dry run and a reader's process need not wait for it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import wait
from functools import partial
from typing import TYPE_CHECKING, Any

from oimp_core.files import Entry
from oimp_core.live.dispatch import Crew, Dispatcher, Line
from oimp_core.live.inbox import FolderWatch, Inbox
from oimp_core.live.inlet import Inlet, in_background
from oimp_core.live.intake import Intake
from oimp_core.live.jetstream_address import Address
from oimp_core.live.pipe import Pipe, PipeInlet
from oimp_core.live.reader import FileTask, Haul, Order, Spool, file_blocks, hauls_of
from oimp_core.live.settings import Folder, Jetstream, Kafka, PubSubSource, Source, Stdin, resolved

if TYPE_CHECKING:
    from .jetstream_inlet import Relay
    from .kafka_inlet import TopicWatch

_CLOSE_SECONDS = 3  # a Kafka client can hang while its broker is down


class Reader:
    """Carries orders out. It keeps its connections from one to the next."""

    def __init__(self) -> None:
        self._idle: dict[str, list[Any]] = {}  # consumers, by their brokers

    def hauls(self, order: Order) -> Iterator[Haul]:
        if isinstance(task := order.task, FileTask):
            yield from hauls_of(order, partial(file_blocks, task))
            return
        from .kafka import consumer
        from .kafka_ranges import kafka_blocks

        idle = self._idle.setdefault(task.brokers, [])
        client = idle.pop() if idle else consumer(task.brokers, "oimp-reader")
        try:
            yield from hauls_of(order, partial(kafka_blocks, client, task))
        finally:
            idle.append(client)

    def __call__(self, order: Order) -> Iterator[None]:
        """Carries out an order in a reader's own process, and leaves the results in the spool."""
        Spool(order.spool).put(order, self.hauls(order))
        return iter(())

    def close(self) -> None:
        wait([in_background(client.close) for idle in self._idle.values() for client in idle], _CLOSE_SECONDS)
        self._idle = {}


class Sources:
    """Opens the inlets of a job's campaigns, so that those with the same source share its reading."""

    def __init__(self, crew: Crew | None = None, supposed: Mapping[str, Entry] | None = None) -> None:
        """`supposed` files are read as if they were in the inbox."""
        self._reader, self._supposed = Reader(), supposed or {}
        self._dispatcher = Dispatcher(self._reader.hauls, crew)
        self._folders: dict[str, FolderWatch] = {}
        self._topics: dict[tuple[str, str], TopicWatch] = {}
        self._relays: dict[Address, Relay] = {}
        self._pipe: Pipe | None = None

    def open(self, folder: str, source: Source, intake: Intake) -> Inlet:
        match source:
            case Folder():
                path = resolved(source.path, folder)
                watch = self._folders.setdefault(path, FolderWatch(path, self._supposed))
                return Inbox(source.path, watch, Line(self._dispatcher, intake), is_own=path.startswith(f"{folder}/"))
            case Stdin():
                self._pipe = self._pipe or Pipe(0)
                return PipeInlet(self._pipe, intake)
            case Kafka():
                from .kafka_inlet import KafkaInlet, TopicWatch

                if (key := (source.brokers, source.topic)) not in self._topics or self._topics[key].has_given_up:
                    self._topics[key] = TopicWatch(*key)
                return KafkaInlet(self._topics[key], Line(self._dispatcher, intake))
            case PubSubSource():
                from .pubsub import PubSubInlet

                return PubSubInlet(source, intake)
            case Jetstream():
                from .jetstream_inlet import JetstreamInlet, Relay

                address = Address.of(source.address)
                return JetstreamInlet(self._relays.setdefault(address, Relay(address)), intake)

    def close(self) -> None:
        self._reader.close()
        wait([each for watch in self._topics.values() for each in watch.closing], _CLOSE_SECONDS)
