"""Kafka, through confluent-kafka: no Java on our side. TLS and SASL settings come from the environment only."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from oimp_core.errors import InputError, needs_extra

try:
    from confluent_kafka import (
        Consumer,
        ConsumerGroupTopicPartitions,
        KafkaError,
        KafkaException,
        Message,
        Producer,
        TopicCollection,
        TopicPartition,
    )
    from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
except ImportError:
    raise needs_extra("Kafka", "kafka") from None

# The other Kafka modules take these from here, where a missing extra is explained.
__all__ = ["Consumer", "KafkaError", "KafkaException", "Message", "TopicPartition"]

ENVIRONMENT_PREFIX = "OIMP_KAFKA_"
CONNECT_SECONDS = 20
REQUEST_SECONDS = 3
_SEARCH_BACK = 1000  # messages of each partition, for a record that may have gone out just before a crash

# The library's own log lines can quote its settings.
_silence = logging.Logger("librdkafka", logging.CRITICAL + 1)
# Kubernetes sets such variables for every service whose name starts with oimp-kafka.
_SERVICE_LINK = re.compile(r"_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)$")

T = TypeVar("T")


class Offsets(NamedTuple):
    """A topic, as it was at some time after `asked_at`."""

    asked_at: float
    origin: list[str | None]  # the ids of its cluster and of itself
    starts: dict[int, int]
    ends: dict[int, int]


def _environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(ENVIRONMENT_PREFIX) and not _SERVICE_LINK.search(name)
    }


def client(make: Callable[[dict[str, Any]], T], brokers: str, defaults: dict[str, Any]) -> T:
    """OIMP_KAFKA_SASL_PASSWORD sets sasl.password, and so on."""
    given = {name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("_", "."): v for name, v in _environment().items()}
    try:
        return make(
            {"bootstrap.servers": brokers, "logger": _silence, "reconnect.backoff.max.ms": 1000} | defaults | given
        )
    except KafkaException as error:
        raise InputError(f"Kafka refuses a setting from {ENVIRONMENT_PREFIX}*: {told(error.args[0])}") from None


def told(error: Any) -> str:
    text = str(error.str())
    for name, value in _environment().items():
        if len(value) > 3 and not name.endswith(("PROTOCOL", "LOCATION")):
            text = text.replace(value, f"${name}")
    return text


class Topic:
    """Queries a topic's offsets over its own connection, since a consumer's connection is mostly busy fetching."""

    def __init__(self, brokers: str, name: str, stop: threading.Event) -> None:
        self.name, self.brokers, self.stop = name, brokers, stop
        self._last_errors: list[str] = []
        self._admin = client(AdminClient, brokers, {"error_cb": self._remember, "allow.auto.create.topics": False})

    def look(self, seconds: float = REQUEST_SECONDS) -> Offsets:
        asked_at = time.monotonic()
        found = self._admin.describe_topics(TopicCollection([self.name]), request_timeout=seconds)[self.name].result()
        partitions = sorted(each.id for each in found.partitions)
        answers = [
            self._admin.list_offsets({TopicPartition(self.name, p): spec for p in partitions}, request_timeout=seconds)
            for spec in (OffsetSpec.earliest(), OffsetSpec.latest())
        ]
        starts, ends = ({at.partition: answer.result().offset for at, answer in each.items()} for each in answers)
        return Offsets(asked_at, [self._admin.cluster_id(timeout=seconds), str(found.topic_id)], starts, ends)

    def require(self) -> Offsets:
        """The first look. A topic that was only just created may take a moment to be known."""
        end = time.monotonic() + CONNECT_SECONDS
        while True:
            try:
                return self.look(max(end - time.monotonic(), 1))
            except KafkaException as error:
                if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    end = min(end, time.monotonic() + REQUEST_SECONDS)
                if time.monotonic() < end and not self.stop.wait(0.2):
                    continue
                self._admin.poll(0)
                cause = self._last_errors[-1] if self._last_errors else told(error.args[0])
                raise InputError(
                    f"the Kafka topic {self.name} at {self.brokers} cannot be reached: {cause}. Check that it exists, "
                    f"and the {ENVIRONMENT_PREFIX}* settings."
                ) from None

    def commit(self, group: str, offsets: dict[int, int]) -> Future[Any]:
        """One client commits for all groups. A consumer for each would cost several threads and sockets."""
        places = ConsumerGroupTopicPartitions(group, [TopicPartition(self.name, *each) for each in offsets.items()])
        answer: Future[Any] = self._admin.alter_consumer_group_offsets([places], request_timeout=CONNECT_SECONDS)[group]
        return answer

    def _remember(self, error: Any) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_errors[:] = [told(error)]


def consumer(brokers: str, group: str) -> Consumer:
    """A consumer that is assigned partitions and offsets directly, and never joins its group."""
    settings = {
        "group.id": group,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",  # a gap must be reported, not skipped
        "fetch.queue.backoff.ms": 1,  # by default it rests for a second whenever its queue has been full
        "fetch.wait.max.ms": 5,  # only offsets that exist are asked for
        "queued.max.messages.kbytes": 8 << 10,  # what it has fetched past a range's end is thrown away
        "max.partition.fetch.bytes": 4 << 20,
    }
    return client(Consumer, brokers, settings)


class KafkaPublisher:
    def __init__(self, brokers: str, topic: str, stop: threading.Event) -> None:
        self._topic = Topic(brokers, topic, stop)
        self._topic.require()
        self._producer = client(
            Producer, brokers, {"enable.idempotence": True, "delivery.timeout.ms": 0, "linger.ms": 0}
        )

    def holds(self, id: str) -> bool:
        """False also if the topic cannot be read: a duplicate is better than a loss."""
        reader = consumer(self._topic.brokers, "oimp-sink")
        try:
            _, _, starts, ends = self._topic.look()
            unread = {p: max(starts[p], end - _SEARCH_BACK) for p, end in ends.items() if end > starts[p]}
            reader.assign([TopicPartition(self._topic.name, partition, offset) for partition, offset in unread.items()])
            while unread and (message := reader.poll(REQUEST_SECONDS)) is not None:
                if message.error():
                    unread.pop(message.partition() or 0, None)
                elif message.key() == id.encode():
                    return True
        except KafkaException:
            pass
        finally:
            reader.close()
        return False

    def publish(self, id: str, content: bytes) -> None:
        """Returns when the broker has it. All records go to partition 0, and so stay in order."""
        errors: list[Any] = []
        self._producer.produce(
            self._topic.name, content, id.encode(), partition=0, on_delivery=lambda e, _: errors.append(e)
        )
        while self._producer.flush(0.2):
            if self._topic.stop.is_set():
                raise KeyboardInterrupt
        if errors[0]:
            raise InputError(f"Kafka refuses {id} for {self._topic.name}: {told(errors[0])}. Mend that, and run again.")
