import re
from datetime import UTC, datetime, timedelta

from oimp_core import Campaign, Terms
from tests.pages import Page
from tests.story import START, drop, paid_campaign, records, rows
from tests.synthetic import cascades_of, make_log, table_of


def test_a_client_gets_the_answer_first_and_the_method_last(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--round-length", "1w", "--budget", 1000, "--title", "Spring")
    drop(folder, "week", rows(*((1, 101, user, 5) for user in range(1000, 1080)), (9, 99, "", 24 * 7 + 1)))
    oimp("run", folder, "--until-idle")
    oimp("report", folder)
    page = Page(folder / "report.html")
    top, *_, method = page.sections.values()
    assert "reached 80 people, with 1 post that cost €200. That is €2.50 a person." in top
    asked = " ".join(page.sections["Whom to ask next"].split())
    assert "@synthetic_b for €150.50 , to post by the end of Thursday 14 Mar 2024 (UTC)" in asked
    assert "Round 1 1 Mar to 7 Mar 2024 80 80 €200 @synthetic_a" in page.text
    assert "@synthetic_a €200 1 €200 80 €2.50" in page.text
    assert page.text.count("Reach means people who reposted") == 1
    for term in ("hapax", "index", "bonus"):
        assert page.text.count(term) == method.count(term) > 0


def test_a_live_campaign_starts_from_its_history_and_its_report_escapes_names(oimp, tmp_path):
    evil, folder = "<script>$x$</script>", tmp_path / "campaign"
    history = {evil: {"1": set(map(str, range(50)))}, "b": {"2": set(map(str, range(40, 70)))}}
    (tmp_path / "old.csv").write_text(table_of(history))
    oimp("init", folder, "--history", tmp_path / "old.csv", "-k", 2, "--min-posts", 1, "--start", START.isoformat())
    plain = Campaign(Terms([evil, "b"], policy="fitted"), cascades_of(history))
    oimp("report", folder)
    assert "No round has closed" in Page(folder / "report.html").text
    events, expected = [], [plain.decide()]
    for day in range(6):
        who, users = expected[-1].seeds[0].influencer, range(12 * day, 12 * day + 30)
        events += [(100 + day, who, user, 24 * day + 1) for user in users]
        plain.observe({who: users})
        expected.append(plain.decide())
    drop(folder, "export", rows(*events, (9, 99, "", 145)))
    oimp("run", folder, "--until-idle")
    indices = [each["seeds"][0]["index"] for each in records(folder, "decisions")]
    assert indices == [each.seeds[0].index for each in expected]
    forecast = oimp("status", folder, "--forecast", 3, "--json").json["forecast"]
    assert plain.reach < forecast["low"] < forecast["reach"] < forecast["high"]
    oimp("report", folder)
    page = Page(folder / "report.html")
    assert ("script" in page.tags, page.links) == (False, [])
    assert all(evil in page.sections[name] for name in ("Influencers", "Who posted when", "Audience overlap"))
    assert "After 6 more rounds, by the end of Tuesday 12 Mar 2024" in page.text


def test_a_comparison_shows_one_roster_in_its_standings_and_its_overlap(oimp, tmp_path):
    """With a holdout each run has a roster of its own, which is not that of the whole log."""
    (tmp_path / "log.csv").write_text(table_of({f"<{who}>": posts for who, posts in make_log(authors=40).items()}))
    options = ("-k", 6, "--rounds", 20, "--runs", 2, "--holdout", 0.5, "--out", tmp_path / "out", "--json")
    assert "fitted" in oimp("compare", tmp_path / "log.csv", *options).json["policies"]
    sections = Page(tmp_path / "out/report.html").sections
    standings, overlap = (re.findall("<.*?>", sections[name]) for name in ("Influencers", "Audience overlap"))
    assert (len(standings), standings) == (6, overlap)
    assert sorted(standings) != sorted(re.findall('"influencer": "(.*)"', (tmp_path / "out/about.json").read_text()))


def test_a_clients_report_has_no_single_fee_unless_asked_and_no_one_who_did_not_post(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--budget", 1000, "--seeds-per-round", 2)
    posts = [(f"https://example.com/{who}?a=<b>", who, user, 5) for who in (101, 102) for user in range(who, 141)]
    drop(folder, "week", rows(*((post, who, user + 1000, hours) for post, who, user, hours in posts)))
    oimp("close", folder)
    (logo := tmp_path / "logo.gif").write_bytes(b"GIF89a")
    oimp("report", folder, "--for", "client", "--logo", logo)
    page = Page(folder / "client-report.html")
    assert re.findall(r"€[\d,.]*\d", page.text) == ["€350.50", "€8.76", "€350.50", "€8.76"]
    assert "synthetic_c" not in page.text and "grace" not in page.text and "b" not in page.tags
    assert page.links == ["data:image/gif;base64,R0lGODlh", *(f"https://example.com/{who}?a=<b>" for who in (101, 102))]
    assert "@synthetic_a 98 2. @synthetic_b 100" in page.text  # 39 of 40, and 39 of 39
    oimp("report", folder, "--for", "client", "--show-fees")
    assert "€150.50" in Page(folder / "client-report.html").text and not (folder / "report.html").exists()
    for options, cause in (
        (("--for", "boss"), "team or client"),
        (("--show-fees",), "--for client"),
        (("--for", "client", "--logo", folder / "campaign.toml"), "is not an image"),
    ):
        assert cause in oimp("report", folder, *options, status=2).err


def test_a_campaign_is_measured_against_its_plan_only_at_its_end_and_only_if_that_was_not_edited(oimp, tmp_path):
    (log := tmp_path / "log.csv").write_text(table_of(make_log(authors=6)))
    plan = oimp("plan", log, "--default-fee", "€100", "--budget", 400, "--out", tmp_path / "plan", "--json").json

    def report(name):
        oimp("report", tmp_path / name, "--for", "client")
        return Page(tmp_path / name / "client-report.html").text

    assert "€100" not in report("plan").partition("The influencers")[2] and "Total cost €400" in report("plan")
    oimp("init", tmp_path / "whole", "--plan", tmp_path / "plan", "--start", START.isoformat())
    assert f"The plan expects about {plan['reach']['expected']} people for €400" in report("whole")
    oimp("end", tmp_path / "whole")
    assert "The result of 0 is below that range, but it was bought with €0" in report("whole")
    (table := tmp_path / "plan/plan.csv").write_text(table.read_text().replace(",100,", ",90,", 1))
    oimp("init", tmp_path / "edited", "--plan", tmp_path / "plan", "--start", START.isoformat())
    assert "The plan" not in report("edited")


def test_a_campaign_that_is_ended_early_is_not_dated_in_the_future(oimp, tmp_path):
    today = datetime.now(UTC)
    start = (today - timedelta(days=1)).date()
    folder = paid_campaign(oimp, tmp_path / "c", "--round-length", "4w", "--start", start)
    assert "1 open booking for €200 would still be paid" in "".join(vars(oimp("end", folder)).values())
    oimp("report", folder, "--for", "client")
    days = (each.strftime(f"to {each.day} %b %Y") for each in (today, datetime.now(UTC)))
    assert any(each in " ".join(Page(folder / "client-report.html").text.split()) for each in days)
