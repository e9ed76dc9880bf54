"""Synthetic campaigns that release 0.1 really wrote, and left in mid-run. Never regenerate them."""

import base64
import csv
import json

import msgspec
import pytest

from oimp_core import Terms, wire
from oimp_core.campaign.bandit import BanditState
from oimp_core.campaign.bookings import Posted
from oimp_core.campaign.ledger import Delta
from oimp_core.campaign.legacy import bandit_for
from tests.releases.frozen import holds, load, unpack
from tests.served import serving
from tests.story import drop, issued, records, rows

FILES = load("campaigns-0.1.json")


@pytest.fixture
def old(tmp_path):
    return unpack(FILES, tmp_path)


def status(oimp, folder, *keys):
    found = oimp("status", folder, "--json").json
    return [found[key] for key in keys]


@pytest.mark.parametrize("name", ["fresh", "handles", "late", "mixed", "spent"])
def test_a_replay_decides_and_spends_as_it_did_and_reads_nothing_again(oimp, old, name):
    folder = old / name
    stored, before = issued(folder), oimp("status", folder, "--json").json
    oimp("run", folder, "--until-idle")
    assert (issued(folder), oimp("status", folder, "--json").json) == (stored, before)
    for path in stored:
        (folder / path).unlink()
    oimp("run", folder, "--until-idle")
    assert issued(folder).keys() == stored.keys()
    assert all(holds(json.loads(again), json.loads(stored[path])) for path, again in issued(folder).items())
    assert "no step to undo" in oimp("undo", folder, status=2).err


def test_the_new_rules_hold_from_the_open_round(oimp, old):
    """103 was asked in round 5 and in round 6, which is open. Only the second is a booking."""
    folder = old / "late"
    assert status(oimp, folder, "round", "ask", "spent", "committed") == [6, ["103"], 350.3, 90]
    oimp("close", folder)
    drop(folder, "d.csv", rows((15, 103, 5, 24 * 4 + 1), (16, 103, 6, 24 * 5 + 1)))
    oimp("close", folder)
    paid = csv.DictReader((folder / "payments.csv").read_text().splitlines())
    assert [(row["fee"], row["post"], row["round"]) for row in paid] == [
        ("200.10", "11", "2"),
        ("150.20", "12", "4"),
        ("90", "16", "6"),
    ]
    assert records(folder, "outcomes")[-1]["spent"] == 440.3
    for _ in range(2):
        oimp("undo", folder)
    assert status(oimp, folder, "round", "ask", "spent", "committed") == [6, ["103"], 350.3, 90]


def test_one_who_had_no_fee_is_not_booked_again_until_they_get_one(oimp, old):
    folder = old / "mixed"
    assert "have no fee" in oimp("decline", folder, 103).err
    oimp("decline", folder, 101)
    assert status(oimp, folder, "ask") == [[]]
    oimp("set", folder, 102, "--fee", 40)
    assert status(oimp, folder, "ask", "committed") == [["102"], 40]


def test_one_that_never_ran_keeps_its_first_decision(oimp, old):
    oimp("decline", old / "fresh", 103)
    assert status(oimp, old / "fresh", "ask") == [["101"]]  # round-robin, which now ignores that 102 is cheaper


def test_one_that_had_ended_reopens(oimp, old):
    oimp("set", old / "spent", "--budget", 1000)
    assert status(oimp, old / "spent", "round", "reach", "spent") == [4, 3, 200.1]


def test_an_edited_record_is_noticed_without_a_checksum(oimp, old):
    path = old / "late/decisions/000003.json"
    path.write_text(path.read_text().replace('"102"', '"103"'))
    assert "is not what the campaign's journal gives" in oimp("status", old / "late", status=2).err


def test_a_checkpoints_seeds_become_bookings():
    state = wire.decode(base64.b64decode(load("version-1.json")["state"]["BanditState"]), BanditState)
    before, bandit = msgspec.structs.replace(state), bandit_for(Terms(state.roster), state)
    [seed] = before.seeds
    bandit.close_round([Posted(seed, before.round, [])], Delta())
    assert state.spent == before.spent + before.fees[seed]


def test_links_and_handles_keep_the_keys_that_were_counted(oimp, old):
    folder = old / "handles"
    again = (folder / "inbox/a.csv").read_text()
    drop(folder, "b.csv", again + again.splitlines()[-1].replace("Fan_2", "Fan_3") + "\n")
    oimp("close", folder)
    assert (status(oimp, folder, "reach"), records(folder, "outcomes")[-1]["spreads"]) == ([3], [])


def test_a_campaign_of_numeric_ids_learns_to_read_links(oimp, old):
    drop(old / "late", "d.csv", rows(("https://x.com/a/status/14", 101, 5, 24 * 5 + 14)))
    oimp("close", old / "late")
    assert records(old / "late", "outcomes")[-1]["spreads"][0]["posts"] == ["14"]


def test_an_ingest_of_links_and_handles_is_not_counted_twice_beside_its_source(oimp, old):
    found = oimp("inspect", old / "ingest", old / "handles/inbox/a.csv", "--json")
    assert (found.json["activations"], "--exact-names" in found.err) == (2, True)


def test_the_page_and_the_report_show_every_old_campaign(oimp, old):
    with serving("serve", old) as served:
        names = served.client.get("/api/campaigns").json()["campaigns"]
        for name in names:
            [reach] = status(oimp, old / name, "reach")
            shown = f"People reached {reach} "
            assert shown in served.page(f"/campaigns/{name}/report.html").text
            assert ("No round has closed yet" if name == "fresh" else shown) in served.page(f"/campaigns/{name}").text
    assert {"fresh", "handles", "late", "mixed", "spent"} <= set(names)
