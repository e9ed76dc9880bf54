"""A live campaign on a stand-in for Jetstream: the job on one core, and the server on another.

The time is that of the whole command, with its start. `python -m benchmarks.live_jetstream [EVENTS [REPEATS]]`
"""

import os
import random
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from oimp_core.store.campaign import CampaignStore
from tests.networks.jetstream import PATHS, Event, Jetstream, did, now_us, post, repost

from .campaigns import START, init
from .measure import OIMP, Cost, in_turns, run

EVENTS, TARGET = 1_000_000, 20_000
_AUTHORS, _STEP_US = 4000, 500  # 2,000 events a second in the frames' own times
_WORDS = ["synthetic", "words", "of", "a", "made-up", "post", "über", "今日", "🙂", "and", "more"]
BARE_LOOP = """
import asyncio, sys, orjson
from websockets.asyncio.client import connect
async def main():
    connection = await connect(sys.argv[1], compression=None, proxy=None)
    for _ in range(int(sys.argv[2])):
        orjson.loads(await connection.recv(decode=False))
    connection.transport.abort()
asyncio.run(main())
"""


def synthetic_events(count: int, start_us: int) -> Iterator[Event]:
    """Four in ten are posts, of which some are replies or have a hashtag or a link card."""
    rng, posts = random.Random(0), list[Event]()
    for time_us in range(start_us, start_us + count * _STEP_US, _STEP_US):
        if posts and rng.random() < 0.6:
            yield repost(time_us, did(rng.randrange(10**7)), rng.choice(posts))
            continue
        text, more = " ".join(rng.choices(_WORDS, k=rng.randrange(3, 50))), dict[str, object](langs=["en"])
        if posts and rng.random() < 0.4:
            more["reply"] = dict.fromkeys(("parent", "root"), repost(0, "", posts[-1]).record["subject"])
        if rng.random() < 0.15:
            tag = {"$type": "app.bsky.richtext.facet#tag", "tag": "SyntheticLaunch"}
            more["facets"] = [{"features": [tag], "index": {"byteStart": 0, "byteEnd": 16}}]
        if rng.random() < 0.25:
            card = {"uri": f"https://news.example/{time_us}", "title": text[:60], "description": text}
            more["embed"] = {"$type": "app.bsky.embed.external", "external": card}
        posts = [*posts[-200:], post(time_us, did(rng.randrange(_AUTHORS)), text, **more)]
        yield posts[-1]


def campaign_cost(fresh: Path, pinned: tuple[object, ...], count: int) -> Cost:
    used = fresh.with_name("used")
    shutil.rmtree(used, ignore_errors=True)
    cost = run(*pinned, *OIMP, "run", shutil.copytree(fresh, used), "--until-idle")
    state = CampaignStore(used).journal.load_state()
    if not state or state.summary.records != count or not state.kept:
        raise SystemExit("the campaign has not read every event")
    return cost


def main(count: int = EVENTS, repeats: int = 3) -> None:
    if len(cores := sorted(os.sched_getaffinity(0))) < 2:
        raise SystemExit("This needs two cores.")
    os.sched_setaffinity(0, cores[:1])
    pinned, start_us = ("taskset", "-c", cores[1]), int(START.timestamp()) * 10**6
    # The last two lie hours ahead, so that the job has caught up when it sees them, and waits for no quiet.
    events = [*synthetic_events(count - 2, start_us), *(post(now_us() + 6 * 3600 * 10**6, did(0)) for _ in range(2))]
    for path, version in PATHS.items():
        with Jetstream(events, [version]) as server, tempfile.TemporaryDirectory() as scratch:
            size = sum(len(server.wire(at, version)) for at in range(count))
            print(f"version {version}: {count:,} frames of {size / count:.0f} bytes", flush=True)
            url = f"ws://127.0.0.1:{server.port}{path}?cursor={start_us}"
            turns = {"websockets and orjson": partial(run, *pinned, sys.executable, "-c", BARE_LOOP, url, count)}
            for name, options in {"oimp run": (), "oimp run, a hashtag": ("--tag", "SyntheticLaunch")}.items():
                roster = [did(number) for number in range(50)]
                fresh = init(Path(scratch, f"fresh-{len(turns)}"), roster, "--source", server.url, *options)
                turns[name] = partial(campaign_cost, fresh, pinned, count)
            for name, cost in in_turns(turns, repeats).items():
                print(f"{name}: {count / cost.seconds:,.0f} a second, {count / cost.seconds / TARGET:.1f}x the target")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
