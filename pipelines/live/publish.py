"""Further sinks. Each gets the record as the campaign's folder holds it, so all tell the same story."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import apache_beam as beam

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder, number_of
from oimp_core.campaign.records import Amendment, Outcome, Record, Step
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


def is_published(folder: str, sinks: list[Sink], round: int) -> bool:
    """Whether every sink has the round's outcome, if it takes outcomes."""
    copies = [
        RecordFolder(resolved(s.path, folder)).path_of(Outcome, round) for s in sinks if isinstance(s, FolderSink)
    ]
    topics = [sink.outcomes_topic for sink in sinks if not isinstance(sink, FolderSink) and sink.outcomes_topic]
    return all(map(files.exists, copies + [receipt_path(folder, topic, Outcome, round) for topic in topics]))


@dataclass
class PublishRecords(beam.PTransform):
    """Input and output: steps that `WriteRecords` has written to `folder`. A record goes to each sink once.

    It stops at a record that the folder holds in another form than the journal gives it.
    """

    folder: str
    sinks: list[Sink]

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Publish" >> beam.ParDo(_PublishFn(self.folder, self.sinks))


class _PublishFn(beam.DoFn):
    def __init__(self, folder: str, sinks: list[Sink]) -> None:
        self._records, self._sinks = RecordFolder(folder), sinks

    def setup(self) -> None:
        self._publishers: dict[str, Publisher] = {}

    def process(self, step: Step) -> Iterator[Step]:
        for record in step.records:
            self._records.confirm(record)
            for sink in self._sinks:
                self._send(sink, record)
        yield step

    def _send(self, sink: Sink, record: Record) -> None:
        folder, kind, number = self._records.path, type(record), number_of(record)
        if isinstance(sink, FolderSink):
            if not files.exists(copy := RecordFolder(resolved(sink.path, folder)).path_of(kind, number)):
                files.write(copy, files.read(self._records.path_of(kind, number)), replace=False, durable=True)
            return
        # What settles the bookings after the end asks no one, and so is no news for a topic of decisions.
        if not (topic := topic_for(sink, kind)) or (isinstance(record, Amendment) and not record.change):
            return
        receipt = receipt_path(folder, topic, kind, number)
        if files.exists(receipt):
            return
        is_first = topic not in self._publishers
        if is_first:
            self._publishers[topic] = open_publisher(sink, topic)
        # Only the first one can have gone out, without its receipt, just before a crash.
        if not (is_first and self._publishers[topic].holds(record.id)):
            self._publishers[topic].publish(record.id, self._records.message(record))
        files.write(receipt, b"", durable=True)
