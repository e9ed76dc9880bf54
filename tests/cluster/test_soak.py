"""Kills a job of several campaigns and readers at random. `make soak KILLS=300 SEED=1` runs it at any length."""

import os
import random
import shutil
import signal
import time
from collections import Counter
from contextlib import suppress

import psutil

from tests import crashes
from tests.cluster.kafka import Topic
from tests.shop import CODES, make_orders, shopify
from tests.story import ROSTER, drop, init, issued, make_story, paid_campaign, reach_of, records
from tests.synthetic import jsonl, tweet

KILLS, SEED = int(os.environ.get("OIMP_SOAK_KILLS", 12)), int(os.environ.get("OIMP_SOAK_SEED", 0))
WAVES = [range(0, 4), range(4, 9), range(9, 12)]
KILLS_IN_A_WAVE = 4
# So that a small story has many tasks, blocks, batches and snapshots.
CONSTANTS = {
    "oimp_pipelines.io.kafka_source.RANGE": 32,
    "oimp_core.intake.writer.MAX_ROWS": 60,
    "oimp_core.store.snapshots.PAUSE_SECONDS": 0,
}


class World:
    """Three campaigns on a topic and two on a folder: with a sink, deals, an early end or a filter. One has orders."""

    def __init__(self, oimp, home, story):
        (home / "inbox").mkdir(parents=True)
        self.home, self.story, self.topic, self.sink = home, story, Topic(partitions=3), Topic()
        posts = [str(each["id"]) for day in story.days for each in day if "retweeted_status" not in each][::2]
        kafka, inbox = ("--source", self.topic.url), ("--source", home / "inbox")
        options = [
            (*kafka, "--sink", self.sink.url),
            (*kafka, "--policy", "random", "--start", "2024-03-03"),
            (*kafka, "--rounds", 6),
            inbox,
            inbox,
        ]
        self.folders = [init(oimp, home / str(number), *more) for number, more in enumerate(options)]
        settings = self.folders[-1] / "campaign.toml"
        settings.write_text(settings.read_text().replace("posts = []", f"posts = {posts}"))
        self.folders.append(paid_campaign(oimp, home / "shop", "--count", "order", "--budget", 3000, roster=CODES))

    def make_deals(self, oimp, wave):
        """Once the wave is in. Every later start has to replay them."""
        post = next(
            each for each in self.story.days[wave[-1]] if "retweeted_status" not in each and each["user"]["id"] != 99
        )
        oimp("book", self.folders[1], ROSTER[wave[0] % 5], "--posts", 3, "--fee", 7)
        oimp("posted", self.folders[1], ROSTER[wave[0] % 5])
        oimp("ignore", self.folders[1], post["id"])
        oimp("book", self.folders[5], "@synthetic_a", "--posts", 2, "--fee", 301)
        oimp("posted", self.folders[5], "@synthetic_a")
        oimp("settle", self.folders[5], "@synthetic_a", "--on", "2024-04-01")

    def send(self, wave):
        drop(self.folders[5], f"{wave[0]}.csv", shopify(make_orders(SEED, 12), until=24 * (wave[-1] + 1)))
        tweets = [each for day in wave for each in self.story.days[day]] + [self.story.closer(wave[-1] + 1)]
        tweets = [tweet(1, 99, 24 * 900), *random.Random(0).sample(tweets, len(tweets))]
        self.topic.grow(self.topic.partitions + 1)
        self.topic.send([b"\xff poison", None, *tweets])
        for part in range(6):
            drop(self.home, f"{wave[0]}-{part}.jsonl", jsonl(*tweets[part::6]))

    def expire(self):
        self.topic.expire()
        shutil.rmtree(self.home / "inbox")
        (self.home / "inbox").mkdir()

    def start(self, rng, folders, **how):
        readers = rng.choice((1, 2, 3))
        log = self.home / "log"
        return crashes.start("run", *folders, "--until-idle", "--readers", readers, constants=CONSTANTS, log=log, **how)


def kill_once(rng, world, seconds):
    """How it was killed, or None if it finished first."""
    folders = rng.sample(world.folders, rng.randint(2, len(world.folders)))
    way = rng.choice(("at a file operation", "at a file operation", "in a snapshot", "at a moment", "a reader"))
    if way == "at a file operation":
        process = world.start(rng, folders, die_at_operation=rng.randrange(50 * len(folders)))
    elif way == "in a snapshot":
        process = world.start(rng, folders, die_at_operation=rng.randrange(20 * len(folders)), below="/snapshots/")
    else:
        process = world.start(rng, folders)
        process.join(rng.uniform(0.05, 0.6) * seconds)
        victims = [process] if way == "at a moment" else []
        with suppress(psutil.Error):
            for victim in (victims := victims or psutil.Process(process.pid).children()[:1]):
                victim.kill()
        if way == "a reader":
            assert crashes.finish(process) == 0, (world.home / "log").read_text()
            return way if victims else None
    status = crashes.finish(process)
    assert status in (0, -signal.SIGKILL), (world.home / "log").read_text()
    return way if status else None


def test_soak(oimp, tmp_path):
    rng, story, kills = random.Random(SEED), make_story(12, SEED), Counter()
    calm = World(oimp, tmp_path / "calm", story)
    for wave in WAVES:
        calm.send(wave)
        for folder in calm.folders:
            oimp("run", folder, "--until-idle", "--readers", 1)
        calm.make_deals(oimp, wave)
    assert reach_of(calm.folders[0]) == reach_of(calm.folders[3]) == story.reach
    assert all(records(calm.folders[number], "outcomes")[-1]["reach"] for number in (1, 2, 4, 5))
    assert records(calm.folders[1], "outcomes")[-1]["uncounted"]  # which a record that is read twice would change
    seconds = 3
    while kills.total() < KILLS:
        world = World(oimp, tmp_path / f"after-{kills.total()}-{rng.getrandbits(32)}", story)
        for wave in WAVES:
            world.send(wave)
            for _ in range(min(KILLS_IN_A_WAVE, KILLS - kills.total())):
                before = [issued(folder) for folder in world.folders]
                kills.update(filter(None, [kill_once(rng, world, seconds)]))
                assert all(issued(f).items() >= old.items() for f, old in zip(world.folders, before, strict=True))
            began = time.monotonic()
            assert crashes.finish(world.start(rng, world.folders)) == 0, (world.home / "log").read_text()
            seconds = max(time.monotonic() - began, 2)
            world.make_deals(oimp, wave)
            world.expire()
        assert [issued(folder) for folder in world.folders] == [issued(folder) for folder in calm.folders]
        assert world.sink.contents() == records(calm.folders[0], "decisions")
        world.topic.delete()
        shutil.rmtree(world.home)
    print(f"\n{kills.total()} kills with seed {SEED} changed no record: {dict(kills)}")
