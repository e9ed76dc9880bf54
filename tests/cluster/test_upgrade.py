"""An upgrade as docs/deploy.md describes it, from a job that really runs the code of release 0.2."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.cluster.flink import cluster, job_named, on_flink, rest
from tests.story import drop, issued, records, rows, wait_for
from tests.synthetic import START

RELEASE_0_2 = "af32067"
ROOT = Path(__file__).resolve().parents[2]
ROSTER = range(101, 106)
# As `sitecustomize`, it notes every source file that its process runs.
WITNESS = """
import sys

def note(event, args):
    if event == "exec":
        print(getattr(args[0], "co_filename", ""), file=log, flush=True)

log = open(__file__ + ".log", "a")
sys.addaudithook(note)
"""


class Installation:
    """A version of oimp for a launcher and for workers. It can tell whose code each has run."""

    def __init__(self, folder, tree):
        self.folder, self.packages = folder, {tree / "oimp_core", tree / "pipelines"}
        for role in ("launcher", "worker"):
            (folder / role).mkdir(parents=True)
            (folder / role / "sitecustomize.py").write_text(WITNESS)
            (folder / role / "oimp_core").symlink_to(tree / "oimp_core")
            (folder / role / "oimp_pipelines").symlink_to(tree / "pipelines")
        worker = json.loads(cluster("options").split("--environment_config=")[1])["command"]
        command = shlex.join(["env", f"PYTHONPATH={folder / 'worker'}", worker])
        (folder / "start-worker").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / "start-worker").chmod(0o755)

    def oimp(self, *args):
        environment = os.environ | {"PYTHONPATH": str(self.folder / "launcher")}
        command = [sys.executable, "-P", "-m", "oimp_pipelines", *map(str, args)]
        subprocess.run(command, env=environment, check=True, timeout=120)

    def on_flink(self, *more):
        options = [each for each in on_flink(2, *more) if "--environment_config=" not in each]
        return [*options, f"--environment_options=process_command={self.folder / 'start-worker'}"]

    def packages_run_by(self, role):
        log = (self.folder / role / "sitecustomize.py.log").read_text()
        packages = re.findall(r"^(.*/(?:oimp_core|oimp_pipelines|pipelines))/.*\.py$", log, re.M)
        return {Path(each).resolve() for each in packages}


def checked_out(commit, folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "oimp_core", "pipelines"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder.resolve()


def audience(who, post):
    return [1000 + 10 * who + (7 * post + 3 * each) % 30 for each in range(3 + (who + post) % 6)]


def set_up(oimp, folder):
    history, fees = folder.with_name("history.csv"), folder.with_name("fees.csv")
    history.write_text(
        rows(*((10 * who + n, who, user, -99) for who in ROSTER for n in range(6) for user in audience(who, n)))
    )
    fees.write_text("id,fee\n" + "".join(f"{who},{50 + 10 * (who % 5)}\n" for who in ROSTER))
    terms = "--policy", "fitted", "--budget", 2000, "--seeds-per-round", 2, "--start", START.isoformat()
    oimp("init", folder, "--history", history, "--influencers", fees, "--min-posts", 3, *terms)


def asked(folder, round):
    last = [each for kind in ("decisions", "amendments") for each in records(folder, kind) if each["round"] == round]
    return [int(seed["influencer"]) for seed in last[-1]["seeds"]]


def play(oimp, folder, take_in, halfway):
    """Five rounds. At `halfway`, round 3 has half its data, and a repost waits for its post's author."""
    for round in range(1, 6):
        if round in (2, 4):
            oimp("decline", folder, asked(folder, round)[0])
        hours = 24 * round - 12
        events = [
            (1000 * round + who, who, user, hours) for who in asked(folder, round) for user in audience(who, round)
        ]
        if round == 3:
            drop(folder, "half.csv", rows(*events[::2], (77, "", 5000, hours)), age=99)
            halfway()
            events = [*events[1::2], (77, ROSTER[0], "", hours - 1)]
        first = asked(folder, 1)[0]
        late = [(1000 + first, first, user, hours) for user in (audience(first, 1)[0], 6000 + round)]
        drop(folder, f"{round}.csv", rows(*events, *late, (round, 99, "", hours + 13)), age=99)
        take_in(round)


def test_a_savepoint_of_0_2_resumes_and_decides_as_a_local_run_does(oimp, tmp_path, name):
    local, remote = tmp_path / "local", tmp_path / "remote"
    set_up(oimp, local)
    play(oimp, local, *[lambda *_: oimp("run", local, "--until-idle")] * 2)

    old = Installation(tmp_path / "old", checked_out(RELEASE_0_2, tmp_path / "0.2"))
    new = Installation(tmp_path / "new", ROOT)
    running, first_outcome = [old], remote / "outcomes/000001.json"

    def checkpoints():
        return rest(f"/jobs/{wait_for(lambda: job_named(name), 120)}/checkpoints")

    def upgrade():
        wait_for(lambda: oimp("status", remote, "--json").json["event_time"] == "2024-03-03T12:00:00Z")
        done = checkpoints()["counts"]["completed"]
        wait_for(lambda: checkpoints()["counts"]["completed"] > done + 1)
        savepoint = cluster("savepoint", job_named(name)).strip()
        # Stages that had lost their state would start again from the journal, and so write this record again.
        first_outcome.rename(tmp_path / "aside")
        new.oimp("run", remote, "--detach", "--take-over", *new.on_flink(*options, f"--savepoint_path={savepoint}"))
        restored = wait_for(lambda: checkpoints()["latest"]["restored"])
        assert (restored["is_savepoint"], restored["external_path"]) == (True, savepoint)
        running[0] = new

    def take_in(round):
        wait_for((remote / f"decisions/{round + 1:06}.json").exists, 120)
        if round == 3:
            assert not first_outcome.exists()
            (tmp_path / "aside").rename(first_outcome)

    options = f"--job_name={name}", "--checkpointing_interval=1000"
    set_up(old.oimp, remote)
    old.oimp("run", remote, "--detach", *old.on_flink(*options))
    wait_for((remote / "state/intake.json").exists, 120)
    play(lambda *args: running[0].oimp(*args), remote, take_in, upgrade)

    ours, theirs = issued(local), issued(remote)
    for path in (Path(f"outcomes/00000{round}.json") for round in (1, 2)):  # of 0.2, which kept no details of posts
        expected, written = json.loads(ours.pop(path)), json.loads(theirs.pop(path))
        del expected["post_details"], expected["checksum"], written["checksum"]
        assert written == expected
    assert theirs == ours
    assert [len(records(remote, kind)) for kind in ("outcomes", "amendments")] == [5, 2]
    assert checkpoints()["counts"]["restored"] == 1  # from the savepoint, and never after a failure
    for each in (old, new):
        assert each.packages_run_by("launcher") == each.packages_run_by("worker") == each.packages
