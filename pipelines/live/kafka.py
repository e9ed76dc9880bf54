"""Kafka, through confluent-kafka: no Java on our side. TLS and SASL settings come from the environment only."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from oimp_core.errors import InputError
from oimp_core.live.intake import Intake, log
from oimp_core.live.messages import take_messages
from oimp_core.live.reader import NO_LIMIT, STOP
from oimp_core.live.settings import Kafka

try:
    from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
    from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
except ImportError:
    raise InputError("Kafka needs oimp's kafka extra. In the checkout, run: pip install '.[kafka]'") from None

ENVIRONMENT_PREFIX = "OIMP_KAFKA_"
CONNECT_SECONDS = 20
_REQUEST_SECONDS = 3
_NEW_PARTITIONS_SECONDS = 10
_MESSAGES_AT_ONCE = 5000
_SEARCH_BACK = 1000  # messages of each partition, for a record that may have gone out just before a crash

# The library's own log lines can quote its settings.
_silence = logging.Logger("librdkafka", logging.CRITICAL + 1)

T = TypeVar("T")


def _client(make: Callable[[dict[str, Any]], T], brokers: str, defaults: dict[str, Any]) -> T:
    """OIMP_KAFKA_SASL_PASSWORD sets sasl.password, and so on."""
    given = {
        name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("_", "."): value
        for name, value in os.environ.items()
        if name.startswith(ENVIRONMENT_PREFIX)
    }
    try:
        return make(
            {"bootstrap.servers": brokers, "logger": _silence, "reconnect.backoff.max.ms": 1000} | defaults | given
        )
    except KafkaException as error:
        raise InputError(f"Kafka refuses a setting from {ENVIRONMENT_PREFIX}*: {_told(error.args[0])}") from None


def _told(error: Any) -> str:
    text = str(error.str())
    for name, value in os.environ.items():
        if name.startswith(ENVIRONMENT_PREFIX) and len(value) > 3 and not name.endswith(("PROTOCOL", "LOCATION")):
            text = text.replace(value, f"${name}")
    return text


class _Topic:
    """Asks over a connection of its own, since the consumer's is mostly waiting for a fetch."""

    def __init__(self, brokers: str, name: str) -> None:
        self.name, self._brokers = name, brokers
        self._last_errors: list[str] = []
        self._admin = _client(AdminClient, brokers, {"error_cb": self._remember, "allow.auto.create.topics": False})

    def partitions(self, seconds: float = _REQUEST_SECONDS) -> list[int]:
        found = self._admin.list_topics(self.name, timeout=seconds).topics[self.name]
        if found.error:
            raise KafkaException(found.error)
        return sorted(found.partitions)

    def offsets(self, spec: Any) -> dict[int, int]:
        asked = {TopicPartition(self.name, partition): spec for partition in self.partitions()}
        answers = self._admin.list_offsets(asked, request_timeout=_REQUEST_SECONDS)
        return {place.partition: answer.result().offset for place, answer in answers.items()}

    def require(self) -> None:
        try:
            self.partitions(CONNECT_SECONDS)
        except KafkaException as error:
            self._admin.poll(0)
            cause = self._last_errors[-1] if self._last_errors else _told(error.args[0])
            raise InputError(
                f"the Kafka topic {self.name} at {self._brokers} cannot be reached: {cause}. Check that it exists, "
                f"and the {ENVIRONMENT_PREFIX}* settings."
            ) from None

    def _remember(self, error: Any) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_errors[:] = [_told(error)]


class KafkaInlet:
    """Reads all partitions, from the offsets in the campaign's own state. The group's offsets are for monitoring."""

    limit_ms = NO_LIMIT

    def __init__(self, source: Kafka, intake: Intake) -> None:
        self._intake, self._topic = intake, _Topic(source.brokers, source.topic)
        self._topic.require()
        self._consumer = _client(Consumer, source.brokers, _consumer_settings(f"oimp-{intake.name}"))
        self._next: dict[str, int] = intake.state.cursors.setdefault(f"kafka:{source.topic}", {})
        self._assigned: list[int] = []
        self._looked = -float("inf")
        self._ends: dict[int, int] = {}
        self._ends_at = self._drained_at = -float("inf")
        self._committed: dict[str, int] = {}
        self._failing = False

    def poll(self, seconds: float) -> None:
        if time.monotonic() - self._looked > (_NEW_PARTITIONS_SECONDS if self._assigned else 0):
            self._ask(self._assign)
        first = self._consumer.poll(seconds)  # consume() alone would wait for a full batch
        messages: list[Any] = [] if first is None else [first, *self._consumer.consume(_MESSAGES_AT_ONCE, 0)]
        records = [message for message in messages if not message.error()]
        if records:
            values, name = [message.value() or b"" for message in records], self._topic.name
            take_messages(
                self._intake,
                values,
                name,
                lambda at: f"{name}, partition {records[at].partition()}, offset {records[at].offset()}",
            )
        last = {message.partition(): message for message in records}
        self._next |= {str(partition): message.offset() + 1 for partition, message in last.items()}
        for message in (message for message in messages if message.error()) if len(records) < len(messages) else ():
            self._handle(message)

    def drained(self, since: float) -> bool:
        """An idle partition is at its end, and so holds no round back. One that lags does."""
        if self._drained_at < since:
            if self._ends_at < since:
                self._ask(self._find_ends)
            if all(self._next.get(str(partition), -1) >= end for partition, end in self._ends.items()):
                self._drained_at = self._ends_at
        return self._drained_at >= since

    def at_rest(self, since: float) -> bool:
        return self.drained(since)

    def acknowledge(self) -> None:
        if self._next != self._committed:
            self._committed = dict(self._next)
            with suppress(KafkaException):
                self._consumer.commit(offsets=self._places(map(int, self._next)), asynchronous=True)

    def close(self) -> None:
        closing = threading.Thread(target=self._consumer.close, daemon=True)  # it can hang while the broker is down
        closing.start()
        closing.join(_REQUEST_SECONDS)

    def _ask(self, request: Callable[[], None]) -> None:
        """A broker that is down is waited for."""
        try:
            request()
        except KafkaException as error:
            if not self._failing:
                log.warning("Kafka does not answer (%s). Trying again.", _told(error.args[0]))
            self._failing = True
            time.sleep(0.2)
        else:
            self._failing = False

    def _find_ends(self) -> None:
        asked_at, ends = time.monotonic(), self._topic.offsets(OffsetSpec.latest())
        if sorted(ends) != self._assigned:
            self._assign()
        self._ends, self._ends_at = ends, asked_at

    def _assign(self) -> None:
        self._looked = time.monotonic()
        if self._topic.partitions() == self._assigned:
            return
        starts, ends = (self._topic.offsets(spec) for spec in (OffsetSpec.earliest(), OffsetSpec.latest()))
        for partition, start in starts.items():
            offset = self._next.setdefault(str(partition), start)
            if not start <= offset <= ends.get(partition, offset):
                loss = f"offsets {offset} to {start - 1} were deleted before they were read"
                cause = (
                    loss if offset < start else f"it ends before offset {offset}, so it was made anew; reading it again"
                )
                self._intake.note(self._topic.name, f"partition {partition}: {cause}.")
                self._next[str(partition)] = start
        self._consumer.assign(self._places(starts))
        self._assigned = sorted(starts)

    def _places(self, partitions: Any) -> list[TopicPartition]:
        return [TopicPartition(self._topic.name, partition, self._next[str(partition)]) for partition in partitions]

    def _handle(self, message: Any) -> None:
        error, partition = message.error(), str(message.partition())
        if error.code() == KafkaError._PARTITION_EOF:  # moves past transaction markers, which are never delivered
            self._next[partition] = max(self._next.get(partition, 0), message.offset())
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._assigned = []
        elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"Kafka refuses to serve {self._topic.name}: {_told(error)}. Check the account's rights.")
        else:
            log.warning("Kafka: %s", _told(error))


def _consumer_settings(group: str) -> dict[str, Any]:
    return {
        "group.id": group,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",  # a gap must be reported, not skipped
        "fetch.queue.backoff.ms": 10,  # by default it rests for a second whenever its queue has been full
    }


class KafkaPublisher:
    def __init__(self, brokers: str, topic: str) -> None:
        self._brokers, self._topic = brokers, _Topic(brokers, topic)
        self._topic.require()
        self._producer = _client(
            Producer, brokers, {"enable.idempotence": True, "delivery.timeout.ms": 0, "linger.ms": 0}
        )

    def holds(self, id: str) -> bool:
        """False also if the topic cannot be read: a duplicate is better than a loss."""
        consumer = _client(Consumer, self._brokers, _consumer_settings("oimp-sink") | {"fetch.wait.max.ms": 10})
        try:
            starts, ends = (self._topic.offsets(spec) for spec in (OffsetSpec.earliest(), OffsetSpec.latest()))
            unread = {p: max(starts[p], end - _SEARCH_BACK) for p, end in ends.items() if end > starts[p]}
            consumer.assign(
                [TopicPartition(self._topic.name, partition, offset) for partition, offset in unread.items()]
            )
            while unread and (message := consumer.poll(_REQUEST_SECONDS)) is not None:
                if message.error():
                    unread.pop(message.partition() or 0, None)
                elif message.key() == id.encode():
                    return True
        except KafkaException:
            pass
        finally:
            consumer.close()
        return False

    def publish(self, id: str, content: bytes) -> None:
        """Returns when the broker has it. All records go to partition 0, and so stay in order."""
        errors: list[Any] = []
        self._producer.produce(
            self._topic.name, content, id.encode(), partition=0, on_delivery=lambda e, _: errors.append(e)
        )
        while self._producer.flush(0.2):
            if STOP.is_set():
                raise KeyboardInterrupt
        if errors[0]:
            raise InputError(
                f"Kafka refuses {id} for {self._topic.name}: {_told(errors[0])}. Mend that, and run again."
            )
