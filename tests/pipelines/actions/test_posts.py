"""Which posts count and are paid, and how a person corrects that. The state-machine test has the money's rules."""

import csv

import pytest

from tests.pages import Page
from tests.story import drop, issued, paid_campaign, records, rows
from tests.synthetic import make_log, table_of

LINK = "https://www.instagram.com/p/{}/"


def with_texts(*events):
    """From (post, author, user, hours, text)."""
    header, *lines = rows(*(event[:4] for event in events)).splitlines()
    return f"{header},text\n" + "".join(f"{line},{event[4]}\n" for line, event in zip(lines, events, strict=True))


def listed(oimp, folder, *keys):
    return {each["post"]: tuple(map(each.get, keys)) for each in oimp("posts", folder, "--json").json["posts"]}


def status(oimp, folder, *keys):
    return tuple(map(oimp("status", folder, "--json").json.get, keys))


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "spring"


def test_each_post_says_why_it_does_not_count_and_one_without_the_hashtag_can_be_confirmed_weeks_later(oimp, folder):
    paid_campaign(oimp, folder, "--tag", "spring")
    tea, cat, old = (LINK.format(name) for name in ("Tea", "Cat", "Old"))
    events = [(tea, 101, user, 5, "new tea") for user in ("", 1, 2, 2)] + [(cat, 102, 3, 6, "#Spring cat")]
    drop(folder, "a.csv", with_texts(*events, (old, 103, "", -5, "#spring"), (9, 99, 4, 5, "#spring")))
    drop(folder, "strangers.csv", with_texts((8, 99, 4, 5, "#spring")))
    told = oimp("take", folder, "--dry-run")
    assert ("no hashtag" in told.out, told.err.count("has nothing of this campaign")) == (True, 1)
    assert "strangers.csv has nothing" in told.err
    oimp("take", folder)
    assert listed(oimp, folder, "influencer", "state", "people", "link", "time") == {
        "Old": ("103", "published before the start", 0, old, "2024-02-29T19:00:00Z"),
        "Tea": ("101", "no hashtag", 2, tea, "2024-03-01T05:00:00Z"),
        "Cat": ("102", "counted", 1, cat, "2024-03-01T06:00:00Z"),
    }
    drop(folder, "b.csv", with_texts((7, 99, "", 80, "")))
    for command in ("take", "close", "close"):
        oimp(command, folder)
    assert "is by @synthetic_b" in oimp("posted", folder, 101, "--post", cat, status=2).err
    oimp("posted", folder, "@synthetic_a", "--post", f"{tea}?igsh=abc")
    oimp("settle", folder, 101, "--on", "2024-04-02")
    assert "paid already" in oimp("posted", folder, 101, "--post", "Tea", status=2).err
    oimp("close", folder)
    assert status(oimp, folder, "reach", "spent", "settled") == (3, 200, 200)
    [payment] = csv.DictReader((folder / "payments.csv").read_text().splitlines())
    assert [payment[key] for key in ("post", "link", "booked_for", "posted_on", "settled_on")] == [
        "Tea",
        tea,
        "2024-03-01",
        "2024-03-01",
        "2024-04-02",
    ]


def test_a_payment_moves_to_the_real_post_and_the_report_counts_posts(oimp, folder):
    assert "every post by someone who is booked will be paid" in oimp("status", paid_campaign(oimp, folder)).out
    drop(folder, "a.csv", rows((1, 101, 7, 1), (2, 101, 8, 2), (3, 101, 9, 3)))
    oimp("close", folder)
    oimp("report", folder)
    assert "with 3 posts that cost €200" in Page(folder / "report.html").text
    assert "The payment stays" in oimp("ignore", folder, 1).out
    assert "--unseen" in oimp("ignore", folder, 4, status=2).err
    oimp("ignore", folder, 4, "--unseen")
    drop(folder, "b.csv", rows((1, 101, 17, 25), (2, 101, 18, 25), (4, 102, 19, 26)))
    oimp("close", folder)
    assert listed(oimp, folder, "state", "paid") == {
        "1": ("ignored", 0),
        "2": ("counted", 200),
        "3": ("counted", 0),
        "4": ("ignored", 0),
    }
    assert status(oimp, folder, "reach", "spent") == (4, 200)


def test_a_post_that_was_reported_without_an_id_is_the_one_that_the_export_shows(oimp, folder):
    paid_campaign(oimp, folder)
    oimp("book", folder, 101, "--posts", 2, "--fee", 300)
    oimp("close", folder)
    assert oimp("status", folder).out.count("@synthetic_a (101) for €150") == 2
    oimp("posted", folder, 101)
    drop(folder, "a.csv", rows((1, 101, 7, 30)))
    oimp("close", folder)
    assert (listed(oimp, folder, "paid"), status(oimp, folder, "spent")) == ({"1": (150,)}, (150,))


def test_a_link_that_comes_later_pays_nothing_more_and_a_paid_price_can_be_mended(oimp, folder):
    paid_campaign(oimp, folder, "--tag", "spring")
    drop(folder, "a.csv", with_texts((1, 101, 7, 1, "no tag")))
    assert "was booked for round 1, and has 1 post that cannot pay for it (no hashtag)" in oimp("close", folder).out
    oimp("posted", folder, 101, "--at", "2024-03-01 09:00")
    assert "nothing more is paid" in oimp("posted", folder, 101, "--post", LINK.format("Tea"), "--at", "2024-03-01").out
    assert listed(oimp, folder, "paid") == {"1": (0,), "Tea": (200,)}
    assert "Take back" in oimp("ignore", folder, "Tea").out
    oimp("posted", folder, 101, "--post", "Tea", "--fee", 180)
    assert status(oimp, folder, "spent") == (180,)


def test_a_late_post_is_flagged_until_it_is_paid_or_the_booking_is_given_up(oimp, folder):
    paid_campaign(oimp, folder, "--budget", 500)
    oimp("pause", folder, 101)
    drop(folder, "late.csv", rows((1, 101, 7, 50)))
    oimp("close", folder, "--round", 3)
    oimp("report", folder)
    assert "has posted without being paid (1)" in Page(folder / "report.html").text
    oimp("book", folder, 103, "--posts", 2, "--fee", 330)
    assert "would cost €200" in oimp("posted", folder, 101, status=2).err
    assert status(oimp, folder, "unpaid_posts") == (["1"],)
    oimp("decline", folder, 101, "--round", 1)
    assert status(oimp, folder, "unpaid_posts", "spent") == ([], 0)


def test_a_settled_payment_that_is_taken_back_is_not_lost_or_owed_twice(oimp, folder):
    paid_campaign(oimp, folder)
    drop(folder, "a.csv", rows((1, 101, 7, 1)))
    oimp("close", folder)
    oimp("settle", folder, 101, "--on", "2024-03-02")
    assert "You settled €200 with @synthetic_a (101) on 2024-03-02" in oimp("ignore", folder, 1).err
    assert "You settled" not in oimp("posted", folder, 101, "--post", 2).err
    assert "nothing is owed" in oimp("settle", folder, 101, status=2).err


def test_a_filter_holds_for_data_that_is_read_after_it(oimp, folder):
    paid_campaign(oimp, folder)
    drop(folder, "a.csv", with_texts((1, 102, 7, 1, "cat")))
    oimp("take", folder)
    assert (
        "A post counts if it has #Tea or shop.example"
        in oimp("set", folder, "--tag", "#Tea", "--link", "shop.example").out
    )
    drop(folder, "b.csv", with_texts((2, 101, 8, 2, "cat"), (3, 103, 9, 3, "https://shop.example/tea")))
    oimp("close", folder)
    assert listed(oimp, folder, "state") == {"1": ("counted",), "2": ("no hashtag or link",), "3": ("counted",)}
    assert status(oimp, folder, "reach", "spent") == (2, 0)


def test_someone_who_is_removed_counts_no_more_and_can_be_added_again(oimp, folder):
    paid_campaign(oimp, folder, roster="id,fee\n101,200\n102,150\n")
    oimp("add", folder, 7, "--fee", "€5")
    oimp("add", folder, 8, "--fee", 6)
    assert "two currencies" in oimp("set", folder, "--budget", "$900", status=2).err
    oimp("remove", folder, 7)
    drop(folder, "a.csv", rows((1, 7, 1, 1), (2, 7, 2, 25), (3, 8, 3, 26)))
    oimp("close", folder, "--round", 2)
    fees, members, reach = status(oimp, folder, "fees", "influencers", "reach")
    assert ([*fees], [(each["influencer"], each["new_users"]) for each in members][2:], reach) == (
        ["101", "102", "8"],
        [("8", 1)],
        1,
    )
    oimp("add", folder, 7, "--fee", 9)
    oimp("book", folder, 7)
    drop(folder, "b.csv", rows((4, 7, 4, 50)))
    oimp("close", folder)
    assert status(oimp, folder, "reach", "spent", "currency") == (2, 9, "€")


def test_someone_from_the_bench_has_the_estimate_that_they_would_have_had_on_the_roster(oimp, tmp_path):
    (log := tmp_path / "log.csv").write_text(table_of(make_log(authors=8)))
    plan = oimp(
        "plan", log, "--default-fee", 10, "--budget", 20, "--min-posts", 2, "--out", tmp_path / "plan", "--json"
    ).json
    first, second = (each["id"] for each in plan["bench"][:2])
    oimp("init", late := tmp_path / "late", "--plan", tmp_path / "plan", "--start", "2024-03-01", "--budget", 99)
    with (tmp_path / "plan/plan.csv").open("a") as table:
        table.write(f"{first},,,10\n{second},,,10\n")
    oimp("init", early := tmp_path / "early", "--plan", tmp_path / "plan", "--start", "2024-03-01", "--budget", 99)
    fans = {line.split(",")[2] for line in log.read_text().splitlines() if line.split(",")[1] in (first, second)}
    for folder in (early, late):
        drop(folder, "a.csv", rows(*((1, plan["influencers"][0]["influencer"], fan, 1) for fan in sorted(fans)[::2])))
        oimp("close", folder)
    oimp("add", late, first)
    assert f"Booked {second} at 10" in oimp("book", late, second).out
    for folder in (early, late):
        oimp("close", folder)
    estimates = [
        {each["influencer"]: each["estimate"] for each in records(folder, "outcomes")[-1]["standings"]}
        for folder in (early, late)
    ]
    assert (estimates[0], bool(estimates[1][first] and estimates[1][second])) == (estimates[1], True)


def test_ignoring_posts_with_a_close_is_the_same_as_ignoring_each_before_it(oimp, tmp_path):
    found = []
    for name in ("together", "in-turn"):
        folder = paid_campaign(oimp, tmp_path / name, "--seeds-per-round", 2, "--cooldown", 1)
        drop(folder, "first", rows((1, 101, 7, 5), (2, 101, 8, 6), (3, 102, 9, 7)))
        oimp("close", folder)
        for post in (1, 2, 4) if name == "in-turn" else ():
            oimp("ignore", folder, post, "--unseen")
        drop(folder, "second", rows((1, 101, 10, 30), (4, 103, 11, 31)))
        oimp("close", folder, *(() if name == "in-turn" else ("--ignore", 1, "--ignore", 2, "--ignore", 4)))
        found.append(issued(folder))
    assert found[0] == found[1]
    assert oimp("status", folder, "--json").json["spent"] == 150.5
