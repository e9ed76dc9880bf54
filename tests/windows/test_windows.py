"""What differs on Windows: paths, encodings, open files, locks, signals and processes. See `make test-windows`."""

import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager

import openpyxl
import pytest

from oimp_core import files
from oimp_core.collect.logbook import alone
from oimp_core.store.campaign import CampaignStore
from tests.networks import services
from tests.pages import Page
from tests.pipelines.actions.collect.helpers import collecting, fill, pairs_in, true_pairs
from tests.served import interrupt, serving, start
from tests.story import drop, init, make_story, paid_campaign, reach_of, rows, seeds_of, wait_for
from tests.synthetic import jsonl, make_log, table_of

OIMP = [sys.executable, "-m", "oimp_pipelines"]
WEEK = rows((1, 101, 7, 5), (1, 101, 8, 6), (1, 101, 9, 7))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """Users' folders have spaces, and letters that the code page lacks."""
    assert os.name == "nt", "These tests need Windows' Python."
    (folder := tmp_path / "Zoë 春").mkdir()
    monkeypatch.chdir(folder)
    return folder


def piped(*args, input=b""):
    done = subprocess.run([*OIMP, *map(str, args)], input=input, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode("utf-8")


@contextmanager
def running(folder):
    with start("run", folder) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_demo(oimp, here):
    oimp("demo", "--out", r"my\demo")
    assert "synthetic" in (here / "my/demo/report.html").read_text("utf-8")


def test_inputs_are_named_with_backslashes_and_wildcards(oimp, here):
    log = make_log(authors=3)
    for author, posts in log.items():
        (folder := here / f"logs/author={author}").mkdir(parents=True)
        lines = (f"{post},{user}\n" for post, users in posts.items() for user in users)
        (folder / "part.csv").write_text("post,user\n" + "".join(lines))
    expected = sum(len(users) for posts in log.values() for users in posts.values())
    oimp("ingest", "logs\\", "--out", r"out\ingest")
    for given in (r".\out\ingest", "out\\ingest\\", here / "out/ingest", r"logs\*\*.csv", r"logs\**"):
        found = oimp("inspect", given, "--json").json
        assert (found["activations"], found["unattributed"], found["skipped_files"]) == (expected, 0, 0)
    assert "both input and output" in oimp("ingest", r"OUT\ingest", "--out", r"out\ingest", status=2).err


def test_pipes_carry_bytes_and_utf8(here):
    table = "post,author,user,note\r\n1,春子,a,\x1a\r\n1,春子,c,\r\n".encode()  # as text, a file ends at that byte
    assert "春子" in piped("influencers", "-", "--min-posts", 1, "-k", 1, input=table)
    assert json.loads(piped("inspect", "-", "--json", input=table))["activations"] == 2


def test_a_workbook_with_a_zone_in_its_header(oimp):
    book = openpyxl.Workbook()
    for row in (["post", "author", "user", "time (Europe/Berlin)"], ["p", "春子", "u", "2024-07-01 12:00"]):
        book.active.append(row)
    book.save("week.xlsx")
    for since, found in (("09:59", 1), ("10:01", 0)):
        assert oimp("inspect", "week.xlsx", "--since", f"2024-07-01T{since}Z", "--json").json["activations"] == found


def test_a_week_with_an_undo_leaves_a_folder_that_can_move_to_another_system(oimp, here):
    folder = paid_campaign(oimp, here / "spring", "--budget", 1000)
    (here / "exports").mkdir()
    (here / "exports/week 1.csv").write_text(WEEK)
    piped("take", "spring", r"exports\*.csv")
    (folder / "inbox/agency").mkdir()
    drop(folder, "agency/wrong.csv", rows((1, 101, 10, 8)), age=100)
    drop(folder, "desktop.ini", "[.ShellClassInfo]", age=100)
    assert "desktop.ini" not in oimp("close", "spring\\").err
    assert reach_of(folder) == [4]
    oimp("undo", "spring")
    assert [path.relative_to(folder).as_posix() for path in folder.rglob("wrong.csv")] == [
        "undone/000001/inbox/agency/wrong.csv"
    ]
    oimp("close", "spring")
    oimp("report", "spring", "--for", "client")
    stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert (here.parent.name.encode() in stored, b"agency\\" in stored) == (False, False)
    shutil.move(folder, "moved")
    oimp("run", "moved", "--until-idle")
    status = oimp("status", "moved", "--json").json
    assert (status["reach"], status["spent"], status["round"]) == (3, 200, 2)


def test_a_source_on_a_drive_is_not_taken_for_a_relative_path(oimp, here):
    (exports := here / "exports").mkdir()
    folder = paid_campaign(oimp, here / "spring", "--source", exports)
    (exports / "week.csv").write_text(WEEK)
    os.utime(exports / "week.csv", (1, 1))
    oimp("close", folder)
    assert reach_of(folder) == [3]


def test_files_that_a_spreadsheet_has_open_stop_nothing_for_good(oimp, here, caplog):
    folder = paid_campaign(oimp, here / "spring", "--budget", 1000)
    drop(folder, "week.csv", WEEK, age=100)
    oimp("run", folder, "--until-idle")
    with open(folder / "payments.csv", "rb"):
        oimp("close", folder)
    assert "payments.csv is out of date" in caplog.text
    oimp("report", folder)
    assert (reach_of(folder), "synthetic_a,200" in (folder / "payments.csv").read_text("utf-8")) == ([3], True)
    oimp("undo", folder)
    with open(folder / "inbox/week.csv", "rb"):
        assert "week.csv: Permission denied. If it is open in another program" in oimp("undo", folder, status=2).err
    assert oimp("status", folder, "--json").json["reach"] == 0
    assert len(list(folder.glob("undone/*/inbox/week.csv"))) == len(list(folder.rglob("week.csv"))) == 1


def test_a_file_is_replaced_once_its_reader_lets_go(here):
    files.write(path := str(here / "state.json"), b"old")
    (reading := threading.Timer(0.2, files.open_file(path).close)).start()
    files.write(path, b"new")
    reading.join()
    assert (files.read(path), os.listdir(here)) == (b"new", ["state.json"])


def test_a_job_is_alone_survives_a_kill_and_stops_at_ctrl_break(oimp, here):
    story, folder = make_story(6), init(oimp, here / "spring")

    def play(*days):
        for day in days:
            drop(folder, f"day-{day}.jsonl", jsonl(*story.days[day - 1], story.closer(day)), age=100)
        # Each look at the status opens the files that the job is replacing.
        wait_for(lambda: oimp("status", folder, "--json").json["round"] > days[0], 120)

    with running(folder):
        play(1, 2, 3)
        assert "another oimp run" in oimp("run", folder, "--until-idle", status=2).err
    with running(folder) as job:
        play(4, 5)
        play(6)
        interrupt(job)
        assert job.wait(60) == 0
    assert (reach_of(folder), seeds_of(folder)[:6]) == (story.reach, story.seeds)


def test_a_collection_goes_on_from_the_last(oimp, here, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    fill(service := services.Mastodon())
    try:
        oimp(*collecting(service, r"my\log"))
        service.post(1, 200, [5, 6])
        with alone("my/log"):
            assert "another oimp collect" in oimp(*collecting(service, r"my\log"), status=2).err
        oimp(*collecting(service, "my\\log\\"))
    finally:
        service.close()
    assert pairs_in(oimp, here / "my/log") == true_pairs(service, [each for each in service.posts if each.author == 1])


def test_the_api_goes_from_a_history_to_a_closed_round(here):
    with serving("serve", ".") as served:

        def post(path, **options):
            answer = served.client.post(f"/api/{path}", **options)
            assert answer.status_code == 200, answer.text
            return answer.json()

        log = make_log(authors=4)
        history = post("uploads", params={"name": "old <1>?.csv"}, content=table_of(log))["id"]
        plan = post("plans", json={"inputs": [history], "budget": "3", "min_posts": 1})
        made = post("campaigns", json={"title": "Con", "start": "2024-03-01", "plan": plan["id"]})
        [who], campaign = made["status"]["ask"], f"campaigns/{made['id']}"
        export = post("uploads", params={"name": "aux.csv"}, content=rows((1, who, 7, 5), (1, who, 8, 6)))["id"]
        taken = post(f"{campaign}/actions/take", json={"exports": [export]})
        assert "aux_.csv" in " ".join(taken["lines"])
        assert post(f"{campaign}/actions/close", json={"round": 1})["status"]["reach"] == 2
        assert "People reached 2 " in served.page(f"/{campaign}").text
        assert here.name not in served.page(f"/{campaign}/steps").text

        values = {"budget": "9", "revision": served.page(f"/{campaign}").fields["revision"]}
        with CampaignStore(here / made["id"]).locks.changing():  # so that it is still at work when it is stopped
            task = Page(served.client.post(f"/{campaign}/budget", data=values).text).fields["task"]
            served.client.post(f"/{campaign}/cancel", data={"task": task})
            wait_for(lambda: "It was stopped" in served.page(f"/{campaign}?task={task}").text)
