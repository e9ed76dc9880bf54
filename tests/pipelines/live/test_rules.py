import subprocess
import sys
from datetime import timedelta

import pytest

from oimp_core.intake.supervisor import RunMode
from oimp_core.store.campaign import CampaignStore
from oimp_core.views.integrity import open_campaign
from oimp_pipelines.live.job import run_campaigns
from oimp_pipelines.runners import Runner
from oimp_pipelines.shared import StopSignal
from tests.story import ROSTER, drop, init, make_story, paid_campaign, reach_of, records, rows, seeds_of
from tests.synthetic import START, jsonl, tweet

A, B, C = ROSTER[:3]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "campaign"


def run(oimp, folder, content, name=None, **more):
    drop(folder, name or f"export-{len(list(folder.glob('inbox/*')))}", content)
    return oimp("run", folder, "--until-idle", **more)


def spreads(folder, round, key="spreads"):
    return [(s["influencer"], s["posts"], s["size"]) for s in records(folder, "outcomes")[round - 1][key]]


def test_plays_late_retweets_and_an_empty_round(oimp, folder):
    init(oimp, folder)
    assert seeds_of(folder) == [[A]]
    run(
        oimp,
        folder,
        rows(
            (1, A, "", 1), (2, A, "", 2), (1, A, "x", 3), (2, A, "x", 3), (2, A, A, 3), (3, B, "", 4), (9, 99, "", 25)
        ),
    )
    assert spreads(folder, 1) == [(A, ["1", "2"], 1), (B, ["3"], 0)]
    run(oimp, folder, rows((1, A, "x", 3), (1, A, "y", 5), (4, C, "", 6), (4, C, "x", 7), (9, 99, "z", 73)))
    assert (spreads(folder, 2, "late"), spreads(folder, 2)) == ([(A, [], 1)], [(C, ["4"], 1)])
    assert (spreads(folder, 3), reach_of(folder)) == ([], [1, 2, 2])
    status = oimp("status", folder, "--json").json
    assert (status["round"], status["late"], status["closes_at"]) == (4, 2, "2024-03-05T00:00:00Z")
    assert [(each["plays"], each["hapaxes"]) for each in status["influencers"][:3]] == [(1, 1), (1, 0), (1, 0)]


def test_grace_keeps_a_round_open_and_arrival_order_within_it_is_irrelevant(oimp, folder):
    init(oimp, folder, "--grace", "6h")
    run(oimp, folder, rows((1, A, "x", 1), (1, A, "y", 29)))
    assert reach_of(folder) == []
    run(oimp, folder, rows((1, A, "z", 23), (9, 99, "", 30)))
    assert reach_of(folder) == [2]


def test_a_timestamp_years_ahead_closes_nothing(oimp, folder):
    init(oimp, folder, "--rounds", 10)
    wild = [(1, A, "x", 24 * 400), (1, A, "x", 24 * 400), (1, A, "y", 24 * 365 * 70)]
    assert "too far ahead" in run(oimp, folder, rows((1, A, "", 1), *wild, (9, 99, "", 25))).err
    run(oimp, folder, rows((9, 99, "", 49)))
    assert reach_of(folder) == [0, 0]


def test_a_seed_who_never_posts_does_not_block_the_campaign(oimp, folder):
    init(oimp, folder)
    run(oimp, folder, rows(*[(day, 99, "", 24 * day + 1) for day in range(4)]))
    assert seeds_of(folder) == [[A], [A], [B], [B]]
    assert "resting" in oimp("status", folder).out


def test_the_filter_ignores_letter_case_and_older_posts(oimp, folder):
    init(oimp, folder, "--tag", "#SpringLaunch")
    path = folder / "campaign.toml"
    path.write_text(
        path.read_text().replace("posts = []", "posts = [4]").replace("links = []", 'links = ["shop.example"]')
    )
    posts = [
        tweet(1, A, 1, hashtags=["SPRINGLAUNCH"]),
        tweet(2, A, 1, hashtags=["other"]),
        tweet(3, B, 1, links=["https://Shop.example/hat"]),
        tweet(4, C, 1),
        tweet(5, C, -5, hashtags=["springlaunch"]),
        tweet(6, 99, 1, hashtags=["springlaunch"]),
    ]
    run(oimp, folder, jsonl(*(tweet(10 + n, 20 + n, 2, post) for n, post in enumerate(posts)), tweet(9, 99, 25)))
    assert spreads(folder, 1) == [(A, ["1"], 1), (B, ["3"], 1), (C, ["4"], 1)]
    assert records(folder, "outcomes")[0]["uncounted"] == {"before_start": 1, "not_campaign_posts": 1}
    assert f"@h{A}" in oimp("status", folder).out


def test_poison_lines_are_set_aside_once(oimp, folder):
    init(oimp, folder)
    run(
        oimp,
        folder,
        jsonl(tweet(1, A, 1)) + b"\xff\x00{\n" + b"[" * 5000 + b"\n" + jsonl(tweet(9, 99, 25)),
        "feed.json",
    )
    oimp("run", folder, "--until-idle")
    assert (oimp("status", folder, "--json").json["rejected"], spreads(folder, 1)) == (2, [(A, ["1"], 0)])
    assert '"file":"feed.json","line":2' in (folder / "rejected/000000000.jsonl").read_text()


def test_an_ambiguous_file_holds_the_rounds_until_it_is_settled(oimp, folder):
    init(oimp, folder)
    drop(folder, "fine.csv", rows((9, 99, "", 25)))
    assert "[input]" in run(oimp, folder, f"post,author,user,time\n1,{A},x,04/03/2024 10:00\n", status=2).err
    assert reach_of(folder) == []
    path = folder / "campaign.toml"
    path.write_text(path.read_text().replace("\n[source]", 'date_order = "dmy"\n[source]'))
    oimp("run", folder, "--until-idle")
    oimp("close", folder)
    assert reach_of(folder) == [0, 0, 0, 1]


def test_close_takes_in_the_export_first_and_the_budget_ends_the_campaign(oimp, folder):
    init(oimp, folder, "--budget", 2)
    for post, who in enumerate((A, B)):
        drop(folder, f"{post}.csv", f"post,author,user\n{post},{who},u{post}\n")
        result = oimp("close", folder)
    assert (reach_of(folder), seeds_of(folder)) == ([1, 2], [[A], [B]])
    assert "the budget is spent" in result.out
    assert "has ended" in oimp("close", folder, status=2).err


def test_pause_resume_and_add_hold_from_their_round(oimp, folder):
    init(oimp, folder, roster=[A, B])
    assert "issued decisions never change" in oimp("pause", folder, A, "--from-round", 1, status=2).err
    assert "not on the roster" in oimp("pause", folder, C, status=2).err
    assert "from round 2" in oimp("pause", folder, B).out
    oimp("add", folder, C, "--handle", "@cee", "--from-round", 3)
    oimp("resume", folder, B, "--from-round", 4)
    assert "already" in oimp("add", folder, C, status=2).err
    run(oimp, folder, rows((1, A, "x", 1), (2, A, "y", 25), (5, C, "early", 26), (3, C, "z", 49), (9, 99, "", 73)))
    assert (seeds_of(folder), reach_of(folder)) == ([[A], [A], [C], [B]], [1, 2, 3])
    assert [[change["action"] for change in each["changes"]] for each in records(folder, "decisions")] == [
        [],
        ["pause"],
        ["add"],
        ["resume"],
    ]
    assert f"@cee ({C})" in oimp("pause", folder, "@cee").out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('grace = "0s"', 'grace = "1h"', "grace was edited after the first run"),
        (A, "17", "use oimp pause, resume, add or remove"),
        ("# rounds = 30", "rounds = 1", "round 2 is decided"),
        ("grace =", "graze =", "the key 'graze' is unknown. Did you mean grace?"),
        ("seeds_per_round = 1", 'seeds_per_round = "one"', "seeds_per_round: Expected int"),
        ('"1d"', '"daily"', "round_length 'daily' is not a duration"),
        ('kind = "folder"', 'kind = "kafka"', "'path' in source is unknown"),
        ("version = 1", "version = 2", "Upgrade oimp"),
        ("roster = [", "roster = ", "not valid TOML"),
    ],
)
def test_edits_that_are_wrong_or_would_rewrite_the_past_are_named(oimp, folder, old, new, message):
    init(oimp, folder)
    run(oimp, folder, rows((9, 99, "", 25)))
    path = folder / "campaign.toml"
    path.write_text(path.read_text().replace(old, new))
    assert message in oimp("run", folder, "--until-idle", status=2).err


def test_an_edit_before_the_first_run_may_not_change_the_first_decision(oimp, folder):
    init(oimp, folder)
    path = folder / "campaign.toml"
    path.write_text(path.read_text().replace("seeds_per_round = 1", "seeds_per_round = 2"))
    assert "if no one has been asked yet" in oimp("run", folder, "--until-idle", status=2).err
    (folder / "decisions/000001.json").unlink()
    oimp("run", folder, "--until-idle")
    assert seeds_of(folder) == [[A, B]]


def test_a_roster_of_handles_matches_wherever_the_handle_is_given(oimp, folder):
    init(oimp, folder, "--tag", "x", roster=["@H7", "h8", "https://x.com/Ana", "@ghost"])
    post, nameless = tweet(1, 7, 1, hashtags=["x"]), tweet(5, 7, 1, hashtags=["x"])
    del nameless["user"]["screen_name"]
    run(oimp, folder, jsonl(tweet(2, 20, 2, post), tweet(3, 7, 2, post), tweet(4, 8, 1, hashtags=["x"])))
    run(oimp, folder, jsonl(tweet(6, 21, 2, nameless)))
    drop(folder, "table.csv", "post,author,user,text\n7,ANA,@Fan,#x\n7,@ana,fan,#x\n")
    oimp("close", folder)
    assert spreads(folder, 1) == [("@H7", ["1", "5"], 2), ("h8", ["4"], 0), ("@Ana", ["7"], 1)]
    assert "Never seen in the data: @ghost\n" in oimp("status", folder).out


def test_a_member_with_an_id_is_found_in_a_table_of_handles_and_staff_by_theirs(oimp, folder, tmp_path):
    (tmp_path / "staff.txt").write_text("@H20\n")
    paid_campaign(oimp, folder, "--exclude-users", tmp_path / "staff.txt")
    drop(folder, "a.csv", "post,author_handle,retweeter_handle\n1,Synthetic_A,fan\n1,Synthetic_A,h20\n")
    drop(folder, "b.json", jsonl(*(tweet(user, user, 2, tweet(2, 102, 1)) for user in (20, 21))))
    oimp("close", folder)
    assert spreads(folder, 1) == [("101", ["1"], 1), ("102", ["2"], 1)]


def test_an_edit_in_the_next_round_is_no_new_play(oimp, folder):
    def v2(post, author, hours, **more):
        return {"id": post, "author_id": author, "created_at": (START + timedelta(hours=hours)).isoformat()} | more

    init(oimp, folder)
    path = folder / "campaign.toml"
    path.write_text(path.read_text().replace("posts = []", 'posts = ["https://x.com/a/status/1"]'))
    run(oimp, folder, jsonl(v2("1", A, 23.9)))
    oimp("close", folder)
    run(oimp, folder, jsonl(v2("2", A, 24.1, edit_history_post_ids=["1", "2"])))
    run(oimp, folder, jsonl(v2("3", "20", 25, referenced_posts=[{"type": "retweeted", "id": "2"}])))
    oimp("close", folder)
    assert (spreads(folder, 2), spreads(folder, 2, "late")) == ([], [(A, [], 1)])


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.slow
def test_standard_input_and_a_second_folder_as_sink(oimp, folder, tmp_path, as_table):
    story = make_story(4)
    init(oimp, folder, "--source", "-", "--sink", tmp_path / "copy")
    content = jsonl(*(each for day in reversed(story.days) for each in day), story.closer(4))
    if as_table:
        content = rows((9, 99, "", 25), (1, A, "x", 1)).encode() + b"bad\n"
    done = subprocess.run(
        [sys.executable, "-m", "oimp_pipelines", "run", folder], input=content, capture_output=True, check=True
    )
    assert reach_of(tmp_path / "copy") == reach_of(folder) == ([1] if as_table else story.reach)
    assert (b"standard input, line 4" in done.stderr) == as_table


def test_beam_metrics(oimp, folder):
    init(oimp, folder)
    drop(folder, "export", rows((1, A, "x", 1), (1, A, "y", 25), (9, 99, "", 49)) + "bad\n")
    found = (
        run_campaigns([open_campaign(CampaignStore(folder))], Runner(), RunMode.UNTIL_IDLE, StopSignal())
        .metrics()
        .query()
    )
    assert {each.key.metric.name: each.committed for each in found["counters"]} == {
        "records": 3,
        "rejects": 1,
        "late": 1,
    }
    gauges = {each.key.metric.name: each.committed.value for each in found["gauges"]}
    assert (gauges["reach"], gauges["round"]) == (2, 2)
    assert gauges["lag_ms"] > 365 * 86_400_000
