"""Commands and the manual's pipelines on Prism, which Beam's own DirectRunner starts."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests import brute
from tests.cluster.servers import GOOGLE, server
from tests.story import drop, init, issued, make_story, reach_of, seeds_of, wait_for
from tests.synthetic import jsonl, make_log, table_of
from tests.test_docs import blocks

pytestmark = pytest.mark.offline


@pytest.fixture(scope="module")
def location():
    return f"--prism_location={server(GOOGLE, 'prism').strip()}"


@pytest.fixture
def on_prism(location):
    return "--", "--runner=PrismRunner", location


def test_batch_jobs_and_a_replay_give_the_local_runners_results(oimp, tmp_path, on_prism):
    (table := tmp_path / "log.csv").write_text(table_of(log := make_log(authors=20)) + "bad\n")
    assert oimp("ingest", table, "--out", tmp_path / "log", "--json", *on_prism).json["rejected"] == 1
    roster = oimp("influencers", tmp_path / "log", "-k", 6, "--json", *on_prism).json["influencers"]
    assert [(each["influencer"], each["gain"]) for each in roster] == brute.cover_of_log(log, 6, 11)
    compare = ("compare", tmp_path / "log", "-k", 5, "--rounds", 20, "--runs", 4, "--json")
    assert oimp(*compare, *on_prism).json == oimp(*compare).json
    for name, options in (("prism", on_prism), ("local", ())):
        oimp("replay", tmp_path / "log", "-k", 5, "--rounds", 10, "--out", tmp_path / name, *options)
    assert issued(tmp_path / "prism") == issued(tmp_path / "local")
    assert len(reach_of(tmp_path / "prism")) == 10


def test_faults_are_told_plainly(oimp, tmp_path, on_prism):
    (table := tmp_path / "log.csv").write_text("post,author,user\n1,2,3\nbad\n")
    assert "log.csv, line 3" in oimp("inspect", table, "--strict", *on_prism, status=2).err
    assert "--detach needs" in oimp("ingest", table, "--out", tmp_path / "log", "--detach", *on_prism, status=2).err
    missing = (f"--prism_location={tmp_path}/missing", "--experiments=disable_prism_server_singleton")
    assert "Check --prism_location" in oimp("inspect", table, *on_prism, *missing, status=2).err


def test_a_live_campaign_stops_at_ctrl_c_and_goes_on_to_its_end(oimp, tmp_path, on_prism):
    story, folder = make_story(4), init(oimp, tmp_path / "c", "--rounds", 4)
    drop(folder, "a.jsonl", jsonl(*story.days[0], *story.days[1], story.closer(2)), age=60)
    command = [sys.executable, "-m", "oimp_pipelines", "run", folder, *on_prism]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c) as job:
        try:
            wait_for(lambda: len(reach_of(folder)) == 2 or job.poll() is not None)
            [prism] = [each for each in psutil.Process(job.pid).children() if each.name() == "prism"]
            for process in (job, prism):  # as a terminal does
                process.send_signal(signal.SIGINT)
            said = job.communicate(timeout=30)[1]
        finally:
            job.kill()
    assert (job.returncode, "Traceback" in said, prism.is_running()) == (130, False, False), said
    drop(folder, "b.jsonl", jsonl(*story.days[2], *story.days[3], story.closer(4)), age=60)
    oimp("run", folder, *on_prism)
    assert (seeds_of(folder), reach_of(folder)) == (story.seeds, story.reach)


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_the_manuals_pipelines(tmp_path, location):
    """Beam's DirectRunner falls back to another engine in silence, so Prism's own log must show both jobs."""
    script = "\n".join(blocks("library.md", "python"))
    for written, instead in [
        ('"FnApiRunner"', f'"DirectRunner", argv=[{location!r}]'),
        ('"BundleBasedDirectRunner", PipelineOptions([', f'"PrismRunner", PipelineOptions([{location!r}, '),
    ]:
        assert script.count(written) == 1
        script = script.replace(written, instead)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("pipeline done!")) == (0, 2), done.stderr
    assert issued(tmp_path / "second-run") == issued(tmp_path / "first-run")
    assert (len(reach_of(tmp_path / "second-run")), reach_of(tmp_path / "own-source")) == (10, [2, 3])
