"""Further sinks. Each gets the record as the campaign's folder holds it, so all tell the same story."""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import blake2b
from typing import Protocol

import apache_beam as beam
import msgspec

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Decision, Outcome, Step
from oimp_core.live.settings import FolderSink, KafkaSink, PubSubSink, Sink

from .feed import resolved


class Publisher(Protocol):
    def holds(self, id: str) -> bool: ...
    def publish(self, id: str, content: bytes) -> None: ...


def open_publisher(sink: KafkaSink | PubSubSink, topic: str) -> Publisher:
    if isinstance(sink, KafkaSink):
        from .kafka import KafkaPublisher

        return KafkaPublisher(sink.brokers, topic)
    from .pubsub import PubSubPublisher

    return PubSubPublisher(topic)


def _receipt(folder: str, topic: str, kind: type, round: int) -> str:
    place = blake2b(topic.encode(), digest_size=8).hexdigest()
    return f"{folder}/state/published/{place}/{kind.__name__.lower()}-{round:06}"


def is_published(folder: str, sinks: list[Sink], round: int) -> bool:
    """Whether every sink has the round's outcome, if it takes outcomes."""
    copies = [
        RecordFolder(resolved(s.path, folder)).path_of(Outcome, round) for s in sinks if isinstance(s, FolderSink)
    ]
    topics = [sink.outcomes_topic for sink in sinks if not isinstance(sink, FolderSink) and sink.outcomes_topic]
    return all(map(files.exists, copies + [_receipt(folder, topic, Outcome, round) for topic in topics]))


@dataclass
class PublishRecords(beam.PTransform):
    """Input and output: steps that `WriteRecords` has written to `folder`. A record goes to each sink once."""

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
        for sink in self._sinks:
            if step.outcome:
                self._send(sink, Outcome, step.outcome.round)
            if step.decision:
                self._send(sink, Decision, step.decision.round)
        yield step

    def _send(self, sink: Sink, kind: type[Decision] | type[Outcome], round: int) -> None:
        folder = self._records.path
        record = self._records.get(kind, round)  # type: ignore[type-var]
        assert isinstance(record, Decision | Outcome)
        if isinstance(sink, FolderSink):
            return RecordFolder(resolved(sink.path, folder)).issue(record, durable=True)  # type: ignore[type-var]
        if not (topic := sink.topic if kind is Decision else sink.outcomes_topic):
            return
        receipt = _receipt(folder, topic, kind, round)
        if files.exists(receipt):
            return
        is_first = topic not in self._publishers
        if is_first:
            self._publishers[topic] = open_publisher(sink, topic)
        # Only the first one can have gone out, without its receipt, just before a crash.
        if not (is_first and self._publishers[topic].holds(record.id)):
            self._publishers[topic].publish(record.id, msgspec.json.encode(record))
        files.write(receipt, b"", durable=True)
