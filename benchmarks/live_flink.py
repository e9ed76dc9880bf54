"""A live campaign on Flink, from Kafka. Start `deploy/kafka/broker` and `deploy/flink/cluster` first."""

import json
import sys
import tempfile
import time
from pathlib import Path

from tests.cluster.flink import on_flink
from tests.cluster.kafka import BROKERS, Topic

from .campaigns import MESSAGES, decision_latencies, disjoint_rosters, init, running, tweet_topic
from .live_kafka import BARE_LOOP
from .measure import OIMP, run


def moment_of(folder: Path, records: int) -> float:
    """When the campaign has made that many records durable."""
    state, end = folder / "state/intake.json", time.monotonic() + 600
    while not (state.exists() and json.loads(state.read_text())["summary"]["records"] >= records):
        if time.monotonic() > end:
            raise SystemExit(f"the job did not read {records} records")
        time.sleep(0.05)
    return time.perf_counter()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, sink = Topic(partitions=8), Topic()
        folder = init(Path(scratch, "latency"), range(1, 51), "--source", source.url, "--sink", sink.url)
        with running(*OIMP, "run", folder, *on_flink()):
            print("from the closing event to the decision:", decision_latencies(source, sink, 31), flush=True)
        source, shares = tweet_topic()
        [roster] = disjoint_rosters(shares, 1)
        bare = run(sys.executable, "-c", BARE_LOOP, BROKERS, source.name, MESSAGES).seconds
        print(f"confluent-kafka and orjson: {MESSAGES / bare:,.0f} a second")
        for turn, readers in enumerate((1, 2) * 2):
            folder = init(Path(scratch, f"rate-{turn}"), roster, "--source", source.url)
            with running(*OIMP, "run", folder, "--readers", readers, *on_flink()):
                began = moment_of(folder, 0)
                seconds = moment_of(folder, MESSAGES) - began
            print(f"{readers} reading, once the job runs: {MESSAGES / seconds:,.0f} a second ({bare / seconds:.2f}x)")


if __name__ == "__main__":
    main()
