import os
import random
import shutil
import signal
import time

import pytest

from tests import crashes
from tests.story import drop, init, issued, make_story, reach_of, records, seeds_of, wait_for
from tests.synthetic import jsonl

STORY = make_story(12)
WAVES = [range(0, 4), range(4, 9), range(9, 12)]


def drop_wave(folder, wave):
    tweets = [each for day in wave for each in STORY.days[day]] + [STORY.closer(wave[-1] + 1)]
    random.Random(0).shuffle(tweets)
    for part in range(3):
        drop(folder, f"{wave[0]}-{part}.jsonl", jsonl(*tweets[part::3]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_kill_9_at_any_moment_changes_nothing(oimp, tmp_path, seed):
    """Each seed kills six times or more. The inbox is emptied after every wave."""
    rng, calm = random.Random(seed), init(oimp, tmp_path / "calm", "--rounds", 12)
    for wave in WAVES:
        drop_wave(calm, wave)
        began = time.monotonic()
        oimp("run", calm, "--until-idle")
        seconds = time.monotonic() - began
    assert (seeds_of(calm), reach_of(calm)) == (STORY.seeds, STORY.reach)
    kills = 0
    while kills < 6:
        folder = init(oimp, tmp_path / f"after-{kills}-kills-{rng.getrandbits(32)}", "--rounds", 12)
        for wave in WAVES:
            drop_wave(folder, wave)
            kills += crashes.kill_somewhere(rng, ("run", folder, "--until-idle"), operations=30, seconds=seconds)
            before = issued(folder)
            oimp("run", folder, "--until-idle")
            assert issued(folder).items() >= before.items()
            shutil.rmtree(folder / "inbox")
            (folder / "inbox").mkdir()
        assert all(records(folder, kind) == records(calm, kind) for kind in ("decisions", "outcomes"))


def test_a_write_that_fails_for_lack_of_room_loses_nothing(oimp, tmp_path):
    folder = init(oimp, tmp_path / "campaign", "--rounds", 12)
    drop_wave(folder, range(12))
    process = crashes.start("run", folder, "--until-idle", max_file_size=2000, log=tmp_path / "log")
    assert crashes.finish(process) == 1
    [message] = (tmp_path / "log").read_text().splitlines()
    assert f"{folder}/state/" in message
    assert "Free some space" in message
    oimp("run", folder, "--until-idle")
    assert (seeds_of(folder), reach_of(folder)) == (STORY.seeds, STORY.reach)


def test_a_running_job_refuses_a_second_obeys_close_and_stops_at_ctrl_c(oimp, tmp_path):
    folder = init(oimp, tmp_path / "campaign")
    process = crashes.start("run", folder, log=tmp_path / "log")
    drop_wave(folder, range(3))
    wait_for(lambda: len(seeds_of(folder)) == 4)
    assert "another oimp run" in oimp("run", folder, status=2).err
    drop(folder, "more.jsonl", jsonl(*STORY.days[3]))
    assert "Round 5" in oimp("close", folder).out
    os.kill(process.pid, signal.SIGINT)
    assert crashes.finish(process) == 0
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert (seeds_of(folder), reach_of(folder)) == (STORY.seeds[:5], STORY.reach[:4])


@pytest.mark.parametrize(
    ("harm", "cause"), [(os.unlink, "is missing"), (lambda path: path.write_bytes(b"junk"), "is damaged")]
)
def test_a_harmed_journal_is_named(oimp, tmp_path, harm, cause):
    folder = init(oimp, tmp_path / "campaign")
    drop_wave(folder, range(2))
    oimp("run", folder, "--until-idle")
    harm(path := folder / "state/journal/000000/000000001.batch")
    assert f"{path} {cause}" in oimp("run", folder, "--until-idle", status=2).err
