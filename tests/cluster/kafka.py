"""The broker that `deploy/kafka/broker` runs on loopback."""

import json
import os
import subprocess
import uuid
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tests.story import wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
PORT = int(os.environ.get("OIMP_BROKER_PORT", 19092))
BROKERS = f"127.0.0.1:{PORT}"
CLIENT = {"bootstrap.servers": BROKERS, "log_level": 0, "reconnect.backoff.max.ms": 500}


def broker(action, **environment):
    subprocess.run([DEPLOY / "kafka/broker", action], check=True, env=os.environ | environment)


class Topic:
    def __init__(self, partitions=1, name=None, brokers=BROKERS, exists=False):
        self.name, self.partitions = name or f"test-{uuid.uuid4().hex}", partitions
        self.url, self._client = f"kafka://{brokers}/{self.name}", CLIENT | {"bootstrap.servers": brokers}
        self.admin = AdminClient(self._client)
        if not exists:
            self.create()

    def create(self):
        self.admin.create_topics([NewTopic(self.name, self.partitions, config={"retention.ms": "-1"})])[
            self.name
        ].result(60)
        self._await_partitions(self.partitions)

    def grow(self, partitions):
        self.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result(30)
        self.partitions = partitions
        self._await_partitions(partitions)

    def delete(self):
        self.admin.delete_topics([self.name])[self.name].result(60)
        self._await_partitions(0)

    def _await_partitions(self, count):
        wait_for(lambda: len(self.admin.list_topics(timeout=30).topics.get(self.name, _Absent).partitions) == count)
        self._producer = Producer(self._client | {"enable.idempotence": True})

    def send(self, records, partitions=None, time_ms=0):
        """Spread over the first `partitions`; the others stay idle. A time of 0 stands for the present."""
        for number, record in enumerate(records):
            value = record if isinstance(record, bytes | None) else json.dumps(record).encode()
            self._producer.produce(
                self.name, value, partition=number % (partitions or self.partitions), timestamp=time_ms
            )
        assert self._producer.flush(90) == 0

    def expire(self):
        """As retention would."""
        for answer in self.admin.delete_records(
            [TopicPartition(self.name, p, -1) for p in range(self.partitions)]
        ).values():
            answer.result(30)

    def follow(self):
        consumer = Consumer(
            self._client
            | {"group.id": "test", "enable.auto.commit": False, "enable.partition.eof": True, "fetch.wait.max.ms": 20}
        )
        consumer.assign([TopicPartition(self.name, 0, OFFSET_BEGINNING)])
        return consumer

    def contents(self):
        consumer, found = self.follow(), []
        while not (message := consumer.poll(30)).error():
            found.append(json.loads(message.value()))
            assert message.key().decode() == found[-1]["id"]
        consumer.close()
        return found


class _Absent:
    partitions = ()
