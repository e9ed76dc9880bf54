import csv
import json
import tomllib

import pytest

from tests.pages import Page
from tests.story import START, records
from tests.synthetic import make_log, table_of

LOG = make_log(authors=24)
FEES = {author: 100 + 25 * (number % 5) for number, author in enumerate(LOG)}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "log.csv").write_text(table_of(LOG))
    (tmp_path / "fees.csv").write_text("id;Fee (€)\n" + "".join(f"{who};{fee},00\n" for who, fee in FEES.items()))
    return tmp_path / "log.csv", "--fees", tmp_path / "fees.csv"


def test_a_plan_is_written_and_starts_a_campaign_even_after_an_edit(oimp, files, tmp_path):
    out, staff = tmp_path / "plan", tmp_path / "staff.txt"
    staff.write_text("did:example:5\n")
    options = ("--budget", "€1500", "--max-plays", 3, "--exclude-users", staff, "--out", out, "--json")
    plan = oimp("plan", *files, *options).json
    assert plan == json.loads((out / "plan.json").read_text())
    table = list(csv.DictReader((out / "plan.csv").read_text().splitlines()))
    planned = [(each["influencer"], each["plays"], FEES[each["influencer"]]) for each in plan["influencers"]]
    assert [(row["influencer"], int(row["plays"]), int(row["fee"])) for row in table] == planned
    assert plan["curve"][-1] == {"budget": plan["cost"], "reach": plan["reach"]["expected"]}
    before = (out / "report.html").read_text()
    assert f"would give {plan['sum_of_retweets']:,}." in Page(before).text
    oimp("report", out)
    assert (out / "report.html").read_text() == before

    oimp("init", tmp_path / "as-planned", "--plan", out, "--start", START.isoformat())
    status = oimp("status", tmp_path / "as-planned", "--json").json
    assert (status["fees"], status["budget"], status["currency"]) == ({who: f for who, _, f in planned}, 1500, "€")
    assert all(each["estimate"] for each in status["influencers"])
    settings = tomllib.loads((tmp_path / "as-planned/campaign.toml").read_text())
    assert (settings["policy"], settings["pool"], settings["max_plays"]) == ("fitted", plan["pool"], 3)
    assert "did:example:5" in (tmp_path / "as-planned" / settings["exclude_users"]).read_text()

    (out / "plan.csv").write_text(f"influencer;plays;fee\n{planned[1][0]};1;99,50\nnewcomer;1;10\n")
    edited = oimp("init", tmp_path / "edited", "--plan", out, "--start", START.isoformat(), "--budget", 400)
    status = oimp("status", tmp_path / "edited", "--json").json
    assert (status["fees"], status["budget"]) == ({planned[1][0]: 99.5, "newcomer": 10}, 400)
    assert "no history of newcomer" in edited.err


def test_the_pool_is_stored_and_may_not_be_edited(oimp, files, tmp_path):
    folder = tmp_path / "campaign"
    oimp("init", folder, "--history", files[0], "-k", 3, "--start", START.isoformat())
    oimp("replay", files[0], "-k", 3, "--policy", "fitted", "--rounds", 1, "--out", tmp_path / "replay")
    assert records(folder, "decisions")[0]["seeds"] == records(tmp_path / "replay", "decisions")[0]["seeds"]
    oimp("run", folder, "--until-idle")
    settings = folder / "campaign.toml"
    settings.write_text(settings.read_text().replace("scale = ", "scale = 1"))
    assert "pool was edited" in oimp("status", folder, status=2).err


def test_an_own_list_and_excluded_users_and_a_goal(oimp, tmp_path):
    log = {who: {f"{who}{n}": {"bot", f"{who}-{n}"} for n in range(8)} for who in "abc"}
    (tmp_path / "log.csv").write_text(table_of(log))
    (tmp_path / "own.txt").write_text("a\nb\nabsent\n")
    (tmp_path / "bots.txt").write_text("bot\n")
    args = ("plan", tmp_path / "log.csv", "--influencers", tmp_path / "own.txt", "--max-plays", 2)
    assert oimp(*args, "--budget", 9, "--json").json["reach"]["expected"] == 5
    said = oimp(*args, "--reach", 3, "--exclude-users", tmp_path / "bots.txt", "--default-fee", "$20")
    assert "the least budget is $60" in said.out
    assert "no post by absent" in said.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "either --budget"),
        (["--budget", 5, "--reach", 5], "either --budget"),
        (["--budget", 0], "above 0"),
        (["--budget", "lots"], "--budget"),
        (["--budget", "€500"], "no one has a fee"),
        (["--budget", 5, "--default-fee", 10], "the lowest fee"),
        (["--budget", 5, "--min-posts", 99], "lower --min-posts"),
        (["--budget", 5, "--with", "nobody=2"], "'nobody' is not in the history"),
        (["--budget", 5, "--with", f"{next(iter(LOG))}=two"], "write it like @anna=2"),
        (["--budget", 5, "--with", next(iter(LOG)), "--without", next(iter(LOG))], "two wishes"),
    ],
)
def test_mistakes_are_named(oimp, files, options, cause):
    assert cause in oimp("plan", files[0], *options, status=2).err


def test_init_refuses_what_is_no_plan(oimp, files, tmp_path):
    start = ("init", tmp_path / "new", "--start", START.isoformat(), "--plan", tmp_path)
    assert "holds no plan" in oimp(*start, status=2).err
    assert "its own roster" in oimp(*start, "--history", files[0], status=2).err


@pytest.mark.slow
def test_no_one_is_left_out_in_silence(oimp, tmp_path):
    shapes = {
        "short": (8, 60),
        "usual": (12, 10),
        "once": (1, 500),
        "dear": (12, 90),
        "free": (12, 70),
        "dull": (12, 0),
    }
    log = {
        who: {f"{who}{n}": {f"{who}{n}-{u}" for u in range(size)} for n in range(posts)}
        for who, (posts, size) in shapes.items()
    }
    (tmp_path / "log.csv").write_text(table_of(log))
    (tmp_path / "fees.csv").write_text("id,fee\nshort,10\nusual,10\nonce,10\ndear,900\ndull,10\nnew,€20 for 2 posts\n")
    args = ("plan", tmp_path / "log.csv", "--fees", tmp_path / "fees.csv", "--budget", 40)
    plan = oimp(*args, "--json").json
    assert [each["influencer"] for each in plan["influencers"]] == ["short"]
    reasons = {each["influencer"]: each["reason"] for each in plan["left_out"]}
    assert (len(plan["left_out"]), reasons) == (6, {
        "once": "they have fewer than 2 known posts",
        "dear": "their price is above the budget",
        "free": "they have no fee",
        "usual": "others bring more new people for the money",
        "dull": "their old posts reached no one",
        "new": "they have no known post",
    })  # fmt: skip
    assert "leaves out drift" in plan["warnings"][0]
    assert "fewer than 11 known posts: once, short" in oimp(*args, "--min-posts", 11).out
    assert "packages of 2" in oimp(*args, "--with", "new", status=2).err
    assert "has no fee" in oimp(*args, "--with", "free", status=2).err
    said = oimp(*args, "--with", "new=2", "--with", "@Short", "--min-posts", 11)
    assert ("Having 2 posts by new costs" in said.out, "new has no history" in said.err) == (True, True)


def test_an_edited_table_is_forecast_as_the_same_wishes_would_be(oimp, tmp_path):
    oimp("synth", "--out", tmp_path / "old", "--tweets", 4000)
    args, table = ("plan", tmp_path / "old", "--default-fee", 10, "--budget", 80, "--json"), tmp_path / "plan/plan.csv"
    plan = oimp(*args, "--out", table.parent).json
    assert (len(plan["backtests"]), "ended long ago" in plan["warnings"][0]) == (4, True)
    assert (
        f"{plan['backtests'][0]['reach']} {plan['backtests'][0]['reach_of_averages']} "
        in Page(table.with_name("report.html")).text
    )
    assert oimp("plan", table, "--json").json["reach"] == plan["reach"]
    kept, other = plan["influencers"][0]["influencer"], plan["bench"][0]
    table.write_text(f"influencer;plays;fee\n{kept};5;10\n@{other['handle']};3;\n")
    edited = oimp("plan", table, "--json", "--out", table.parent).json
    assert edited["reach"] == oimp(*args, "--with", f"{kept}=5,{other['id']}=3").json["reach"] != plan["reach"]
    assert (edited["backtests"], edited["unedited"]) == (plan["backtests"], plan["reach"])
    assert "you took them out of the table" in Page(table.with_name("report.html")).text
    table.write_text(f"influencer,plays,fee\n{kept},many,10\n")
    assert "'many' is no number of posts" in oimp("plan", table.parent, status=2).err
