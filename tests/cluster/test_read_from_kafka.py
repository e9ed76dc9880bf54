"""The manual's pipeline on Beam's own Kafka source, against `oimp run` on the same topic."""

import json
import random
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from tests.cluster.flink import PORT, cluster, job_named, rest
from tests.cluster.kafka import BROKERS, Topic
from tests.story import reach_of, records, wait_for
from tests.test_docs import blocks

ROSTER, ROUNDS, ROUND_MS, GRACE_MS = ["101", "102", "103"], 1000, 3000, 3000
OLD_ROUNDS = 16  # that are in the topic before the job starts


def iso(time_ms):
    return datetime.fromtimestamp(time_ms / 1000, UTC).isoformat()


def records_of(round, time_ms):
    """New posts, one of them a stranger's, and reposts of these and of the last round's. Some come twice."""
    rng, rows = random.Random(round), []
    for age in range(min(round, 2)):
        for who in random.Random(round - age).sample([*ROSTER, "999"], 2):
            users = rng.sample(range(50 * int(who), 50 * int(who) + 300), rng.choice((4, 10, 40)))
            post = {"post": f"{round - age}{who}", "author": who, "time": iso(time_ms)}
            rows += [post | {"user": user} for user in users]
    return [*rows, *rows[::7]]


def submit(folder, topic, start_ms, name):
    [program] = (block for block in blocks("scale.md", "python") if "ReadFromKafka" in block)
    [command] = (block for block in blocks("scale.md", "sh") if "spring.py" in block)
    for theirs, ours in {
        "start_ms=[^)]*": f"{start_ms}, {ROUND_MS}, {GRACE_MS}",
        "rounds=30": f"rounds={ROUNDS}",
        "127.0.0.1:19092": BROKERS,
        ":18085": f":{PORT + 4}",
        '"tweets"': repr(topic.name),
    }.items():
        program, found = re.subn(theirs, ours, program)
        assert found == 1
    (folder / "spring.py").write_text(program)
    options = [*cluster("options").split(), *re.findall(r"--\S+", command)]
    options += [f"--job_name={name}", "--checkpointing_interval=3000", "--execution_retry_delay=1000"]
    subprocess.run([sys.executable, "spring.py", *options], cwd=folder, check=True)


def test_it_survives_a_killed_taskmanager_and_decides_as_oimp_run_does(oimp, tmp_path, name):
    """It runs in real time, since the source's watermark follows the clock once it has caught up."""
    topic, folder, is_over = Topic(partitions=4), tmp_path / "spring", threading.Event()
    start_ms = (int(time.time()) + 5) * 1000 - OLD_ROUNDS * ROUND_MS

    def send():
        for round in range(1, ROUNDS):
            time_ms = start_ms + (round - 1) * ROUND_MS + 100
            if is_over.wait(max(time_ms / 1000 - time.time(), 0)):
                return
            topic.send([*records_of(round, time_ms), *[b"no record", None] * (round == 3)], time_ms=time_ms)

    def checkpoints():
        return rest(f"/jobs/{job_named(name)}/checkpoints")

    with ThreadPoolExecutor() as threads:
        sending = threads.submit(send)
        try:
            submit(tmp_path, topic, start_ms, name)
            wait_for(lambda: len(reach_of(folder)) >= OLD_ROUNDS, 120)
            done = checkpoints()["counts"]["completed"]
            wait_for(lambda: checkpoints()["counts"]["completed"] > done)
            assert [each["freeSlots"] < each["slotsNumber"] for each in rest("/taskmanagers")["taskmanagers"]] == [
                True
            ] * 2
            cluster("kill", "taskmanager-1")
            rounds = (int(time.time() * 1000) - start_ms) // ROUND_MS + 4
            wait_for(lambda: len(reach_of(folder)) > rounds, 180)
            assert checkpoints()["latest"]["restored"]
        finally:
            is_over.set()
            cluster("start")
        sending.result()

    (tmp_path / "roster").write_text("\n".join(ROSTER))
    own, source = tmp_path / "own", ("--name", "spring", "--source", topic.url)
    times = ("--start", iso(start_ms), "--round-length", f"{ROUND_MS // 1000}s", "--grace", f"{GRACE_MS // 1000}s")
    oimp("init", own, "--influencers", tmp_path / "roster", *times, "--rounds", ROUNDS, *source)
    oimp("run", own, "--until-idle")
    assert reach_of(own)[rounds - 1] > 200
    for kind in ("decisions", "outcomes"):
        assert records(folder, kind)[:rounds] == records(own, kind)[:rounds]
    [reject] = (json.loads(line) for path in folder.glob("rejected/*") for line in path.read_text().splitlines())
    assert re.fullmatch(rf"{topic.name}, partition \d, offset \d+", reject["file"])
