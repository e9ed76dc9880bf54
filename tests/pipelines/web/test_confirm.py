"""Confirm does what was shown or nothing, and the page says truly how it ended."""

import multiprocessing
import os
import shutil
import signal
from pathlib import Path

import pytest

from tests.pages import Page
from tests.story import drop, issued, paid_campaign, reach_of, records, rows, wait_for

WEEK = rows((1, 101, 7, 5), (1, 101, 8, 6), (2, 102, 9, 7))
SPRING = "/campaigns/spring"
CHANGED = "has changed since you saw it"


def spent(oimp, folder):
    return oimp("status", folder, "--json").json["spent"]


def test_a_close_is_refused_if_someone_was_booked_since_it_was_shown(oimp, served, spring):
    drop(spring, "week.csv", WEEK)
    shown = served.act(SPRING, "try-close", {"round": 1})
    assert "€200 spent" in shown.text
    assert "at €700 for round 1" in served.act(SPRING, "book", {"who": "102", "fee": "700"}).text
    assert CHANGED in served.confirm(SPRING, shown).text
    assert (spent(oimp, spring), reach_of(spring)) == (0, [])
    shown = served.act(SPRING, "try-close", {"round": 1})
    assert "€900 spent" in shown.text
    served.confirm(SPRING, shown)
    assert spent(oimp, spring) == 900


def test_an_export_is_refused_if_the_campaign_changed_since_it_was_shown(oimp, served, spring):
    shown = served.act(SPRING, "upload", files={"files": ("week.csv", WEEK + "9,99,,2024-03-02T09:00Z\n")})
    assert "€200 spent" in shown.text
    oimp("book", spring, 102, "--fee", 700)
    assert CHANGED in served.confirm(SPRING, shown).text
    assert (spent(oimp, spring), os.listdir(spring / "inbox")) == (0, [])


def test_a_file_that_came_since_is_counted_only_if_it_moves_no_more_money(oimp, served, spring):
    oimp("book", spring, 102, "--fee", 700)
    drop(spring, "first.csv", rows((1, 101, 7, 5)))
    shown = served.act(SPRING, "try-close", {"round": 1})
    drop(spring, "second.csv", rows((2, 102, 9, 7)))
    assert (CHANGED in served.confirm(SPRING, shown).text, spent(oimp, spring)) == (True, 0)
    shown = served.act(SPRING, "try-close", {"round": 1})
    drop(spring, "third.csv", rows((1, 101, 8, 6)))
    served.confirm(SPRING, shown)
    assert (spent(oimp, spring), reach_of(spring)) == (900, [3])


def test_a_collection_from_an_old_tab_is_refused_before_it_asks_the_network(oimp, served, spring):
    old_tab = served.page(SPRING)
    oimp("set", spring, "--budget", 700)
    assert CHANGED in served.act(SPRING, "collect", {"network": "mastodon"}, seen=old_tab).text


def waiting(seen):
    """A policy that holds a page's job up for as long as there is a file `hold` beside the served campaigns."""
    hold = Path(os.environ.get("SYNTHETIC_HOME", "/"), "hold")
    is_in_job = multiprocessing.parent_process() and callable(signal.getsignal(signal.SIGTERM))
    if is_in_job and hold.exists():
        hold.with_name("held").touch()
        wait_for(lambda: not hold.exists())
    return seen.hapaxes, seen.hapaxes * 0


@pytest.mark.parametrize("form", ["try-close", "try-inbox"])
@pytest.mark.slow
def test_a_confirmed_action_that_is_stopped_is_not_called_done(oimp, served, spring, home, form):
    folder, subject = paid_campaign(oimp, home / "slow", "--policy", f"{__name__}:waiting"), "/campaigns/slow"
    drop(folder, "week.csv", WEEK)
    oimp("close", folder)
    shutil.rmtree(folder / "state/snapshots", ignore_errors=True)  # so that the job decides round 2 again
    drop(folder, "next.csv", rows((3, 103, 7, 30), (9, 99, "", 50)))
    shown, before = served.act(subject, form, {"round": 2}), issued(folder)
    (home / "hold").touch()
    task = Page(served.client.post(f"{subject}/confirm", data={"task": shown.fields["task"]}).text).fields["task"]
    wait_for((home / "held").exists)
    served.client.post(f"{subject}/cancel", data={"task": task})
    (home / "hold").unlink()
    wait_for(lambda: 'data-task="running"' not in served.client.get(f"{subject}?task={task}").text)
    assert ("It was stopped" in served.page(f"{subject}?task={task}").text, issued(folder)) == (True, before)
    oimp("run", folder, "--until-idle")
    assert len(records(folder, "outcomes")) == 2


def test_a_refusal_names_the_pages_own_fields_and_leaves_what_was_typed_alone(served, spring):
    page = served.act(SPRING, "add", {"who": "--fee"})
    assert "Give '--fee' a “Fee for a post”" in page.text


def test_columns_that_are_typed_beside_an_export_are_confirmed_with_it_and_remembered(oimp, served, spring):
    export = {"files": ("week.csv", "Clip,Maker,Fan\n1,101,7\n1,101,8\n2,102,7\n3,101,9\n")}
    refused = served.act(SPRING, "upload", files=export)
    assert "The drop-downs show a guess" in refused.text
    served.confirm(SPRING, served.act(SPRING, "upload", {"columns": "post=Clip,author=Maker,user=Fan"}, files=export))
    served.confirm(SPRING, served.act(SPRING, "upload", files={"files": ("more.csv", "Clip,Maker,Fan\n1,101,5\n")}))
    oimp("close", spring)
    assert reach_of(spring) == [4]
