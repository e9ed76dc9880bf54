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
from tests.story import drop, init, issued, make_story, reach_of, records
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
    """Three campaigns on a topic and two on a folder. One has a sink, one a filter, and one ends early."""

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

    def send(self, wave):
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
    assert reach_of(calm.folders[0]) == reach_of(calm.folders[3]) == story.reach
    assert all(records(calm.folders[number], "outcomes")[-1]["reach"] for number in (1, 2, 4))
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
            world.expire()
        assert [issued(folder) for folder in world.folders] == [issued(folder) for folder in calm.folders]
        assert world.sink.contents() == records(calm.folders[0], "decisions")
        world.topic.delete()
        shutil.rmtree(world.home)
    print(f"\n{kills.total()} kills with seed {SEED} changed no record: {dict(kills)}")
