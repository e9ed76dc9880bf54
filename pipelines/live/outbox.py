"""A campaign's further sinks. Each gets the record as stored in the campaign's folder, so that all copies agree."""

import threading
from collections import deque
from concurrent.futures import Future
from typing import Protocol

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder, number_of
from oimp_core.campaign.records import Amendment, Record
from oimp_core.live.inlet import in_background
from oimp_core.live.position import in_order
from oimp_core.live.receipts import receipt_path, topic_for
from oimp_core.live.settings import FolderSink, KafkaSink, PubSubSink, Sink, resolved


class Publisher(Protocol):
    def holds(self, id: str) -> bool: ...
    def publish(self, id: str, content: bytes) -> None: ...


def open_publisher(sink: KafkaSink | PubSubSink, topic: str) -> Publisher:
    if isinstance(sink, KafkaSink):
        from .kafka import KafkaPublisher

        return KafkaPublisher(sink.brokers, topic)
    from .pubsub import PubSubPublisher

    return PubSubPublisher(topic)


def unsent(folder: str, sinks: list[Sink]) -> list[Record]:
    """The folder's records that some sink lacks, in the order in which they were issued."""
    found = RecordFolder(folder).every() if sinks else []
    return [record for record in in_order(found) if any(_missing_proof(folder, sink, record) for sink in sinks)]


def _missing_proof(folder: str, sink: Sink, record: Record) -> str | None:
    """The path of the copy or receipt to write once the sink has the record. None if there is nothing to send."""
    kind, number = type(record), number_of(record)
    if isinstance(sink, FolderSink):
        proof = RecordFolder(resolved(sink.path, folder)).path_of(kind, number)
    # An amendment that only settles bookings after the end books no one, so topics do not get it.
    elif not (topic := topic_for(sink, kind)) or (isinstance(record, Amendment) and not record.change):
        return None
    else:
        proof = receipt_path(folder, topic, kind, number)
    return None if files.exists(proof) else proof


class Outbox:
    """Sends each record once, in order, from a thread: a sink that is down must not hold up other campaigns."""

    def __init__(self, folder: str, sinks: list[Sink]) -> None:
        self._records, self.sinks = RecordFolder(folder), sinks
        self._publishers: dict[str, Publisher] = {}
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

    def _send_all(self) -> None:
        try:
            if not self._has_caught_up:  # with what an earlier job left unsent
                self._waiting.extendleft(reversed(unsent(self._records.path, self.sinks)))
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

    def _send(self, sink: Sink, record: Record) -> None:
        if not (proof := _missing_proof(self._records.path, sink, record)):
            return
        if isinstance(sink, FolderSink):
            content = files.read(self._records.path_of(type(record), number_of(record)))
            files.write(proof, content, replace=False, durable=True)
            return
        topic = topic_for(sink, type(record))
        assert topic
        is_first = topic not in self._publishers
        if is_first:
            self._publishers[topic] = open_publisher(sink, topic)
        # Only the first record can have been sent just before a crash, with its receipt still unwritten.
        if not (is_first and self._publishers[topic].holds(record.id)):
            self._publishers[topic].publish(record.id, self._records.message(record))
        files.write(proof, b"", durable=True)
