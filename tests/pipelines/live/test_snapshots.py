import shutil

import pytest

from oimp_core import files
from oimp_core.campaign.history import History
from oimp_core.ids import shard_of
from oimp_core.store import parts
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.journal import Journal
from oimp_core.store.parts import read_part
from tests.story import ROSTER, drop, init, issued, make_story, reach_of, rows, seeds_of
from tests.synthetic import jsonl

STORY = make_story(8)


def play(oimp, folder, days):
    """Part of the next day comes early, and so waits in the state."""
    for day in days:
        early = STORY.days[day + 1][:20] if day < 7 else []
        drop(folder, f"{day}.jsonl", jsonl(*STORY.days[day], *early, STORY.closer(day + 1)))
        result = oimp("run", folder, "--until-idle")
    return result


@pytest.fixture
def folder(oimp, tmp_path):
    folder = init(oimp, tmp_path / "campaign")
    play(oimp, folder, range(4))
    return folder


@pytest.fixture
def batches_read(monkeypatch):
    numbers, get = [], Journal.get
    monkeypatch.setattr(Journal, "get", lambda self, number: numbers.append(number) or get(self, number))
    return numbers


def snapshots(folder):
    return sorted((folder / "state/snapshots").iterdir())


def test_a_restart_and_a_change_read_only_the_journals_tail(oimp, folder, batches_read):
    last = CampaignStore(folder).journal.numbers()[-1]
    oimp("set", folder, "--budget", 500)
    oimp("set", folder, "--budget", 600, "--dry-run")
    play(oimp, folder, range(4, 8))
    assert (min(batches_read), len(snapshots(folder))) == (last, 2)
    assert (seeds_of(folder)[:8], reach_of(folder)) == (STORY.seeds, STORY.reach)


@pytest.mark.parametrize(
    ("part", "harm"),
    [
        ("shard-0007.bin", "flip"),
        ("shard-0015.bin", "remove"),
        ("rounds.bin", "cut"),
        ("bandit.bin", "empty"),
        ("bandit.bin", "later version"),
    ],
)
@pytest.mark.slow
def test_damaged_snapshots_fall_back_to_the_journal(oimp, folder, part, harm):
    for path in (snapshot / part for snapshot in snapshots(folder)):
        content = path.read_bytes()
        harmed = {
            "flip": content[:9] + bytes([content[9] ^ 1]) + content[10:],
            "cut": content[:-5],
            "later version": b"\x02" + content[1:],
        }
        path.unlink() if harm == "remove" else path.write_bytes(harmed.get(harm, b""))
    assert "Close round 5" in oimp("close", folder, "--dry-run").out
    assert (f"{part} is damaged" in play(oimp, folder, [4]).err) == (harm != "remove")
    assert "damaged" not in play(oimp, folder, [5]).err
    assert (seeds_of(folder)[:6], reach_of(folder)) == (STORY.seeds[:6], STORY.reach[:6])


def test_a_snapshot_of_another_journal_is_not_used(oimp, folder, tmp_path):
    other = init(oimp, tmp_path / "other")
    for day in range(4):
        drop(other, f"{day}.csv", rows((day, ROSTER[0], day, 24 * day + 1), (99, 99, "", 24 * day + 24)))
        oimp("run", other, "--until-idle")
    shutil.rmtree(folder / "state/snapshots")
    shutil.copytree(other / "state/snapshots", folder / "state/snapshots")
    play(oimp, folder, [4])
    assert reach_of(folder) == STORY.reach[:5]


def test_undo_forgets_the_snapshots_of_what_it_takes_back(oimp, folder):
    oimp("undo", folder)
    assert [int(each.name[:9]) for each in snapshots(folder)] == [len(CampaignStore(folder).journal.numbers())]
    play(oimp, folder, range(3, 6))
    assert reach_of(folder) == STORY.reach[:6]


def test_a_deleted_record_and_a_new_sink_get_the_past_in_spite_of_a_snapshot(oimp, folder, tmp_path):
    before = issued(folder)
    with (folder / "campaign.toml").open("a") as settings:
        settings.write('[[sink]]\nkind = "folder"\npath = "../copy"\n')
    oimp("run", folder, "--until-idle")
    (folder / "outcomes/000002.json").unlink()
    oimp("run", folder, "--until-idle")
    assert issued(folder) == issued(tmp_path / "copy") == before


@pytest.mark.slow
def test_each_shard_loads_only_its_own_part_of_the_history(oimp, tmp_path, monkeypatch):
    past = make_story(30, seed=1)
    (tmp_path / "past.jsonl").write_bytes(jsonl(*(each for day in past.days for each in day)))
    split, whole = (init(oimp, tmp_path / name, "--history", tmp_path / "past.jsonl") for name in ("split", "whole"))
    play(oimp, split, [0])
    for shard, entry in enumerate(files.walk(f"{split}/state/history")):
        assert set(shard_of(read_part(entry.path, History).users, 16)) == {shard}
    with monkeypatch.context() as patch:
        patch.setattr(parts, "history_for", None)
        play(oimp, split, [1, 2])
    (split / "state/history/shard-0003.bin").write_bytes(b"junk")
    play(oimp, split, [3])
    settings = whole / "campaign.toml"
    settings.write_text("shards = 1\n" + settings.read_text())
    play(oimp, whole, range(4))
    assert (shard, len(files.walk(f"{whole}/state/history")), issued(split)) == (15, 1, issued(whole))
