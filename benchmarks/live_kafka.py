"""A live campaign on Kafka: rate, latency and idle cost. Start `deploy/kafka/broker` first."""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.cluster.kafka import BROKERS, Topic

from .campaigns import await_decision, decision_latencies, fill_with_tweets, init, running
from .measure import OIMP, side_by_side

MESSAGES = 1_000_000
BARE_LOOP = """
import sys, orjson
from confluent_kafka import Consumer, TopicPartition
consumer = Consumer({"bootstrap.servers": sys.argv[1], "group.id": "bare", "fetch.queue.backoff.ms": 10})
consumer.assign([TopicPartition(sys.argv[2], partition, 0) for partition in range(8)])
left = int(sys.argv[3])
while left:
    for message in consumer.consume(min(left, 5000), 1):
        orjson.loads(message.value())
        left -= 1
"""


def rate(scratch: Path) -> None:
    topic = Topic(partitions=8)
    folder = init(scratch / "rate", fill_with_tweets(topic, MESSAGES), "--source", topic.url)
    afresh = f'rm -rf {folder}/state {folder}/rounds.csv {folder}/outcomes {folder}/decisions; exec "$@"'
    costs = side_by_side(
        {
            "confluent-kafka and orjson": (sys.executable, "-c", BARE_LOOP, BROKERS, topic.name, MESSAGES),
            "oimp run --until-idle": ("sh", "-c", afresh, "sh", *OIMP, "run", folder, "--until-idle"),
        }
    )
    print(*(f"{name}: {MESSAGES / cost.seconds:,.0f} a second" for name, cost in costs.items()), sep="\n")
    topic.admin.delete_topics([topic.name])[topic.name].result()


def idle_share(process_id: int, seconds: int = 30) -> str:
    process = psutil.Process(process_id)
    time.sleep(3)
    before = sum(process.cpu_times()[:2])
    time.sleep(seconds)
    return f"{(sum(process.cpu_times()[:2]) - before) / seconds:.1%} of a core"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        source, sink = Topic(partitions=8), Topic()
        folder = init(scratch / "latency", range(1, 51), "--source", source.url, "--sink", sink.url)
        with running(*OIMP, "run", folder) as process:
            print("from the closing event to the decision:", decision_latencies(source, sink, 31))
            print("idle on Kafka:", idle_share(process.pid))
        folder = init(scratch / "folder", range(1, 51))
        (folder / "inbox/export.csv").write_text("post,author,user,time\n1,1,2,2024-01-02T01:00Z\n")
        with running(*OIMP, "run", folder) as process:
            await_decision(folder, 2)
            print("idle on a folder:", idle_share(process.pid), flush=True)
        rate(scratch)


if __name__ == "__main__":
    main()
