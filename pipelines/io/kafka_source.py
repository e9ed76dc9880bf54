"""A Kafka topic as a source. It is cut into ranges of offsets, which any reader can fetch."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import suppress

from oimp_core.errors import InputError, log
from oimp_core.intake.dispatch import Delivery, ReadQueue
from oimp_core.intake.reading import KafkaTask, ReadError
from oimp_core.intake.source import BUSY, IDLE, SOON, SourceReader, in_background

from .kafka import KafkaException, Offsets, Topic, TopicPartition, consumer, told

RANGE = 1 << 15  # ranges end at multiples of this, so campaigns at different offsets soon ask for the same ranges
_TASKS_AHEAD = 256


class TopicWatch:
    """Looks at a topic now and then, for all the campaigns that read it. A broker that is down is waited for."""

    def __init__(self, brokers: str, name: str, stop: threading.Event) -> None:
        self.topic = Topic(brokers, name, stop)
        self._asking: Future[Offsets] | None = None
        self._last: Offsets | None = None
        self._next = 0.0
        self._is_failing = False
        self.closing: list[Future[None]] = []  # its campaigns' clients, which commit as they close

    @property
    def is_asking(self) -> bool:
        return bool(self._asking) and not self._is_failing

    def after(self, moment: float) -> Offsets | None:
        """The latest look at the topic, if it was requested after `moment`."""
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
        self._asking, self._next = None, time.monotonic() + 0.9 * IDLE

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
        self._group = consumer(self._topic.brokers, f"oimp-{self._builder.config.name}")
        self._committed: dict[str, int] = {}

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
        self._group.poll(0)  # or else the answers would pile up
        if self._taken != self._committed:
            self._committed = dict(self._taken)
            places = [TopicPartition(self._topic.name, int(p), offset) for p, offset in self._taken.items()]
            with suppress(KafkaException):
                self._group.commit(offsets=places, asynchronous=True)

    def close(self) -> None:
        self._queue.clear()
        self._watch.closing.append(in_background(self._group.close))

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
        before, packed = len(self._queue), dict[int, tuple[int, int]]()
        for partition, start, stop in self._ranges(ends):
            if packed and (partition in packed or sum(b - a for a, b in packed.values()) + stop - start > RANGE):
                self._queue.ask(KafkaTask(self._topic.brokers, self._topic.name, packed))
                packed = {}
            packed[partition] = start, stop
        if packed:
            self._queue.ask(KafkaTask(self._topic.brokers, self._topic.name, packed))
        return len(self._queue) > before

    def _ranges(self, ends: dict[int, int]) -> Iterator[tuple[int, int, int]]:
        """The partitions take turns."""
        starts = self._asked = {p: self._asked.get(p, self._taken[str(p)]) for p in ends}
        while len(self._queue) < _TASKS_AHEAD and (behind := [p for p in ends if starts[p] < ends[p]]):
            for partition in behind:
                start = starts[partition]
                starts[partition] = min((start // RANGE + 1) * RANGE, ends[partition])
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
