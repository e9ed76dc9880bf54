"""The server, by HTTP. tests/browser has the page in a browser."""

import os
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from oimp_core.store.campaign import CampaignStore
from tests.networks import services
from tests.pages import Page
from tests.served import serving
from tests.story import drop, issued, paid_campaign, records, rows, wait_for
from tests.synthetic import jsonl, make_log, table_of, tweet

WEEK = rows((1, 101, 7, 5), (1, 101, 8, 6))
SPRING = "/campaigns/spring"


def test_nothing_answers_without_the_token_and_a_browser_trades_it_for_a_cookie(served, spring):
    assert served.address == f"{served.base}/?token=synthetic-token"
    paths = ["/", "/page.js", "/openapi.json", "/new", "/nothing", SPRING, f"{SPRING}/payments.csv", f"/api{SPRING}"]
    with httpx.Client(base_url=served.base, trust_env=False) as browser:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Cookie": f"oimp-{browser.base_url.port}=wrong"}):
            assert {browser.get(f"{path}?token=wröng", headers=headers).status_code for path in paths} == {401}
            assert browser.post(f"/api{SPRING}/close", json={"round": 1}, headers=headers).status_code == 401
        assert "This tab is not signed in" in browser.get(SPRING, headers={"Accept": "text/html"}).text
        traded = browser.get(f"{served.base}//elsewhere.invalid/?token={served.token}")
        root = traded.headers["location"].removesuffix("/elsewhere.invalid/")
        assert traded.status_code == 303 and re.fullmatch("/[0-9a-f]{24}", root)
        cookie = traded.headers["set-cookie"]
        assert {"HttpOnly", "SameSite=strict", f"Path={root}"} <= {*cookie.split("; ")} and served.token not in cookie
        assert (page := browser.get(root + SPRING)).status_code == 200
        # Neither the cookie nor the path gets anyone in without the other.
        stolen = {"Cookie": cookie.partition(";")[0]}
        assert {browser.get(path, headers=stolen).status_code for path in (*paths, f"/{'0' * 24}{SPRING}")} == {401}
        assert httpx.get(served.base + root + SPRING, trust_env=False).status_code == 401
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "unsafe" not in page.headers["content-security-policy"]
    assert all(link.startswith((f"{root}/", "#", "?")) for link in Page(page.text).links)


@pytest.mark.parametrize(
    "header",
    [
        ("Host", "other.invalid"),
        ("Origin", "http://other.invalid"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "same-site"),
    ],
)
def test_another_site_is_refused_even_with_the_token(served, spring, header):
    assert served.client.post(f"/api{SPRING}/close", json={"round": 1}, headers=[header]).status_code == 403
    assert not (spring / "changes").exists()


def test_the_api_gives_the_status_and_closes_one_round_however_often_it_is_asked(oimp, served, spring):
    drop(spring, "week", WEEK)
    with ThreadPoolExecutor() as pool:
        asked = [pool.submit(served.client.post, f"/api{SPRING}/close", json={"round": 1}) for _ in range(3)]
        oimp("close", spring, "--round", 1)
    answers = [each.result().json() for each in asked]
    assert [(each["round"], each["reach"]) for each in answers] == [(2, 2)] * 3
    assert served.client.get(f"/api{SPRING}").text == oimp("status", spring, "--json").out
    assert (len(records(spring, "outcomes")), len(records(spring, "changes"))) == (1, 1)
    bodies = ({"round": 5}, {}, {"round": "2"}, {"round": True}, {"round": 0}, {"round": 2, "policy": "os:getcwd"})
    refusals = [served.client.post(f"/api{SPRING}/close", json=body) for body in bodies]
    assert [each.status_code for each in refusals] == [409, *[422] * 5]
    assert "not open yet" in refusals[0].json()["error"]
    description = served.client.get("/openapi.json").json()
    assert set(description["components"]["schemas"]["Status"]["properties"]) == set(answers[0])


def test_a_request_can_name_no_path_no_option_and_no_policy(oimp, served, spring, tmp_path):
    outside = paid_campaign(oimp, tmp_path / "outside")
    for id in (os.path.relpath(outside, spring.parent), outside, ".", "spring/.."):
        escaped = str(id).replace("/", "%2F").replace(".", "%2E")
        assert served.client.get(f"/api/campaigns/{escaped}").status_code == 404
    assert "add --help at €5" in served.act(SPRING, "add", {"who": "--help", "fee": "5", "from-round": "9"}).text
    assert records(spring, "changes")[0]["change"]["round"] == 2
    served.confirm(SPRING, served.act(SPRING, "upload", files={"files": ("../../<b>week.csv", WEEK)}))
    assert os.listdir(spring / "inbox") == ["_b_week.csv"]
    drop(spring, "<b>week.csv", rows((1, 101, 9, 7)))
    served.confirm(SPRING, served.act(SPRING, "try-inbox"))
    steps = served.page(f"{SPRING}/steps")
    assert "from <b>week.csv" in steps.text and "b" not in steps.tags

    draft = served.client.get("/new").url.path
    served.act(draft, "upload", {"out": tmp_path / "out"}, files={"files": ("log.csv", table_of(make_log(authors=24)))})
    served.act(draft, "plan", {"budget": "9", "fees": outside / "campaign.toml"})
    assert "is taken" in served.act(draft, "start", {"title": "../Spring", "start": "2024-03-01"}).text
    served.act(draft, "start", {"title": "../Away", "start": "2024-03-01", "policy": "os:getcwd", "sink": tmp_path})
    assert 'policy = "fitted"' in (settings := (spring.parent / "away/campaign.toml").read_text())
    assert str(tmp_path) not in settings and not (tmp_path / "out").exists()


def test_a_collector_is_sent_to_no_server_on_this_machine(served, spring):
    stand_in = services.Mastodon()
    try:
        account = f"@someone@{stand_in.url.removeprefix('http://')}"
        values = {"network": "mastodon", "accounts": account, "service": stand_in.url}
        page = served.act(served.client.get("/new").url.path, "collect", values)
    finally:
        stand_in.close()
    assert "is not a public server" in page.text and account in page.text
    assert stand_in.requests == []


def test_an_upload_past_the_limit_is_refused_before_it_is_sent_or_while_it_comes(served, spring):
    port, kind = served.client.base_url.port, "multipart/form-data; boundary=b"
    with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
        head = f"POST {SPRING}/upload HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nAuthorization: Bearer {served.token}\r\n"
        connection.sendall(f"{head}Content-Type: {kind}\r\nContent-Length: {10**12}\r\n\r\n".encode())
        assert connection.recv(20).startswith(b"HTTP/1.1 413")
    opening = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.csv"\r\n\r\n'
    unstated = iter([opening, b"x" * (2_000_001 - len(opening))])
    refused = served.client.post(f"{SPRING}/upload", content=unstated, headers={"Content-Type": kind})
    assert (refused.status_code, "limit of 2 MB" in refused.text) == (413, True)


def test_two_tabs_or_a_tab_and_a_command_do_not_act_twice(oimp, served, spring):
    oimp("set", spring, "--budget", 900)
    oimp("set", spring, "--budget", 800)
    tabs = [served.act(SPRING, "try-undo") for _ in range(2)]
    with ThreadPoolExecutor() as pool:
        pages = list(pool.map(served.confirm, [SPRING] * 3, [*tabs, tabs[0]]))
    assert any("has changed since you saw it" in page.text for page in pages)
    assert oimp("status", spring, "--json").json["budget"] == 900

    old_tab = served.page(SPRING)
    oimp("set", spring, "--budget", 700)
    refused = served.act(SPRING, "budget", {"budget": "950", "screen": "settings", "at": "budget"}, seen=old_tab)
    assert ("has changed since you saw it" in refused.text, refused.fields["budget"]) == (True, "950")

    tab = served.page(SPRING)
    for _ in range(2):  # a double click
        assert "Declined: done" in served.act(SPRING, "decline", {"who": "101"}, seen=tab).text
    assert [each["change"]["action"] for each in records(spring, "changes")] == ["set", "set", "decline"]


@pytest.mark.parametrize("content", ["post,author,user,time\n1,101,7,04/03/2024 09:00\n", "", b"\x89PNG\r\n\0\0"])
def test_an_export_that_cannot_be_read_never_gets_into_the_inbox(served, spring, content):
    before = issued(spring)
    page = served.act(SPRING, "upload", files={"files": ("w.csv", content)})
    assert "w.csv" in page.text and "Confirm" not in page.text
    assert "Confirm" not in served.confirm(SPRING, page).text
    assert (os.listdir(spring / "inbox"), issued(spring)) == ([], before)


def test_an_unclear_amount_is_never_guessed(served, spring):
    assert "could be 1200 or 1.2" in served.act(SPRING, "add", {"who": "104", "fee": "1.200"}).text
    draft = served.client.get("/new").url.path
    served.act(draft, "upload", files={"files": ("log.csv", table_of(make_log(authors=24)))})
    for values in ({"budget": "1.200"}, {"budget": "5000", "fee-0": "90.50", "fee-1": "1.200"}):
        assert "could be 1200 or 1.2" in served.act(draft, "plan", values).text


def test_work_can_be_stopped(served, spring):
    with CampaignStore(spring).locks.changing():  # so that the command waits
        values = {"budget": "900", "revision": served.page(SPRING).fields["revision"]}
        task = Page(served.client.post(f"{SPRING}/budget", data=values).text).fields["task"]
        served.client.post(f"{SPRING}/cancel", data={"task": task})
        wait_for(lambda: "It was stopped" in served.page(f"{SPRING}?task={task}").text)
    assert not (spring / "changes").exists()


def test_a_dry_run_warns_of_an_export_without_the_campaigns_hashtags(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "tagged", "--tag", "#spring, #sale")
    for tag, warns in (("other", True), ("sale", False)):
        (export := tmp_path / "week.jsonl").write_bytes(jsonl(tweet(1, 101, 5, hashtags=[tag])))
        assert ("none of these records" in oimp("take", folder, export, "--dry-run").err) == warns


def test_a_damaged_campaign_is_told_of_and_hides_no_other(oimp, served, spring):
    paid_campaign(oimp, spring.with_name("summer & <i>more"))
    assert served.client.get(SPRING).status_code == 200  # and so the server remembers its records
    decision = spring / "decisions/000001.json"
    decision.write_text(decision.read_text().replace('"101"', '"102"'))
    page = served.page("/")
    assert "It cannot be opened" in page.sections["spring"]
    assert "Budget" not in page.sections["summer & <i>more"] and "€200" in page.sections["summer & <i>more"]
    assert served.page(page.links[-1]).text.count("@synthetic_a 1 €200 Asked") == 1
    assert [served.client.get(path).status_code for path in (SPRING, f"/api{SPRING}")] == [409, 409]


def test_take_replaces_nothing_copies_nothing_twice_and_leaves_a_running_job_its_work(oimp, spring, tmp_path):
    (export := tmp_path / "week.csv").write_text(WEEK)
    assert "Read 2 records from week.csv" in oimp("take", spring, export, "--dry-run").out
    assert os.listdir(spring / "inbox") == []
    oimp("take", spring, export)
    assert "holds that already" in oimp("take", spring, export).out
    export.write_text(rows((1, 101, 9, 7)))
    with CampaignStore(spring).locks.running():
        assert "A job is running" in oimp("take", spring, export).out
        assert "while a job is running" in oimp("undo", spring, "--dry-run", status=2).err
    assert sorted(os.listdir(spring / "inbox")) == ["week-2.csv", "week.csv"]
    assert "3 people" in oimp("close", spring).out
    assert "is not a file" in oimp("take", spring, tmp_path, status=2).err


def test_serve_names_a_mistake(oimp, served, spring, tmp_path):
    assert "is not a folder" in oimp("serve", tmp_path / "absent", status=2).err
    assert "the same name" in oimp("serve", spring, paid_campaign(oimp, tmp_path / "spring"), status=2).err
    assert "another --port" in oimp("serve", spring, "--port", served.client.base_url.port, status=2).err


def test_a_misspelt_author_in_an_export_is_queried(oimp, served, spring, home):
    paid_campaign(oimp, home / "handles", roster="handle,fee\n@gia.beauty,100\n@Ben_Bakes,50\n")
    table = rows((1, "@gia.beuaty", 7, 5), (2, "@ben_bakes", 8, 6), (3, "@stranger", 9, 6))
    text = served.act("/campaigns/handles", "upload", files={"files": ("week.csv", table)}).text
    assert re.findall(r"The posts of '(\S+)' do not count.*? should be (\S+),", text) == [("gia.beuaty", "@gia.beauty")]


@pytest.mark.slow
def test_its_workers_can_be_spawned_as_on_macos_and_windows(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring")
    drop(folder, "week.csv", WEEK)
    program = (
        "import multiprocessing as m, multiprocessing.forkserver as f; from oimp_pipelines.cli.main import main;"
        "m.set_start_method('spawn'); f.ensure_running = f.connect_to_new_process = None; main()"
    )
    with serving("serve", folder, program=("-c", program)) as served:
        assert served.client.post(f"/api{SPRING}/close", json={"round": 1}).json()["reach"] == 2
