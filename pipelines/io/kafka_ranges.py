"""Fetches ranges of a Kafka topic's offsets, for a reader."""

import threading
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

import pyarrow as pa

from oimp_core.errors import InputError, log
from oimp_core.formats.events import NeedsOption
from oimp_core.formats.options import ReadOptions
from oimp_core.intake.reading import Blocks, KafkaTask, ReadResult
from oimp_core.sources.messages import Messages, faults_of

from .kafka import REQUEST_SECONDS, Consumer, KafkaError, Message, TopicPartition, told

_MESSAGES_AT_ONCE = 500  # so few that they are parsed while they are in the processor's cache
_EVENTS_IN_BLOCK = 200_000  # reached only when messages hold whole pages of records


def kafka_blocks(consumer: Consumer, task: KafkaTask, stopped: threading.Event, options: ReadOptions) -> Blocks:
    """Stops before a range's end if the broker is down, the offsets were deleted, or a transaction is open."""
    ranges = task.ranges
    try:
        for events, result in _blocks(_Fetch(consumer, task.topic, ranges, stopped), Messages(task.topic, options)):
            yield events, result
            ranges = {p: (result.reached[p], stop) for p, (_, stop) in ranges.items() if result.reached[p] < stop}
    except NeedsOption:  # the messages were not kept, so fetch them again to find the bad ones
        yield from _blocks(
            _Fetch(consumer, task.topic, ranges, stopped), Messages(task.topic, options, is_careful=True)
        )


def _blocks(fetch: "_Fetch", messages: Messages) -> Blocks:
    places: list[tuple[int, Sequence[int]]] = []  # runs of messages: their partition and their offsets

    def block(*, is_last: bool) -> tuple[pa.Table, ReadResult]:
        parsed = messages.flush()
        each = [(partition, at) for partition, offsets in places for at in offsets] if parsed.receipt.rejects else []
        faults = faults_of(parsed, lambda at: f"{fetch.topic}, partition {each[at][0]}, offset {each[at][1]}")
        places.clear()
        return parsed.events, ReadResult(
            receipts=[parsed.receipt], faults=faults, reached=dict(fetch.reached), is_last=is_last
        )

    with closing(fetch.messages()) as fetched:
        for some in fetched:
            messages.add(list(map(Message.value, some)))
            first, last = some[0].offset(), some[-1].offset()
            if len(fetch.reached) == 1 and last - first + 1 == len(some):
                places.append((some[0].partition(), range(first, last + 1)))
            else:
                places += [(message.partition(), [message.offset()]) for message in some]
            if len(messages) >= _EVENTS_IN_BLOCK:
                yield block(is_last=False)
    yield block(is_last=True)


class _Fetch:
    def __init__(
        self, consumer: Consumer, topic: str, ranges: dict[int, tuple[int, int]], stopped: threading.Event
    ) -> None:
        self._consumer, self.topic, self._stopped = consumer, topic, stopped
        self.reached = {partition: start for partition, (start, _) in ranges.items()}
        self._stops = {partition: stop for partition, (_, stop) in ranges.items()}  # of those that are not done

    def messages(self) -> Generator[list[Any]]:
        places = {partition: TopicPartition(self.topic, partition, at) for partition, at in self.reached.items()}
        self._consumer.assign(list(places.values()))
        heard = time.monotonic()
        try:
            while self._stops and time.monotonic() < heard + 2 * REQUEST_SECONDS and not self._stopped.is_set():
                wanted = sum(stop - self.reached[partition] for partition, stop in self._stops.items())
                fetched, unfinished = self._consumer.consume(min(wanted, _MESSAGES_AT_ONCE), 0.05), set(self._stops)
                before = dict(self.reached)
                records = self._within_ranges(fetched)
                if self._stops and (done := unfinished - self._stops.keys()):
                    self._consumer.incremental_unassign([places[partition] for partition in done])
                if records:
                    yield records
                if self.reached != before:
                    heard = time.monotonic()
        finally:
            self._consumer.unassign()

    def _within_ranges(self, fetched: list[Any]) -> list[Any]:
        if len(self.reached) == 1 and fetched and not any(map(Message.error, fetched)):  # the usual way in a backlog
            [(partition, stop)] = self._stops.items()
            if (last := fetched[-1].offset()) < stop:
                self._reach(partition, last + 1)
                return fetched
        records = []
        for message in fetched:
            if message.error():
                self._handle(message)
            elif (partition := message.partition()) in self._stops:
                if message.offset() < self._stops[partition]:
                    records.append(message)
                self._reach(partition, message.offset() + 1)
        return records

    def _reach(self, partition: int, offset: int) -> None:
        self.reached[partition] = max(self.reached[partition], min(offset, self._stops[partition]))
        if offset >= self._stops[partition]:
            del self._stops[partition]

    def _handle(self, message: Any) -> None:
        error, partition = message.error(), message.partition()
        if error.code() == KafkaError._PARTITION_EOF:  # it moves past transaction markers, which are never delivered
            if partition in self._stops:
                self._reach(partition, message.offset())
            self._stops.pop(partition, None)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._stops.pop(partition, None)
        elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"Kafka refuses to serve {self.topic}: {told(error)}. Check the account's rights.")
        else:
            log.warning("Kafka: %s", told(error))
