import re

from playwright.sync_api import expect

from tests.browser.conftest import SCREENS, look
from tests.browser.steps import downloaded, drop, fill, go, press, row, says, use
from tests.networks import services
from tests.served import serving
from tests.story import START, paid_campaign, records, rows
from tests.story import drop as put_in_inbox
from tests.synthetic import make_log, table_of


def test_a_whole_week_on_the_demo(page, oimp, tmp_path):
    folder = tmp_path / "campaigns/spring"

    def status():
        return oimp("status", folder, "--json").json

    with serving("demo", "--serve", "--out", tmp_path) as served:
        page.goto(served.address)
        assert "token" not in page.url
        look(page, "campaigns")
        go(page, "Synthetic spring launch")
        before = status()
        says(page, f"reached {before['reach']:,} people", ".answer")
        says(page, "The plan expects about", "#reach")
        look(page, "demo")
        page.emulate_media(media="screen")  # for the README
        page.pdf(path=SCREENS / "page.pdf", width="1100px", height="1500px", page_ranges="1", print_background=True)

        # Someone says no. This goes by keyboard alone.
        name = f"@{before['handles'][before['ask'][0]]}"
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.ariaLabel") == f"Declined: {name}":
                break
        page.keyboard.press("Enter")
        says(page, "Cancelled the booking", "#task")
        assert status()["ask"][0] == before["ask"][1] and before["ask"][0] not in status()["ask"]

        # They change their mind, at a price that is mistyped at first.
        use(page, "Book someone", Influencer=name, Fee_for_this_post="3OO")
        fee = page.get_by_label("Fee for this post")
        expect(fee).to_be_focused()
        expect(fee).to_have_value("3OO")
        expect(fee).to_have_accessible_description(re.compile("“Fee for this post”.*3OO"))
        look(page, "week-refused")
        fee.fill("€300")
        fee.press("Enter")
        says(page, "at €300 for round 7", "#task")

        drop(page, "week-7.csv", (tmp_path / "week-7.csv").read_text())
        expect(row(page, name, "#posts")).to_contain_text("A synthetic post")
        assert not (folder / "inbox/week-7.csv").exists()
        press(page, "Confirm")
        press(page, "Close the round…")
        expect(row(page, name, "#posts")).to_contain_text(re.compile("A synthetic post.*€300", re.S))
        press(page, "Confirm")
        says(page, "Round 8 of 12")
        after = status()
        assert after["reach"] > before["reach"]

        go(page, "Influencers")
        use(page, "Add an influencer", Handle_or_id="<img/src=x/onerror=alert(1)>", Fee_for_a_post="80")
        go(page, "<img/src=x/onerror=alert(1)>")
        go(page, "Reports")
        report = downloaded(page, page.get_by_role("link", name="Download the team's report").click)
        with page.expect_popup() as opened:
            press(page, "Open, to print or save as PDF")
        expect(opened.value.locator(".answer")).to_have_css("font-weight", "650")
        opened.value.close()

        go(page, "Activity")
        for step in ("add <img", "close round 7"):
            press(page, "Undo the last step…")
            says(page, f"You asked to {step}", "#outcome")
            look(page, "check-undo")
            press(page, "Confirm")
        says(page, "Round 7 of 12")
        assert len(records(folder, "outcomes")) == 6
        page.goto(page.url.replace("/steps", "/nothing"))
        look(page, "not-found")

    (tmp_path / "downloaded.html").write_text(report)
    page.goto((tmp_path / "downloaded.html").as_uri())
    says(page, f"reached {after['reach']:,} people", ".answer")
    look(page, "report")
    page.pdf(path=SCREENS / "report.pdf", format="A4")


def test_the_page_keeps_itself_current_and_keeps_what_is_typed_through_a_restart(page, oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--budget", 1000)
    with serving("serve", folder, "--max-upload", 1) as served:
        page.goto(served.address.replace("/?", "/campaigns/spring?"))
        page.get_by_label("Add an export").set_input_files(
            {"name": "a.csv", "mimeType": "", "buffer": b"x" * 1_000_001}
        )
        assert "limit of 1 MB" in page.get_by_label("Add an export").evaluate("input => input.validationMessage")
        go(page, "Money")
        press(page, "Change the budget")
        (budget := page.get_by_label("Budget", exact=True)).fill("1200")
        put_in_inbox(folder, "week", rows((1, 101, 7, 5), (1, 101, 8, 6), (9, 99, "", 25)))
        oimp("run", folder, "--until-idle")
        says(page, "€200", "#owed")
        expect(budget).to_have_value("1200")
        expect(budget).to_be_focused()
        assert page.context.cookies(f"http://127.0.0.1:{served.client.base_url.port + 1}/") == []
    expect(page.locator("#offline")).to_be_visible()
    with serving("serve", folder, port=served.client.base_url.port) as served:
        budget.press("Enter")
        expect(page.locator("#signed-out")).to_be_visible()
        look(page, "signed-out")
        (other := page.context.new_page()).goto(page.url)
        says(other, "This tab is not signed in")
        look(other, "not-signed-in")
        other.goto(served.address)
        expect(page.locator("#signed-out")).to_be_hidden()
        other.close()
        budget.press("Enter")
        says(page, "set the budget to €1,200", "#task")


def test_a_new_campaign_from_accounts_and_a_week_by_collecting(page, oimp, tmp_path):
    """Against a stand-in for the network."""
    service = services.Bluesky()
    for post in range(16):
        service.post(1 + post % 2, -100 - post, range(1000 + 5 * post, 1010 + 5 * post))
    try:
        with serving("serve", tmp_path, "--service", service.url, environment={"NO_PROXY": "127.0.0.1"}) as served:
            page.goto(served.address.replace("/?", "/new?"))
            press(page, "Name the accounts")
            fill(page, Accounts=f"{service.handle(1)}\n{service.handle(2)}\n", How_far_back="2024-01-01")
            press(page, "Collect their history")
            says(page, "80 of 80", "#task")
            go(page, "Go on to the influencers.")
            fill(page, Fee_of_everyone_else="$50")
            press(page, "Continue")
            fill(page, Budget="400")
            press(page, "Make the plan")
            press(page, "Continue")
            fill(page, Name="Collected", First_day=START.date().isoformat(), Posts_in_each_round="2")
            press(page, "Start the campaign")
            says(page, "is over, and still open", "#attention")
            service.post(1, 5, range(2000, 2007))
            use(page, "Collect from the network")
            says(page, "Close round 1, with posts by", "#outcome")
            assert records(tmp_path / "collected", "outcomes") == []
            press(page, "Confirm anyway")
            says(page, "7 people, with 1 post that cost $50", ".answer")
    finally:
        service.close()


def test_the_other_reports(page, oimp, tmp_path):
    names = {f"a-long-handle-{n}.bsky.social": posts for n, posts in enumerate(make_log(authors=24).values())}
    (log := tmp_path / "log.csv").write_text(table_of(names))
    money = ("--default-fee", "1250.50 EUR", "--budget", 100_000)
    oimp("plan", log, *money, "--out", tmp_path / "plan")
    oimp("replay", log, *money, "-k", 8, "--rounds", 40, "--out", tmp_path / "replay")
    oimp("report", tmp_path / "replay")
    oimp("compare", log, "-k", 8, "--rounds", 40, "--runs", 5, "--holdout", 0.5, "--out", tmp_path / "compare")
    for kind in ("plan", "replay", "compare"):
        page.goto(f"file://{tmp_path}/{kind}/report.html")
        look(page, f"report-{kind}")
        page.pdf(path=SCREENS / f"report-{kind}.pdf", format="A4")
