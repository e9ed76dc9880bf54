"""A Kafka topic as a source. It is cut into ranges of offsets, which any reader can fetch."""

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from itertools import filterfalse, groupby
from typing import Any

import pyarrow as pa

from oimp_core.errors import InputError, log
from oimp_core.formats.events import NeedsOption
from oimp_core.formats.options import ReadOptions
from oimp_core.intake.readers import Blocks, Delivery, KafkaTask, ReadError, ReadQueue, ReadResult
from oimp_core.intake.source import BUSY, IDLE, SOON, SourceReader, in_background, spacing
from oimp_core.sources.messages import Messages, faults_of

from .kafka import (
    REQUEST_SECONDS,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Offsets,
    Topic,
    TopicPartition,
    told,
)

RANGE = 1 << 15  # ranges end at multiples of this, so campaigns at different offsets soon ask for the same ranges
_TASKS_AHEAD = 256
_MESSAGES_AT_ONCE = 500  # so few that they are parsed while they are in the processor's cache
_EVENTS_IN_BLOCK = 200_000  # or a task's number of messages; reached only when messages hold whole pages of records


class TopicWatch:
    """Looks at a topic now and then, for all the campaigns that read it. A broker that is down is waited for."""

    def __init__(self, brokers: str, name: str, stop: threading.Event) -> None:
        self.topic = Topic(brokers, name, stop)
        self._asking: Future[Offsets] | None = None
        self._last: Offsets | None = None
        self._next = 0.0
        self._is_failing = False
        self.campaigns = 0  # that read it now
        self.commits: dict[str, Future[Any]] = {}  # the last of each group

    @property
    def is_asking(self) -> bool:
        return bool(self._asking) and not self._is_failing

    @property
    def range_size(self) -> int:
        return RANGE << int(spacing(self.campaigns)).bit_length() - 1

    def after(self, moment: float) -> Offsets | None:
        """The latest look at the topic, if it was requested after `moment`.

        A look stands until a campaign that has seen it comes again. So all see the same ends, and share their tasks.
        """
        if self._last and self._last.asked_at > moment:
            return self._last
        if not self._asking and time.monotonic() >= self._next:
            self._asking = in_background(self.topic.look if self._last else self.topic.require)
            wait([self._asking], SOON)
        if self._asking and self._asking.done():
            self._receive(self._asking)
        return self._last if self._last and self._last.asked_at > moment else None

    def hurry(self, since: float) -> None:
        if not self._is_failing and self._last and self._last.asked_at < since:
            self._next = 0

    def _receive(self, answer: Future[Offsets]) -> None:
        try:
            self._last, self._is_failing = answer.result(), False  # an InputError is raised again for each campaign
        except KafkaException as error:
            if not self._is_failing:
                log.warning("Kafka does not answer (%s). Trying again.", told(error.args[0]))
            self._is_failing = True
        self._asking, self._next = None, time.monotonic() + 0.9 * IDLE * spacing(self.campaigns)

    @property
    def has_given_up(self) -> bool:
        return bool(self._asking and self._asking.done() and isinstance(self._asking.exception(), InputError))


class KafkaSource(SourceReader):
    """Reads all partitions, from the offsets in the campaign's own state. The group's offsets are for monitoring."""

    def __init__(self, watch: TopicWatch, queue: ReadQueue) -> None:
        self._watch, self._topic, self._queue, self._builder = watch, watch.topic, queue, queue.builder
        self._key = f"kafka:{self._topic.name}"
        self._taken: dict[str, int] = self._builder.state.cursors.setdefault(self._key, {})
        self._asked: dict[int, int] = {}  # how far the queue's tasks go
        self._looks: deque[Offsets] = deque()  # whose ends have not been reached
        self._looked_at, self._drained_at = time.monotonic(), -float("inf")
        self._group, self._committed = f"oimp-{self._builder.config.name}", dict[str, int]()
        watch.campaigns += 1

    def poll(self) -> float:
        if delivery := self._queue.take():
            self._take(delivery)
        is_asked = False
        if look := self._watch.after(self._looked_at):
            self._note(look)
            is_asked = self._ask(look.ends)
        while self._looks and all(self._taken.get(str(p), -1) >= end for p, end in self._looks[0].ends.items()):
            self._drained_at = self._looks.popleft().asked_at
        return BUSY if delivery or is_asked else SOON if self._queue or self._watch.is_asking else IDLE

    def drained(self, since: float) -> bool:
        """An idle partition is at its end, and so holds no round back. One that lags does."""
        self._watch.hurry(since)
        return self._drained_at >= since

    def acknowledge(self) -> None:
        last = self._watch.commits.get(self._group)
        if self._taken != self._committed or (last and last.done() and last.exception()):
            self._committed = dict(self._taken)
            offsets = {int(partition): offset for partition, offset in self._taken.items()}
            self._watch.commits[self._group] = self._topic.commit(self._group, offsets)

    def close(self) -> None:
        self._queue.clear()
        self._watch.campaigns -= 1

    def _note(self, look: Offsets) -> None:
        self._looked_at, origins = look.asked_at, self._builder.state.origins
        (old_cluster, old_topic), (cluster, topic) = origins.setdefault(self._key, look.origin), look.origin
        is_other_cluster = old_cluster and cluster and cluster != old_cluster  # a slow broker may not tell its id
        if is_other_cluster or topic != old_topic:
            what = "these are other brokers than before" if is_other_cluster else "the topic was made anew"
            self._builder.note(self._topic.name, f"{what} (its id is now {topic}), so it is read from its start.")
            origins[self._key] = look.origin
            self._taken.clear()
            self._looks.clear()
            self._start_over()
        for partition, start in look.starts.items():
            offset = self._taken.setdefault(str(partition), start)
            if (
                not self._queue and not start <= offset <= look.ends[partition]
            ):  # with tasks pending, a reader may already have fetched the deleted offsets
                loss = f"offsets {offset} to {start - 1} were deleted before they were read"
                cause = loss if offset < start else f"it ends before offset {offset}, so it is read from its start"
                self._builder.note(self._topic.name, f"partition {partition}: {cause}.")
                self._taken[str(partition)] = start
                self._looks.clear()
                self._start_over()
        if self._looks and self._looks[-1].ends == look.ends:
            self._looks.pop()
        self._looks.append(look)

    def _ask(self, ends: dict[int, int]) -> bool:
        """Short ranges are packed together, since every task has a fixed cost."""
        before, packed, size = len(self._queue), dict[int, tuple[int, int]](), self._watch.range_size
        for partition, start, stop in self._ranges(ends, size):
            if packed and (partition in packed or sum(b - a for a, b in packed.values()) + stop - start > size):
                self._queue.ask(KafkaTask(self._topic.brokers, self._topic.name, packed))
                packed = {}
            packed[partition] = start, stop
        if packed:
            self._queue.ask(KafkaTask(self._topic.brokers, self._topic.name, packed))
        return len(self._queue) > before

    def _ranges(self, ends: dict[int, int], size: int) -> Iterator[tuple[int, int, int]]:
        """The partitions take turns."""
        starts = self._asked = {p: self._asked.get(p, self._taken[str(p)]) for p in ends}
        while len(self._queue) < _TASKS_AHEAD and (behind := [p for p in ends if starts[p] < ends[p]]):
            for partition in behind:
                start = starts[partition]
                starts[partition] = min((start // size + 1) * size, ends[partition])
                yield partition, start, starts[partition]

    def _take(self, delivery: Delivery) -> None:
        task, result, _ = delivery
        assert isinstance(task, KafkaTask)
        if result.error == ReadError.REFUSED:
            raise InputError(result.cause)
        for receipt in result.receipts:
            self._builder.account(receipt, result.faults)
        self._taken |= {str(partition): offset for partition, offset in result.reached.items()}
        # After an outage or an open transaction, the later tasks would leave a gap.
        if result.is_last and any(self._taken[str(partition)] < stop for partition, (_, stop) in task.ranges.items()):
            self._start_over()

    def _start_over(self) -> None:
        self._queue.clear()
        self._asked = {}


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
    most = max(_EVENTS_IN_BLOCK, fetch.wanted)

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
            is_unbroken = last - first + 1 == len(some)
            places.append(
                (some[0].partition(), range(first, last + 1) if is_unbroken else [each.offset() for each in some])
            )
            if len(messages) > most:
                yield block(is_last=False)
    yield block(is_last=True)


class _Fetch:
    def __init__(
        self, consumer: Consumer, topic: str, ranges: dict[int, tuple[int, int]], stopped: threading.Event
    ) -> None:
        self._consumer, self.topic, self._stopped = consumer, topic, stopped
        self.reached = {partition: start for partition, (start, _) in ranges.items()}
        self._stops = {partition: stop for partition, (_, stop) in ranges.items()}  # of those that are not done

    @property
    def wanted(self) -> int:
        return sum(stop - self.reached[partition] for partition, stop in self._stops.items())

    def messages(self) -> Generator[list[Any]]:
        """In runs, each of one partition."""
        places = {partition: TopicPartition(self.topic, partition, at) for partition, at in self.reached.items()}
        self._consumer.assign(list(places.values()))
        heard = time.monotonic()
        try:
            while self._stops and time.monotonic() < heard + 2 * REQUEST_SECONDS and not self._stopped.is_set():
                fetched, unfinished = (
                    self._consumer.consume(min(self.wanted, _MESSAGES_AT_ONCE), 0.05),
                    set(self._stops),
                )
                before = dict(self.reached)
                for partition, run in groupby(fetched, Message.partition):
                    if records := self._within_range(partition, list(run)):
                        yield records
                if self._stops and (done := unfinished - self._stops.keys()):
                    self._consumer.incremental_unassign([places[partition] for partition in done])
                if self.reached != before:
                    heard = time.monotonic()
        finally:
            self._consumer.unassign()

    def _within_range(self, partition: Any, run: list[Any]) -> list[Any]:
        errors, stop = list(filter(Message.error, run)), self._stops.get(partition)
        records = [] if stop is None else list(filterfalse(Message.error, run)) if errors else run
        if records:
            self._reach(partition, (last := records[-1].offset()) + 1)
            records = records if last < stop else [each for each in records if each.offset() < stop]
        for message in errors:
            self._handle(message)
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
