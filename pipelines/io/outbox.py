"""A campaign's further sinks. Each gets the record as stored in the campaign's folder, so that all copies agree."""

import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Protocol

import orjson

from oimp_core import files
from oimp_core.campaign.records import Amendment, Record, in_order, record_name
from oimp_core.config.endpoints import FolderSink, KafkaSink, Sink, TopicSink, topic_for
from oimp_core.intake.source import in_background
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.records import Receipts, RecordFolder


class Publisher(Protocol):
    def holds(self, id: str) -> bool: ...
    def publish(self, id: str, content: bytes) -> None: ...


def open_publisher(sink: TopicSink, topic: str, stop: threading.Event) -> Publisher:
    if isinstance(sink, KafkaSink):
        from .kafka import KafkaPublisher

        return KafkaPublisher(sink.brokers, topic, stop)
    from .pubsub import PubSubPublisher

    return PubSubPublisher(topic, stop)


def _brokers(sink: TopicSink) -> str:
    return sink.brokers if isinstance(sink, KafkaSink) else ""


class Outbox:
    """Sends each record once, in order, from a thread: a sink that is down must not hold up other campaigns."""

    def __init__(self, store: CampaignStore, stop: threading.Event) -> None:
        self._store, self._stop, self.sinks = store, stop, store.settings.sink
        self._receipts: dict[str, dict[str, str]] = {}  # their folders, by topic and by brokers
        self._publishers: dict[tuple[str, str], Publisher] = {}
        self._waiting: deque[Record] = deque()
        self._has_caught_up = False
        self._lock, self._is_sending = threading.Lock(), False
        self._sending: Future[None] | None = None

    def send(self, records: list[Record]) -> Future[None]:
        """The future is done once the sinks have these records and all earlier ones. After a failure, call again."""
        with self._lock:
            self._waiting += records
            if not (self._sending and self._is_sending):
                self._is_sending, self._sending = True, in_background(self._send_all)
            return self._sending

    def unsent(self, records: Iterable[Record], *, claim: bool = False) -> list[Record]:
        """Those that some sink lacks."""
        sinks: dict[str, list[TopicSink]] = {}
        for sink in (each for each in self.sinks if not isinstance(each, FolderSink)):
            for topic in filter(None, {sink.topic, sink.outcomes_topic}):
                sinks.setdefault(topic, []).append(sink)
        for topic, same in sinks.items():
            # Only the topics can tell to which of several sinks the receipts of an earlier release belong.
            if claim and len(same) > 1 and (last := self._store.receipts.last_unclaimed(topic)):
                id = (record := self._store.records.get(*last)) and record.id
                same.sort(key=lambda sink: not (id and open_publisher(sink, topic, self._stop).holds(id)))
            self._receipts[topic] = self._store.receipts.folders(topic, list(map(_brokers, same)), claim=claim)
        return [record for record in records if any(self._missing_proof(sink, record) for sink in self.sinks)]

    def _send_all(self) -> None:
        try:
            if not self._has_caught_up:  # with what an earlier job left unsent
                self._waiting.extendleft(reversed(self.unsent(in_order(self._store.records.every()), claim=True)))
                self._has_caught_up = True
            while record := self._next():
                for sink in self.sinks:
                    self._send(sink, record)
                self._waiting.popleft()
        except BaseException:
            self._publishers, self._is_sending = {}, False
            raise

    def _next(self) -> Record | None:
        with self._lock:
            self._is_sending = bool(self._waiting)
            return self._waiting[0] if self._waiting else None

    def _missing_proof(self, sink: Sink, record: Record) -> str | None:
        """The path of the copy or receipt to write once the sink has the record. None if there is nothing to send."""
        if isinstance(sink, FolderSink):
            proof = RecordFolder(self._store.resolve(sink.path)).path_of(*record_name(record))
        # An amendment that only settles bookings after the end books no one, so topics do not get it.
        elif not (topic := topic_for(sink, type(record))) or (isinstance(record, Amendment) and not record.change):
            return None
        else:
            proof = f"{self._receipts[topic][_brokers(sink)]}/{Receipts.file_name(record_name(record))}"
        return None if files.exists(proof) else proof

    def _send(self, sink: Sink, record: Record) -> None:
        if not (proof := self._missing_proof(sink, record)):
            return
        content = files.read(self._store.records.path_of(*record_name(record)))
        if isinstance(sink, FolderSink):
            files.write(proof, content, replace=False, durable=True)
            return
        topic = topic_for(sink, type(record))
        assert topic
        if is_first := (key := (_brokers(sink), topic)) not in self._publishers:
            self._publishers[key] = open_publisher(sink, topic, self._stop)
        # Only the first record can have been sent just before a crash, with its receipt still unwritten.
        if not (is_first and self._publishers[key].holds(record.id)):
            self._publishers[key].publish(record.id, orjson.dumps(orjson.loads(content)))
        files.write(proof, b"", durable=True)
