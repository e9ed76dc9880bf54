"""A live campaign on Kafka: rate, latency and idle cost. Start `deploy/kafka/broker` first."""

import sys
import tempfile
import time
from pathlib import Path

from tests.cluster.kafka import BROKERS, Topic

from .campaigns import (
    MESSAGES,
    await_decision,
    cpu_share,
    decision_latencies,
    disjoint_rosters,
    init,
    running,
    tweet_topic,
)
from .measure import OIMP, Command, side_by_side

CAMPAIGNS = 20
HASHTAGS = ("SyntheticLaunch", "SyntheticNews", "SyntheticSport")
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
    (topic, shares), fresh, used = tweet_topic(), scratch / "fresh", scratch / "used"
    fresh.mkdir()
    for number, roster in enumerate(disjoint_rosters(shares, CAMPAIGNS)):
        init(fresh / f"plain-{number}", roster, "--source", topic.url)
        init(fresh / f"tagged-{number}", roster, "--source", topic.url, "--hashtag", HASHTAGS[number % len(HASHTAGS)])

    def afresh(kind: str, campaigns: int, readers: int) -> Command:
        folders = [used / f"{kind}-{number}" for number in range(campaigns)]
        copy = f'rm -rf {used}; cp -r {fresh} {used}; exec "$@"'
        return "sh", "-c", copy, "sh", *OIMP, "run", *folders, "--until-idle", "--readers", readers

    costs = side_by_side(
        {
            "confluent-kafka and orjson": (sys.executable, "-c", BARE_LOOP, BROKERS, topic.name, MESSAGES),
            "one reader": afresh("plain", 1, 1),
            "two readers": afresh("plain", 1, 2),
            f"two readers, {CAMPAIGNS} campaigns": afresh("plain", CAMPAIGNS, 2),
            "two readers, a hashtag": afresh("tagged", 1, 2),
            f"two readers, {CAMPAIGNS} campaigns with hashtags": afresh("tagged", CAMPAIGNS, 2),
        }
    )
    print(*(f"{name}: {MESSAGES / cost.seconds:,.0f} a second" for name, cost in costs.items()), sep="\n")


def idle_share(process_id: int) -> str:
    time.sleep(3)
    return cpu_share(process_id, lambda: time.sleep(20))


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
