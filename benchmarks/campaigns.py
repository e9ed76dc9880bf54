"""What the benchmarks of live campaigns share."""

import io
import json
import os
import signal
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stdout, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import orjson
import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from oimp_core.simulation import synth
from oimp_pipelines.cli.main import main
from tests.cluster.kafka import CLIENT, Topic

START = datetime.fromtimestamp(synth.START_MS / 1000, UTC)
MESSAGES, _AUTHORS = 2_000_000, 4000


def init(folder: Path, roster: Sequence[object], *options: object) -> Path:
    folder.with_suffix(".txt").write_text("".join(f"{influencer}\n" for influencer in roster))
    args = "init", folder, "--influencers", folder.with_suffix(".txt"), "--start", START.isoformat(), *options
    with redirect_stdout(io.StringIO()), suppress(SystemExit):  # in this process, since there may be a thousand
        main([str(arg) for arg in args])
    assert (folder / "campaign.toml").exists()
    return folder


@contextmanager
def running(*command: object) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(60)


def await_decision(folder: Path, round: int, seconds: float = 300) -> None:
    end = time.monotonic() + seconds
    while not (folder / f"decisions/{round:06}.json").exists():
        if time.monotonic() > end:
            raise SystemExit(f"no decision {round} came to {folder}")
        time.sleep(0.002)


def tweet_topic(count: int = MESSAGES) -> tuple[Topic, Counter[str]]:
    """Full-size synthetic tweets on 8 partitions, and about how many are of each author's posts.

    The topic stays on the broker for the next benchmark.
    """
    names = f"synthetic-tweets-{count}", f"synthetic-shares-{count}"
    if names[1] not in AdminClient(CLIENT).list_topics(timeout=30).topics:
        shares = _fill(Topic(8, names[0]), count)
        Topic(1, names[1]).send([shares])
        os.sync()  # or else the broker's writing would slow the first turns
    with closing(Topic(1, names[1], exists=True).follow()) as consumer:
        return Topic(8, names[0], exists=True), Counter(json.loads(consumer.poll(30).value()))


def _fill(topic: Topic, count: int) -> Counter[str]:
    producer, shares, time_ms = Producer(CLIENT | {"linger.ms": 50}), Counter[str](), synth.START_MS
    for number, line in enumerate(synth.lines(count, _AUTHORS, seed=0)):
        while len(producer) > 20_000:
            producer.poll(0.05)
        if number % 10 == 0 and "user" in (tweet := orjson.loads(line)):
            shares[tweet.get("retweeted_status", tweet)["user"]["id_str"]] += 10
            time_ms = int(tweet["timestamp_ms"])
        producer.produce(topic.name, line, partition=number % topic.partitions, timestamp=time_ms)
    producer.flush()
    return shares


def disjoint_rosters(shares: Counter[str], campaigns: int) -> list[list[str]]:
    """Each has one in a hundred of the tweets."""
    rosters: list[list[str]] = [[] for _ in range(campaigns)]
    left = dict(shares)
    for roster in rosters:
        room = shares.total() // 100
        for author, share in list(left.items()):
            if share <= room:
                roster.append(author)
                room -= left.pop(author)
    return rosters


def cpu_share(process_id: int, meanwhile: Callable[[], object]) -> str:
    def used() -> float:
        process = psutil.Process(process_id)
        return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))

    before, began = used(), time.perf_counter()
    meanwhile()
    return f"{(used() - before) / (time.perf_counter() - began):.1%} of a core"


def decision_latencies(source: Topic, sink: Topic, rounds: int) -> str:
    """From sending the event that closes a round until the next decision has come back through Kafka."""
    consumer, latencies = sink.follow(), []
    for round in range(rounds + 1):
        noon = START + timedelta(days=round, hours=12)
        time.sleep(0.3 + round % 7 / 10)  # so as to meet every phase of the job's polling
        began = time.perf_counter()
        source.send([{"post": round, "author": 1, "user": "", "time": noon.isoformat()}])
        while (message := consumer.poll(300)).error() or json.loads(message.value())["round"] <= round:
            continue
        latencies.append(time.perf_counter() - began)
        source.send(
            {"post": round, "author": 1, "user": 100 * round + user, "time": noon.isoformat()} for user in range(100)
        )
    consumer.close()
    return f"median {statistics.median(latencies[2:]):.2f} s, worst {max(latencies[2:]):.2f} s, of {rounds - 1} rounds"
