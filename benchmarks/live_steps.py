"""The CPU time of each step of a live job on Flink, by the number of readers.

Usage: python -m benchmarks.live_steps [own] [turns] [beam] [1%] [100%] [READERS...].
`turns` is `own` with only one reader at work at any moment.
First start `deploy/kafka/broker`, and `deploy/flink/cluster` with OIMP_FLINK_SLOTS=4.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import apache_beam as beam
import psutil
from apache_beam.io.kafka import ReadFromKafka
from apache_beam.options.pipeline_options import PipelineOptions

from oimp_core import Schedule, Terms
from oimp_core.simulation import synth
from oimp_pipelines import AssembleRounds, ChooseSeeds, CountHapaxes, SiftRecords, WriteRecords
from oimp_pipelines.runners import cancel_job
from tests.cluster.flink import PORT, cluster, job_named
from tests.cluster.kafka import BROKERS, Topic
from tests.story import wait_for

from .campaigns import MESSAGES, disjoint_rosters, init, tweet_topic
from .measure import OIMP, run
from .steps import READ, REST, STEPS, WITH_ONE_WORKER, step_of

MESSAGES_OF = {"own": MESSAGES, "turns": MESSAGES, "beam": MESSAGES // 4}
MESSAGES_A_ROUND = 50_000  # at least
WARM_UP = 0.15  # of the messages


def submit_own(folder: Path, topic: Topic, roster: list[str], readers: int, options: list[str]) -> None:
    init(folder, roster, "--source", topic.url)
    run(*OIMP, "run", folder, "--detach", "--readers", readers, "--", *options)


def submit_beam(folder: Path, topic: Topic, roster: list[str], readers: int, options: list[str]) -> None:
    """The pipeline and the options of docs/scale.md."""
    terms, schedule = Terms(roster, rounds=MESSAGES_OF["beam"] // MESSAGES_A_ROUND), Schedule(synth.START_MS)
    options += ["--streaming", "--max_parallelism=128", "--checkpointing_interval=10000"]
    options += ["--finish_bundle_before_checkpointing", "--max_bundle_size=1000000"]
    kafka = ReadFromKafka(
        {"bootstrap.servers": BROKERS, "auto.offset.reset": "earliest", "isolation.level": "read_committed"},
        topics=[topic.name],
        timestamp_policy=ReadFromKafka.create_time_policy,
        with_metadata=True,
        expansion_service=f"127.0.0.1:{PORT + 4}",
    )
    pipeline = beam.Pipeline(options=PipelineOptions(options))
    batches = pipeline | kafka | SiftRecords(terms, schedule, folder=folder)
    _ = batches | AssembleRounds(terms, schedule) | CountHapaxes() | ChooseSeeds(terms) | WriteRecords(folder)
    pipeline.run()


class Meter:
    """Python's workers report for themselves. Java's threads are read from outside."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._managers = [
            each
            for each in psutil.process_iter(["cmdline"])
            if "TaskManagerRunner" in " ".join(each.info["cmdline"] or ())
        ]

    def workers(self) -> Counter[str]:
        total = Counter[str]()
        for path in self._folder.glob("*.json"):
            total.update(json.loads(path.read_text()))
        return total

    def sample(self) -> Counter[str | int]:
        """A number is the id of a thread."""
        total = Counter[str | int](self.workers())
        for manager in self._managers:
            total["all"] += sum(manager.cpu_times()[:2])
            total.update({each.id: each.user_time + each.system_time for each in manager.threads()})
        return total

    def by_step(self, used: Counter[str | int]) -> dict[str, float]:
        """Seconds for a million messages. The readers run ahead, so the later steps have a count of their own."""
        threads = defaultdict[str, list[int]](list)
        for manager in self._managers:
            dump = subprocess.run(["jstack", str(manager.pid)], check=True, capture_output=True, text=True).stdout
            for name, thread in re.findall(r'^"(.*)" #.* nid=(\w+)', dump, re.M):
                threads[REST if name.startswith("Time Trigger") else step_of(name)].append(used[int(thread, 0)])
        for step, times in threads.items():  # Flink also starts copies of a step that get no key, and only wait
            used[step] += max(times) if step in WITH_ONE_WORKER else sum(times)
        used[REST] = used["all"] - sum(used[step] for step in STEPS if step != REST)
        return {step: 1e6 * used[step] / used["parsed" if step in (READ, REST) else "taken"] for step in STEPS}


def measure(way: str, topic: Topic, roster: list[str], readers: int) -> dict[str, float]:
    """Seconds for a million messages: of each step, and on the clock. They include the closing of all rounds."""
    with tempfile.TemporaryDirectory() as scratch:
        name, meter, options = f"steps-{uuid.uuid4().hex}", Meter(Path(scratch)), cluster("options").split()
        config = json.loads(options.pop().partition("=")[2])
        config["env"] = {"PYTHONPATH": str(Path(__file__).parents[1]), "OIMP_PROBE_FOLDER": scratch}
        config["env"] |= {"OIMP_PROBE_TURNS": f"{scratch}/turn"} if way == "turns" else {}
        options += [f"--environment_config={json.dumps(config)}", "--beam_plugins=benchmarks.worker_probe"]
        options += [f"--job_name={name}", f"--parallelism={readers}", f"--sdk_worker_parallelism={-(-readers // 2)}"]
        try:
            (submit_beam if way == "beam" else submit_own)(Path(scratch, "campaign"), topic, roster, readers, options)
            wait_for(lambda: time.sleep(0.1) or meter.workers()["taken"] >= WARM_UP * MESSAGES_OF[way], 300)
            before, began = meter.sample(), time.perf_counter()
            wait_for(Path(scratch, f"campaign/outcomes/{MESSAGES_OF[way] // MESSAGES_A_ROUND:06}.json").exists, 600)
            seconds = time.perf_counter() - began
            time.sleep(0.2)  # until each worker has reported again
            used = meter.sample() - before
            return meter.by_step(used) | {"clock": 1e6 * seconds / used["parsed"]}
        finally:
            if cancel_job(f"127.0.0.1:{PORT}", name):
                wait_for(lambda: job_named(name, "CANCELED"), 120)


def main(args: list[str]) -> None:
    choices = ([each for each in kind if each in args] or kind for kind in (MESSAGES_OF, ("1%", "100%"), "1248"))
    print("way", "share", "readers", *STEPS, "all", "one worker", "highest rate", "rate", sep=" | ")
    for way, share, readers in product(*choices):
        topic, shares = tweet_topic(MESSAGES_OF[way])
        roster = list(shares) if share == "100%" else disjoint_rosters(shares, 1)[0]
        seconds = measure(way, topic, roster, int(readers))
        total, undivided = sum(seconds[step] for step in STEPS), [seconds[step] for step in WITH_ONE_WORKER]
        figures = [f"{seconds[step]:.2f}" for step in STEPS]
        figures += [f"{total:.1f}", f"{sum(undivided) / total:.1%}"]
        figures += [f"{1e6 / each:,.0f}" for each in (max(undivided), seconds["clock"])]
        print(way, share, readers, *figures, sep=" | ", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
