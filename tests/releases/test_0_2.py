"""Synthetic folders that release 0.2 really wrote, and what it printed and did when given them. Never regenerate them.

fitted      in round 5: a history, fees, every kind of change, rejected rows, excluded users, an undone step, a folder
            sink, two snapshots, and reposts that wait for their round or their author
ended       with a booking still open
fresh       never ran
collected   by `oimp collect --campaign`
plan, logs  by `oimp plan --out` and `oimp collect --out`
exports     the inputs for going on
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

from oimp_pipelines.web.wording import in_page_words
from tests.networks import services
from tests.pages import Page
from tests.pipelines.actions.collect.helpers import at
from tests.releases.frozen import known_part, load, unpack
from tests.served import serving
from tests.story import drop, issued, records
from tests.synthetic import START

FILES, RESULTS = load("campaigns-0.2.json"), load("results-0.2.json")
CAMPAIGNS = ["collected", "ended", "fitted", "fresh"]
NETWORKS = {"bluesky": services.Bluesky, "mastodon": services.Mastodon, "x": services.X}
NEXT = {  # the commands that follow a further export
    "ended": ["close", "set --rounds 4"],
    "fitted": ["close --round 5", "decline 106", "undo", "close"],
    "fresh": ["decline 102", "close"],
}


@pytest.fixture
def old(tmp_path):
    return unpack(FILES, tmp_path)


@pytest.fixture
def collecting(monkeypatch):
    """Starts a network's stand-in, with the posts that it had when 0.2 collected from it."""
    monkeypatch.setenv("OIMP_X_TOKEN", services.TOKEN)
    monkeypatch.setenv("OIMP_PSEUDONYM_KEY", "a synthetic secret key")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    started = []

    def start(network):
        started.append(service := NETWORKS[network]())
        service.post(1, 2, [1000, 1001, 1], tag="Spring")
        service.post(2, 30, [1001, 1002], link="https://shop.example/spring")
        service.post(1, 31)
        return service

    yield start
    for service in started:
        service.close()


def as_in_0_2(key, found):
    old = RESULTS[key]
    assert known_part(parsed(found), parsed(old)) == parsed(old)


def parsed(found):
    """Records and tables may have gained keys and columns, which a checksum covers too. Warnings may be reworded."""
    if not isinstance(found, dict) or "tables" not in found:
        return found
    records = {path: json.loads(text) | {"checksum": ""} for path, text in found["records"].items()}
    status = found["status"] | {"warnings": [text.partition(" ")[0] for text in found["status"]["warnings"]]}
    return found | {
        "status": status,
        "records": records,
        "tables": [list(csv.DictReader(text.splitlines())) for text in found["tables"]],
    }


def old_columns(text, old):
    width = old.partition("\n")[0].count(",") + 1
    return "".join(",".join(line.split(",")[:width]) + "\r\n" for line in text.splitlines())


def printed(oimp, folder):
    return {command: oimp(command, folder, "--json").json for command in ("status", "log")}


def what_came_of(oimp, folder):
    """All that a user sees of the steps that were taken since the folder was unpacked, except when they were taken."""
    found = printed(oimp, folder)
    steps = {f"{folder.name}/state/steps/{step['number']:06}.json": step["lines"] for step in found["log"]["steps"]}
    return {
        "status": found["status"],
        "steps": [lines for path, lines in steps.items() if path not in FILES],
        "records": {
            path.as_posix(): content.decode()
            for path, content in sorted(issued(folder).items())
            if FILES.get(f"{folder.name}/{path.as_posix()}") != content.decode()
        },
        "tables": [path.read_text() for path in sorted(folder.glob("*s.csv"))],
    }


def damage_early_journal(folder):
    """Keeps the size, which is part of a snapshot's name. Returns the way to mend it."""
    path = folder / "state/journal/000000/000000000.batch"
    content = path.read_bytes()
    path.write_bytes(bytes(len(content)))
    return lambda: path.write_bytes(content)


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_it_shows_what_it_showed_and_reads_nothing_again(oimp, old, name):
    folder = old / name
    stored = issued(folder)
    as_in_0_2(f"printed/{name}", printed(oimp, folder))
    oimp("run", folder, "--until-idle")
    as_in_0_2(f"printed/{name}", printed(oimp, folder))
    assert issued(folder) == stored


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_the_journal_alone_gives_the_same_records_and_tables(oimp, old, name):
    folder = old / name
    stored, tables = issued(folder), [*folder.glob("rounds.csv"), *folder.glob("payments.csv")]
    for path in (*(folder / path for path in stored), *tables):
        path.unlink()
    for path in (*folder.glob("state/snapshots"), *folder.glob("state/history"), old / "sink"):
        shutil.rmtree(path)
    oimp("run", folder, "--until-idle")
    assert issued(folder) == stored
    for path in tables:
        assert old_columns(path.read_text(), text := FILES[f"{name}/{path.name}"]) == text
    assert issued(old / "sink") == (stored if name == "fitted" else {})


@pytest.mark.parametrize(
    ("name", "snapshot", "later"),
    [
        ("fitted", 0, "amendments/000005.json"),
        ("fitted", 1, "amendments/000005.json"),
        ("ended", 0, "outcomes/000002.json"),
    ],
)
def test_each_snapshot_stands_in_for_the_journal_before_it(oimp, old, name, snapshot, later):
    folder = old / name
    stored = issued(folder)
    shutil.rmtree(sorted((folder / "state/snapshots").iterdir())[1 - snapshot])
    damage_early_journal(folder)
    (folder / later).unlink()
    oimp("run", folder, "--until-idle")
    assert issued(folder) == stored
    shutil.rmtree(folder / "state/snapshots")
    assert "000000000.batch is damaged" in oimp("run", folder, "--until-idle", status=2).err


@pytest.mark.parametrize(
    ("name", "start"), [("fitted", "snapshot"), ("fitted", "journal"), ("ended", "snapshot"), ("fresh", "nothing")]
)
def test_it_goes_on_as_it_did(oimp, old, name, start):
    folder = old / name
    (folder / "inbox").mkdir(exist_ok=True)
    if start == "journal":
        shutil.rmtree(folder / "state/snapshots")
    mend = damage_early_journal(folder) if start == "snapshot" else lambda: None
    drop(folder, "next.csv", FILES[f"exports/{name}.csv"])
    for command, *rest in map(str.split, NEXT[name]):
        oimp(command, folder, *rest)
        mend()  # undo and log tell the whole story, and so read the whole journal
    as_in_0_2(f"next/{name}", what_came_of(oimp, folder))
    assert name != "fitted" or issued(old / "sink") == issued(folder)


@pytest.mark.parametrize("name", ["collected", "ended", "fitted"])
def test_every_step_can_be_undone(oimp, old, name):
    folder, stages = old / name, []
    stored = issued(folder)
    for _ in RESULTS[f"printed/{name}"]["log"]["steps"][1:]:
        oimp("undo", folder)
        found = oimp("status", folder, "--json").json
        stages.append([found[key] for key in ("round", "ask", "reach", "spent", "committed", "budget", "records")])
    as_in_0_2(f"undone/{name}", stages)
    assert "no step to undo" in oimp("undo", folder, status=2).err
    assert list(issued(folder)) == [Path("decisions/000001.json")]
    assert name != "fitted" or issued(old / "sink") == issued(folder)
    shelved = {pair for shelf in folder.glob("undone/*") for pair in issued(shelf).items()}
    assert set(stored.items()) - shelved == set(issued(folder).items())
    assert list((folder / "inbox").iterdir()) == []


def test_a_plan_starts_the_same_campaign_and_has_its_report(oimp, old):
    oimp("init", folder := old / "planned", "--plan", old / "plan", "--start", START.isoformat())
    drop(folder, "next.csv", FILES["exports/fresh.csv"])
    oimp("close", folder)
    as_in_0_2("next/planned", what_came_of(oimp, folder))
    (report := old / "plan/report.html").unlink()
    oimp("report", old / "plan")
    plan, text = json.loads(FILES["plan/plan.json"]), Page(report).text
    assert f"would give {plan['sum_of_retweets']:,}." in text
    assert all(each["handle"] in text for each in plan["influencers"])


@pytest.mark.parametrize("network", NETWORKS)
def test_a_collected_log_opens_and_grows_without_repeats(oimp, old, collecting, network):
    log, service = old / "logs" / network, collecting(network)
    as_in_0_2(f"printed/{network}", before := oimp("inspect", log, "--json").json)
    service.posts[1].users.append(1003)
    service.post(2, 40, [1000])
    hidden = ["--pseudonymize"] * (network == "mastodon")
    oimp("collect", network, service.handle(1), service.handle(2), "--out", log, *hidden, *at(service))
    as_in_0_2(f"next/{network}", after := oimp("inspect", log, "--json").json)
    assert after["activations"] == before["activations"] + 2
    assert [path for path in service.asked(service.reposters_path) if "9000" in path] == []
    lines = [json.loads(line) for part in log.iterdir() for line in part.read_text().splitlines()]
    pairs = [(line["post"], user) for line in lines for user in line.get("users", ())]
    assert len(pairs) == len(set(pairs)) == 7


def test_a_campaign_that_was_collected_into_gets_only_what_is_new(oimp, old, collecting):
    folder, service = old / "collected", collecting("bluesky")
    service.posts[1].users.append(1003)
    service.post(2, 50, [1000, 1004])
    oimp("collect", "--campaign", folder, "--until", "2024-03-04T01:00Z", *at(service))
    oimp("run", folder, "--until-idle")
    as_in_0_2("next/collected", what_came_of(oimp, folder))
    assert [path for path in service.asked(service.reposters_path) if "9000" in path] == []


def test_the_page_and_the_report_show_every_campaign(oimp, old):
    with serving("serve", old) as served:
        assert sorted(served.client.get("/api/campaigns").json()["campaigns"]) == CAMPAIGNS
        for name in CAMPAIGNS:
            status, log = RESULTS[f"printed/{name}"]["status"], RESULTS[f"printed/{name}"]["log"]
            assert known_part(served.client.get(f"/api/campaigns/{name}").json(), status) == status
            oimp("report", old / name)
            shown = f"People reached {status['reach']} "
            assert ("No round has closed" if name == "fresh" else shown) in served.page(f"/campaigns/{name}").text
            assert shown in served.page(f"/campaigns/{name}/report.html").text
            assert shown in Page(old / name / "report.html").text
            steps = served.page(f"/campaigns/{name}/steps").text
            lines = [line for step in log["steps"] for line in step["lines"]]
            worded = [in_page_words(line, handles=status["handles"]) for line in lines]
            assert [line for line in worded if line not in steps] == []
        payments = FILES["fitted/payments.csv"]
        assert old_columns(served.client.get("/campaigns/fitted/payments.csv").text, payments) == payments


def test_names_and_links_keep_the_ids_that_they_got(oimp, tmp_path):
    """The folders were made from names with capitals and links to Instagram, which now get other ids."""
    unpack(load("names-0.2.json"), tmp_path)
    week = (tmp_path / "campaign/inbox/week.csv").read_text()
    stranger = "https://www.instagram.com/p/Ab20/,Synthetic_A,@stranger,2024-03-02T10:00Z\n"
    (more := tmp_path / "more.csv").write_text((tmp_path / "history.csv").read_text() + stranger)
    found = oimp("inspect", tmp_path / "log", more, "--json").json
    assert (found["posts"], found["activations"]) == (8 + 1, 32 + 1)
    oimp("init", tmp_path / "planned", "--plan", tmp_path / "plan", "--start", "2024-03-02")
    for folder in (tmp_path / "campaign", tmp_path / "planned"):
        for name, content in (("again.csv", week), ("with-an-at-sign.csv", week + stranger)):
            drop(folder, name, content)
        oimp("close", folder)
        assert oimp("status", folder, "--json").json["reach"] == 4 + 1
        assert records(folder, "outcomes")[0]["spreads"][0]["posts"] == ["https://www.instagram.com/p/Ab20/"]


@pytest.mark.parametrize("start", ["snapshot", "journal"])
def test_what_it_paid_can_be_taken_back_and_paid_again(oimp, old, start):
    folder = old / "fitted"
    stored, spent = issued(folder), RESULTS["printed/fitted"]["status"]["spent"]
    if start == "journal":
        shutil.rmtree(folder / "state/snapshots")
    listed = {each["post"]: each["paid"] for each in oimp("posts", folder, "--json").json["posts"]}
    assert (listed["10104"], sum(listed.values())) == (120, spent)
    oimp("ignore", folder, 10104)
    assert oimp("status", folder, "--json").json["spent"] == spent - 120
    oimp("posted", folder, 104, "--post", 10104, "--round", 1)
    assert oimp("status", folder, "--json").json["spent"] == spent
    assert issued(folder).items() > stored.items()
