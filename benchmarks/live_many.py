"""A thousand campaigns on one topic, beside one. Start `deploy/kafka/broker` first.

Usage: python -m benchmarks.live_many [rate | rounds].
"""

import random
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path

import psutil

from tests.cluster.kafka import Topic
from tests.story import wait_for

from .campaigns import MESSAGES, START, await_decision, cpu_share, init, running, tweet_topic
from .measure import OIMP, Cost, in_turns, resident_megabytes, run

CAMPAIGNS, ROSTER = 1000, 50
FEWER = MESSAGES // 10
STEADY_RATE = 5800  # 500 million a day
PERIOD_SECONDS = 45  # in which a thousand campaigns commit once


def campaigns(folder: Path, authors: Sequence[str], *options: object, count: int = CAMPAIGNS) -> list[Path]:
    """Each author is on one roster, so every message belongs to a campaign. The other members never post."""
    folder.mkdir()
    rosters = ([*authors[number::CAMPAIGNS], *range(1, ROSTER)][:ROSTER] for number in range(count))
    return [init(folder / f"c{number}", roster, *options) for number, roster in enumerate(rosters)]


def rate(scratch: Path) -> None:
    """Starting and ending cost the same for any backlog. So the rate comes from the difference between two backlogs."""
    authors, fresh = sorted(tweet_topic()[1]), {}
    for count in (FEWER, MESSAGES):
        source = ("--source", tweet_topic(count)[0].url)
        fresh[count] = campaigns(scratch / str(count), authors, *source, "--round-length", "100d")

    def afresh(count: int, many: int) -> Cost:
        shutil.rmtree(scratch / "used", ignore_errors=True)
        folders = [shutil.copytree(folder, scratch / "used" / folder.name) for folder in fresh[count][:many]]
        return run(*OIMP, "run", *folders, "--until-idle")

    cases = {f"{many} on {count:,}": partial(afresh, count, many) for many in (1, CAMPAIGNS) for count in fresh}
    costs = in_turns(cases)
    rates = [
        (MESSAGES - FEWER) / (costs[f"{many} on {MESSAGES:,}"].seconds - costs[f"{many} on {FEWER:,}"].seconds)
        for many in (1, CAMPAIGNS)
    ]
    print(f"messages a second: {rates[0]:,.0f} for one, {rates[1]:,.0f} for all ({rates[1] / rates[0]:.2f}x)")


def rounds(scratch: Path, many: int) -> None:
    """Small records come at a steady pace. Then there is a rest, and then three rounds close."""
    topic, authors = Topic(8), [str(1000 + number) for number in range(CAMPAIGNS)]
    folders = campaigns(scratch / f"rounds-{many}", authors, "--source", topic.url, count=many)

    def send(round: int, count: int) -> None:
        noon, chosen = (START + timedelta(days=round - 1, hours=12)).isoformat(), random.choices(authors, k=count)
        topic.send(
            {"post": f"{round}{who}", "author": who, "user": random.getrandbits(30), "time": noon} for who in chosen
        )

    def flow() -> None:
        began = time.monotonic()
        for tenth in range(10 * PERIOD_SECONDS):
            time.sleep(max(began + tenth / 10 - time.monotonic(), 0))
            send(1, STEADY_RATE // 10)

    with running(*OIMP, "run", *folders) as process:
        wait_for((folders[-1] / "state/intake.json").exists, 300)
        await_rest(process.pid)
        print(f"{many} campaigns, idle: {cpu_share(process.pid, partial(time.sleep, PERIOD_SECONDS))}")
        print(f"at {STEADY_RATE:,} messages a second: {cpu_share(process.pid, flow)}")
        for round in (1, 2, 3):
            send(round, 100 * CAMPAIGNS * (round > 1))
            await_rest(process.pid)
            closing = time.perf_counter()
            topic.send([{"post": round, "author": 999, "user": 1, "time": (START + timedelta(days=round)).isoformat()}])
            for folder in folders:
                await_decision(folder, round + 1)
            print(f"from the closing event to the last decision: {time.perf_counter() - closing:.1f} s", flush=True)
        print(f"memory: {resident_megabytes(psutil.Process(process.pid)):,.0f} MB")
    topic.delete()


def await_rest(process_id: int) -> None:
    while psutil.Process(process_id).cpu_percent(4) > 25:
        continue


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if "rounds" not in sys.argv:
            rate(Path(scratch))
        for many in (1, CAMPAIGNS) if "rate" not in sys.argv else ():
            rounds(Path(scratch), many)
