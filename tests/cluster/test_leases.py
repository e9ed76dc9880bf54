"""Real processes that compete for campaigns in S3 and in Cloud Storage."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.locks import Busy
from tests.cluster import lease_holder
from tests.cluster.servers import SCHEMES, flaky_network, new_folder, only_s3, without_retries
from tests.story import PRICES, wait_for

TERM = 2


@pytest.fixture(params=SCHEMES)
def url(request, monkeypatch):
    return new_folder(request.param, monkeypatch)


@pytest.fixture
def short_term(monkeypatch):
    monkeypatch.setenv("OIMP_LEASE_SECONDS", str(TERM))


class Rival(subprocess.Popen):
    def __init__(self):
        command = [sys.executable, "-P", lease_holder.__file__]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def tell(self, *words):
        print(*words, file=self.stdin, flush=True)

    def refusal(self, *words):
        self.tell(*words)
        return self.answer()

    def answer(self):
        line = self.stdout.readline().strip()
        assert line
        return None if line == "None" else line


@pytest.fixture
def rival():
    started = []
    yield lambda: started.append(Rival()) or started[-1]
    for process in started:
        process.kill()
        process.communicate()


def is_free(folder):
    with suppress(Busy), CampaignStore(folder).locks.running():
        return True
    return False


def test_racing_processes_exclude_each_other(url, rival):
    racers = [rival() for _ in range(3)]

    def race(*words):
        for racer in racers:
            racer.tell(*words)
        return [racer.answer() for racer in racers]

    for number in range(5):
        refusals = race("hold", f"{url}/{number}")
        assert sorted(str(each)[:4] for each in refusals) == ["Busy", "Busy", "None"]
    assert sorted(n for won in race("claim", f"{url}/journal", 30) for n in json.loads(won)) == list(range(30))
    for lock in ("running", "changing"):
        files.write(f"{url}/count", b"0")
        assert race("count_up", url, lock, 5) == [None] * 3
        assert files.read(f"{url}/count") == b"15"


@only_s3
def test_leases_are_renewed_and_released_whatever_the_clocks_say(url, rival, short_term, monkeypatch):
    holder, folders = rival(), [f"{url}/{name}" for name in "abc"]
    assert not holder.refusal("set_clock", -86_400)
    assert not any(holder.refusal("hold", folder) for folder in folders)
    end, true_time = time.monotonic() + TERM + 2, time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + 86_400)
    while time.monotonic() < end:
        assert not any(map(is_free, folders))
        time.sleep(0.3)
    with CampaignStore(folders[0]).locks.changing():  # a job holds no command up
        assert not holder.refusal("write", f"{folders[0]}/a")
    assert not holder.refusal("release")
    assert all(map(is_free, folders))
    assert [entry.path for entry in files.walk(folders[1])] == [f"{folders[1]}/state/lease.json"]


def test_leases_run_out_after_a_kill(url, rival, short_term):
    holder = rival()
    assert not (holder.refusal("hold", url) or holder.refusal("hold_changing", url))
    holder.kill()
    with pytest.raises(Busy, match=rf"process {holder.pid} .* within [1-3] second"), CampaignStore(url).locks.running():
        pass
    killed = time.monotonic()
    with CampaignStore(url).locks.changing():
        assert TERM / 2 < time.monotonic() - killed < TERM + 5
    wait_for(lambda: is_free(url), 5)


@only_s3
def test_a_holder_that_was_stopped_writes_no_more(url, rival, short_term):
    holder, taken, left = rival(), f"{url}/taken", f"{url}/left"
    assert not (holder.refusal("hold", taken) or holder.refusal("hold", left))
    holder.send_signal(signal.SIGSTOP)
    wait_for(lambda: is_free(taken), 10)
    with CampaignStore(taken).locks.running():
        holder.tell("write", f"{taken}/a")
        holder.send_signal(signal.SIGCONT)
        assert f"InputError: this process has lost its lease on {taken}" in holder.answer()
        assert "could not renew it in time" in holder.refusal("write", f"{left}/a")
        assert not holder.refusal("write", f"{taken}-too/a")
        assert not holder.refusal("release")
        assert "lost its lease" in holder.refusal("write", f"{taken}/a")
        files.write(f"{taken}/b", b"")  # the old holder has not released the new one's lease
    assert not (files.exists(f"{left}/a") or files.exists(f"{taken}/a"))
    assert not (holder.refusal("hold", taken) or holder.refusal("write", f"{taken}/a"))


def test_take_over_works_at_once_and_fences_a_holder_that_lives(oimp, url, rival):
    files.write(roster := f"{url}-roster.csv", PRICES.encode())
    oimp("init", url, "--influencers", roster, "--start", "2024-03-01")
    holder = rival()
    assert not holder.refusal("hold", url)
    assert re.search(r"within \d\d seconds: wait, or give --take-over", oimp("run", url, "--until-idle", status=2).err)
    oimp("run", url, "--until-idle", "--take-over")
    assert "another has taken it over" in holder.refusal("write", f"{url}/a")


@only_s3
def test_forgetting_a_cluster_job_keeps_ones_own_lease(url, rival):
    with CampaignStore(url).locks.running():
        CampaignStore(url).locks.note_cluster_job("flink")
        CampaignStore(url).locks.forget_job()
        assert "another oimp run" in rival().refusal("hold", url)
        assert not is_free(url)


def test_a_lease_outlasts_a_lost_answer_but_not_an_outage(url, short_term, monkeypatch):
    without_retries(monkeypatch)
    fates = {}
    with (
        flaky_network(url, monkeypatch, lambda request: fates.pop(request.is_write and "write", fates.get("all"))),
        CampaignStore(url).locks.running(),
    ):
        fates["write"] = "no answer"
        time.sleep(TERM)
        assert not fates
        files.write(f"{url}/a", b"")
        fates["all"] = "down"
        time.sleep(TERM)
        fates.clear()
        for forbidden in (lambda: files.remove(f"{url}/a"), lambda: files.move(f"{url}/a", f"{url}-b")):
            with pytest.raises(InputError, match="could not renew it in time"):
                forbidden()
    assert [entry.path for entry in files.match(f"{url}*") if "/state/" not in entry.path] == [f"{url}/a"]


def test_a_write_is_not_sent_again_once_the_lease_is_lost(url, rival, monkeypatch):
    other = rival()

    def taken_over_meanwhile(request):
        if request.is_write and b"fenced" in request.body and not files.exists(f"{url}-once"):
            other.refusal("write", f"{url}-once")
            other.refusal("write", f"{url}/state/lease.json")
            return "down"

    with flaky_network(url, monkeypatch, taken_over_meanwhile), CampaignStore(url).locks.running():
        with pytest.raises(InputError, match="lost its lease"):
            files.write(f"{url}/a", b"fenced")
        assert not files.exists(f"{url}/a")


def test_a_lease_that_cannot_be_read_is_respected(url):
    assert is_free(url)
    path = f"{url}/state/lease.json"
    assert json.loads(files.read(path))["version"] == 1
    files.write(path, b'{"version": 2}')
    with pytest.raises(InputError, match="Upgrade oimp"):
        is_free(url)
    files.write(path, b"\xff")
    assert not is_free(url)
    CampaignStore(url).locks.forget_job()
    assert is_free(url)


@pytest.mark.parametrize(("header", "generation"), [("If-Match", "1"), ("If-None-Match", "0")])
def test_a_store_that_ignores_a_condition_is_refused(url, monkeypatch, header, generation):
    def drop_the_condition(request):
        del request.headers[header]
        request.path = re.sub(rf"&ifGenerationMatch={generation}\b", "", request.path)

    with flaky_network(url, monkeypatch, drop_the_condition):
        with pytest.raises(InputError, match="ignores the conditions"):
            is_free(url)
        assert not files.walk(url)
