import csv
import os
import signal

import pytest

from tests import crashes
from tests.story import drop, issued, paid_campaign, records, rows, seeds_of, wait_for
from tests.synthetic import START


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "campaign"


def status(oimp, folder, *keys):
    found = oimp("status", folder, "--json").json
    return [found[key] for key in keys]


def payments(folder):
    table = csv.DictReader((folder / "payments.csv").read_text().splitlines())
    return [(row["handle"], row["fee"], row["currency"], row["post"]) for row in table]


def test_a_late_export_and_a_late_post_are_paid_once_and_a_later_one_is_not(oimp, folder):
    paid_campaign(oimp, folder, "--budget", "€ 1.000,00")
    oimp("book", folder, "@Synthetic_B")
    oimp("book", folder, 103, "--fee", "80 EUR")
    assert "Nothing was seen in round 1" in oimp("close", folder).out
    oimp("decline", folder, 101)
    oimp("decline", folder, 102)
    oimp("decline", folder, 103)
    assert status(oimp, folder, "ask", "committed") == [[], 430.5]
    drop(folder, "a.csv", rows((1, 101, 7, 1), (2, 102, 8, 25), (3, 101, 9, 26)))
    oimp("run", folder, "--until-idle")
    assert "1 row came late" in oimp("status", folder).err
    oimp("close", folder)
    oimp("decline", folder, 103)
    drop(folder, "b.csv", rows((4, 103, 6, 2)))
    assert "their booking of €80 for round 1 has lapsed" in oimp("close", folder).err
    assert payments(folder) == [("synthetic_a", "200", "€", "1"), ("synthetic_b", "150.50", "€", "2")]
    assert status(oimp, folder, "reach", "spent", "late") == [4, 350.5, 2]


def test_the_last_rounds_booking_is_paid_after_the_end(oimp, folder):
    paid_campaign(oimp, folder, "--rounds", 1)
    assert "oimp close pays what was posted" in oimp("close", folder).out
    drop(folder, "a.csv", rows((1, 101, 7, 1)))
    assert "after the campaign had ended" in oimp("run", folder).err
    oimp("close", folder)
    assert (payments(folder), status(oimp, folder, "spent", "committed")) == (
        [("synthetic_a", "200", "€", "1")],
        [200, 0],
    )
    assert "has ended" in oimp("close", folder, status=2).err


def test_a_reopened_campaign_books_no_one_for_the_rounds_that_went_by(oimp, folder):
    paid_campaign(oimp, folder, "--budget", 250)
    drop(folder, "a.csv", rows((1, 101, 7, 1), (2, 102, 8, 25), (3, 102, 9, 49), (9, 99, "", 73)))
    assert "the budget is spent" in oimp("run", folder, "--until-idle").out
    assert "Ask @synthetic_c (103) for €90" in oimp("set", folder, "--budget", 600).out
    assert (seeds_of(folder), status(oimp, folder, "reach", "spent")) == ([["101"], [], [], ["103"]], [3, 200])
    assert "Round 4: ask @synthetic_c (103) at €90." in oimp("log", folder).out.rpartition("Step ")[2]


def test_a_stand_in_from_outside_the_roster(oimp, folder):
    paid_campaign(oimp, folder, "--rounds", 1)
    assert "not on the roster" in oimp("book", folder, 777, "--fee", 50, status=2).err
    assert "Give '777' a --fee" in oimp("add", folder, 777, status=2).err
    oimp("add", folder, 777, "--fee", 5, "--handle", "=synthetic_d")
    oimp("set", folder, 777, "--fee", 50)
    oimp("book", folder, 777)
    drop(folder, "a.csv", rows((1, 777, 7, 1)))
    oimp("close", folder)
    assert payments(folder) == [("'=synthetic_d", "50", "€", "1")]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (("decline", 102), "no open booking"),
        (("decline", "@nobody"), "not on the roster"),
        (("book", 101), "booked for round 1 already"),
        (("book", 102), "would cost €150.50, and paid and open bookings leave €100"),
        (("book", 103, "--fee", "$5"), "two currencies"),
        (("book", 103, "--fee", "1.200"), "could be 1200 or 1.2"),
        (("book", 103, "--fee", "nan"), "is not an amount"),
        (("set", "--budget", 199), "come to €200"),
        (("set", 101), "say what to set"),
        (("close", "--round", 3), "round 3 is not open yet"),
        (("undo",), "no step to undo"),
    ],
)
def test_a_refused_command_leaves_no_trace(oimp, folder, command, cause):
    paid_campaign(oimp, folder, "--budget", 300)
    assert cause in oimp(command[0], folder, *command[1:], status=2).err
    assert (len(issued(folder)), list(folder.glob("changes/*"))) == (1, [])


def test_nobody_gets_a_made_up_price(oimp, tmp_path):
    (tmp_path / "roster.csv").write_text("id,handle,fee\n101,synthetic_a,\n102,synthetic_b,5\n")
    init = ("--influencers", tmp_path / "roster.csv", "--start", START.isoformat())
    assert "left out: @synthetic_a (101)" in oimp("init", tmp_path / "a", *init).err
    oimp("init", tmp_path / "b", *init, "--default-fee", 7)
    oimp("add", tmp_path / "b", 103)
    assert [status(oimp, tmp_path / each, "fees")[0] for each in "ab"] == [{"102": 5}, {"101": 7, "102": 5, "103": 7}]


def test_excluded_users_never_count_but_show_that_the_post_was_made(oimp, folder, tmp_path):
    (tmp_path / "staff.csv").write_text("Name,User ID\nsynthetic,666\n")
    paid_campaign(oimp, folder, "--exclude-users", tmp_path / "staff.csv")
    drop(folder, "a.csv", rows((1, 101, 666, 1), (2, 102, 666, 1), (2, 102, 7, 1)))
    oimp("close", folder)
    assert status(oimp, folder, "reach", "spent", "excluded") == [1, 200, 2]


def test_a_dry_run_writes_nothing_and_tells_what_the_real_one_does(oimp, folder):
    def snapshot():
        return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}

    paid_campaign(oimp, folder)
    for command, day in (("run", 2), ("close", 2)):
        drop(folder, f"{command}.csv", rows((day, 101, command, 1), (9, 102, command, 24 * day - 1)) + "bad\n")
        before = snapshot()
        told = oimp(command, folder, "--dry-run").out
        assert snapshot() == before
        oimp(command, folder, *["--until-idle"] * (command == "run"))
        done = oimp("log", folder, "--json").json["steps"][-1]["lines"]
        assert [line.strip() for line in told.partition("  post  ")[0].splitlines()[1:]] == done[command == "close" :]
        assert "Pay @synthetic" in told


@pytest.mark.slow
def test_commands_work_beside_a_running_job_and_reach_the_sinks(oimp, folder, tmp_path):
    paid_campaign(oimp, folder, "--sink", tmp_path / "sink")
    job = crashes.start("run", folder, log=tmp_path / "log")
    wait_for((folder / "state/intake.json").exists)
    assert "Booked @synthetic_b (102) at €150.50" in oimp("decline", folder, 101).out
    oimp("book", folder, 103)
    oimp("set", folder, "--budget", 999)
    drop(folder, "a.csv", rows((1, 103, 7, 1)))
    assert "Pay @synthetic_c" in oimp("close", folder, "--dry-run").out
    for _ in range(2):
        result = oimp("close", folder, "--round", 1)
    assert ("closed already" in result.out, payments(folder)) == (True, [("synthetic_c", "90", "€", "1")])
    assert "while a job is running" in oimp("undo", folder, status=2).err
    for name, hours in (("right.csv", 25), ("wrong.csv", 26)):
        drop(folder, name, rows((hours, 101, 8, hours)))
        wait_for(lambda name=name: name in oimp("log", folder).out and records(folder, "state/steps")[-1]["done"])
    os.kill(job.pid, signal.SIGTERM)
    assert crashes.finish(job) == 0
    assert issued(tmp_path / "sink") == issued(folder)
    assert [each["change"]["action"] for each in records(folder, "amendments")] == ["decline", "book", "set"]
    oimp("undo", folder)
    assert sorted(path.name for path in folder.glob("inbox/*")) == ["a.csv", "right.csv"]


def test_commands_at_the_same_moment_cannot_pass_the_budget(oimp, folder, tmp_path):
    paid_campaign(oimp, folder, "--budget", 360)
    racing = [crashes.start("book", folder, who, log=tmp_path / f"log-{who}") for who in (102, 103)]
    assert sorted(map(crashes.finish, racing)) == [0, 2]
    assert status(oimp, folder, "committed")[0] in (350.5, 290)


def test_status_explains_a_choice_in_money_and_people(oimp, folder):
    paid_campaign(oimp, folder, roster="id,handle,Fee (€)\n101,synthetic_a,180\n102,synthetic_b,330\n")
    posts = [(1, 101, 17, 1), *((10 + day, 102, 41, day) for day in range(1, 7))]
    drop(
        folder,
        "a.csv",
        rows(*((post, who, 1000 * post + n, 24 * day - 9) for post, who, size, day in posts for n in range(size))),
    )
    oimp("pause", folder, 101)
    oimp("resume", folder, 101, "--from-round", 7)
    said = oimp("close", folder, "--round", 6).out
    assert (
        "expect about 17 new people (€10.59 each). @synthetic_b is expected to bring 41 for €330 (€8.05 each)" in said
    )
    assert "But less is known of this one, and a good post could bring 36 (€4.96 each)" in said
