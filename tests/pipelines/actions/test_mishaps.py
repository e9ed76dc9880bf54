"""Mistakes that can be taken back, folders that were harmed, and input that would run away."""

import itertools
import json
import os
import shutil
import signal

import openpyxl
import pytest

from oimp_core.store.campaign import CampaignStore
from oimp_core.store.records import RecordFolder
from oimp_core.views.integrity import open_campaign
from tests import crashes
from tests.story import drop, issued, paid_campaign, reach_of, rows, wait_for


@pytest.fixture
def folder(oimp, tmp_path):
    """Two rounds in, with a decline behind it and a pause that no job has taken up."""
    folder = paid_campaign(oimp, tmp_path / "campaign", "--sink", tmp_path / "sink")
    oimp("decline", folder, 101)
    drop(folder, "a.csv", rows((1, 102, 7, 1), (2, 101, 8, 25)))
    oimp("close", folder, "--round", 2)
    oimp("pause", folder, 103)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_undo_is_safe_under_kill_9_and_deletes_nothing(oimp, folder, tmp_path):
    oimp("run", folder, "--until-idle")
    before, status = issued(folder), oimp("status", folder, "--json").json
    drop(folder, "wrong.csv", rows((3, 103, 9, 49), (4, 103, 10, 97)) + "bad\n")
    oimp("run", folder, "--until-idle")
    wrong = issued(folder)
    edit(folder / "campaign.toml", str(tmp_path / "sink"), "copies")
    shutil.move(tmp_path / "sink", folder / "copies")
    for operation in itertools.count():
        copy = shutil.copytree(folder, tmp_path / f"killed-at-{operation}")
        killed = crashes.finish(crashes.start("undo", copy, die_at_operation=operation, log=tmp_path / "log"))
        if oimp("status", copy, "--json").json != status:
            assert issued(copy) == wrong
            oimp("undo", copy)
        assert (issued(copy), issued(copy / "copies"), oimp("status", copy, "--json").json) == (before, before, status)
        assert before | issued(copy / "undone/000001") == wrong
        assert [path.parent.parent.name for path in copy.rglob("wrong.csv")] == ["000001"]
        if not killed:
            break
    assert operation > 10


@pytest.mark.parametrize("command", [("decline", 101), ("close", "--round", 3)])
@pytest.mark.slow
def test_a_killed_command_holds_once_or_not_at_all(oimp, tmp_path, command):
    folder = paid_campaign(oimp, tmp_path / "campaign")
    drop(folder, "a.csv", rows((9, 99, "", 49)))
    oimp("run", folder, "--until-idle")
    oimp("book", folder, 101)
    calm, before = shutil.copytree(folder, tmp_path / "calm"), issued(folder)
    oimp(command[0], calm, *command[1:])
    for operation in range(0, 24, 2):
        copy = shutil.copytree(folder, tmp_path / f"killed-at-{operation}")
        crashes.finish(crashes.start(command[0], copy, *command[1:], die_at_operation=operation, log=tmp_path / "log"))
        oimp("run", copy, "--until-idle")
        assert issued(copy) in (before, issued(calm))
        if issued(copy) != before:
            oimp("undo", copy)
            oimp("run", copy, "--until-idle")
            assert issued(copy) == before


def test_undoing_a_close_leaves_the_export_that_an_earlier_run_read(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "campaign")
    drop(folder, "a.csv", "post,author,user\n1,101,7\n1,101,8")
    assert "may be unfinished" in oimp("run", folder, "--until-idle").err
    for _ in range(2):
        oimp("close", folder)
        assert reach_of(folder) == [2]
        oimp("undo", folder)


def test_undo_leaves_an_export_that_was_mended_already(oimp, folder):
    drop(folder, "b.csv", rows((3, 103, 9, 49), (4, 103, 10, 97)))
    oimp("run", folder, "--until-idle")
    drop(folder, "b.csv", rows((3, 103, 9, 49)))
    oimp("undo", folder)
    oimp("close", folder)
    assert reach_of(folder) == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('kind = "folder"\npath = "inbox"', 'kind = "stdin"', "needs a folder"),
        ("[[sink]]", '[[sink]]\nkind = "kafka"\nbrokers = "localhost:1"\ntopic = "t"\n[[sink]]', "gone to a topic"),
    ],
)
def test_undo_refuses_what_cannot_be_taken_back(oimp, folder, old, new, cause):
    oimp("undo", folder)
    edit(folder / "campaign.toml", f"\n{old}", f"\n{new}")
    assert cause in oimp("undo", folder, status=2).err


def without_checksum(path):
    document = json.loads(path.read_text())
    del document["checksum"]
    path.write_text(json.dumps(document | {"reach": 99}))


HARMS = {
    "state/ is missing": lambda f: shutil.rmtree(f / "state"),
    "000000000.batch is missing": lambda f: shutil.rmtree(f / "state/journal"),
    "intake.json is missing": lambda f: (f / "state/intake.json").unlink(),
    "fixed.json is missing": lambda f: (f / "state/fixed.json").unlink(),
    "changes/000001.json is missing. Copy": lambda f: (f / "changes/000001.json").unlink(),
    "changes/000003.json is missing. Copy": lambda f: (f / "changes/000003.json").unlink(),
    "changes/000003.json was edited": lambda f: edit(f / "changes/000003.json", '"103"', '"102"'),
    "decisions/000002.json was edited": lambda f: edit(f / "decisions/000002.json", '"101"', '"103"'),
    "decisions/000003.json was edited": lambda f: shutil.copy(f / "decisions/000001.json", f / "decisions/000003.json"),
    "outcomes/000001.json is damaged": lambda f: (f / "outcomes/000001.json").write_text("{"),
    "outcomes/000002.json is not what": lambda f: without_checksum(f / "outcomes/000002.json"),
    "amendments/000001.json was edited": lambda f: edit(f / "amendments/000001.json", "150.5", "15.5"),
    "it was '2024-03-01T00:00:00Z'": lambda f: edit(f / "campaign.toml", "start = 2024-03-01", "start = 2024-03-02"),
    "and use oimp set": lambda f: edit(f / "campaign.toml", "fee = 90", "fee = 9"),
    "It should be the number 1": lambda f: edit(f / "campaign.toml", "version = 1", 'version = "1"'),
}


@pytest.mark.parametrize("cause", HARMS)
@pytest.mark.slow
def test_every_command_refuses_a_harmed_folder(oimp, folder, cause):
    HARMS[cause](folder)
    for command, *more in (
        ["status"],
        ["run", "--until-idle"],
        ["close"],
        ["book", 103],
        ["undo"],
        ["log"],
        ["report"],
    ):
        assert cause in oimp(command, folder, *more, status=2).err


def test_a_deleted_record_is_noticed_and_written_again(oimp, folder):
    before = issued(folder)
    (folder / "outcomes/000001.json").unlink()
    assert "oimp run writes it again" in oimp("status", folder, status=2).err
    oimp("run", folder, "--until-idle")
    assert issued(folder) == before


def test_a_state_from_an_older_backup_is_refused(oimp, folder, tmp_path):
    shutil.copytree(folder / "state", tmp_path / "backup")
    oimp("close", folder)
    shutil.rmtree(folder / "state")
    shutil.copytree(tmp_path / "backup", folder / "state")
    assert "older than the records" in oimp("run", folder, "--until-idle", status=2).err


def test_millions_of_rounds_are_refused_and_can_be_undone(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "campaign", "--round-length", "1s")
    drop(folder, "a.csv", rows(*((1, 101, user, 9000) for user in range(3))))
    assert "32,400,000 rounds at once" in oimp("run", folder, "--until-idle", status=2).err
    oimp("undo", folder)
    oimp("run", folder, "--until-idle")


def test_sigterm_stops_a_job_that_is_closing_thousands_of_rounds(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "campaign", "--round-length", "1h")
    drop(folder, "a.csv", rows(*((1, 101, user, 9000) for user in range(3))))
    job = crashes.start("run", folder, log=tmp_path / "log")
    wait_for((folder / "outcomes/000001.json").exists)
    os.kill(job.pid, signal.SIGTERM)
    assert crashes.finish(job) in (0, 130)
    assert len(reach_of(folder)) < 1000


@pytest.mark.parametrize(
    "options",
    [
        ("--start", "0001-01-01T00:00+05:00"),
        ("--start", "9999-12-31T23:00-05:00"),
        ("--round-length", "999999999w"),
        ("--rounds", 10**30),
        ("--budget", "1e99"),
        ("--budget", "inf"),
    ],
)
def test_absurd_settings_are_refused(oimp, tmp_path, options):
    (tmp_path / "roster").write_text("101\n")
    oimp("init", tmp_path / "c", "--influencers", tmp_path / "roster", "--start", "2024-03-01", *options, status=2)
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize("options", [("--runs", 10**9), ("--runs", 10**5, "--rounds", 10**6), ("--min-posts", 10**30)])
def test_absurd_comparisons_are_refused(oimp, tmp_path, options):
    (tmp_path / "log.csv").write_text("post,author,user\n1,2,3\n")
    assert options[0] in oimp("compare", tmp_path / "log.csv", "-k", 1, *options, status=2).err


@pytest.mark.parametrize("stray", ["XFD1048576", "BA1000000"])
def test_a_workbook_with_a_far_stray_cell_is_refused(oimp, tmp_path, stray):
    book = openpyxl.Workbook()
    book.active.append(["post", "author", "user"])
    book.active[stray] = "x"
    book.save(tmp_path / "sparse.xlsx")
    assert "Delete any stray cell" in oimp("inspect", tmp_path / "sparse.xlsx", status=2).err


def test_an_undo_beside_a_reader_is_not_taken_for_damage(oimp, tmp_path, monkeypatch):
    folder = paid_campaign(oimp, tmp_path / "c")
    drop(folder, "week.csv", rows((1, 101, 7, 5)))
    oimp("close", folder)
    verified = RecordFolder.verified

    def undone_meanwhile(*args):
        found = verified(*args)
        monkeypatch.undo()
        oimp("undo", folder)
        return found

    monkeypatch.setattr(RecordFolder, "verified", undone_meanwhile)
    assert open_campaign(CampaignStore(folder)).outcomes == []
