import csv
import re
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.conftest import SCREENS, look
from tests.networks import services
from tests.served import serving
from tests.story import START, drop, paid_campaign, records, rows
from tests.synthetic import make_log, table_of


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, form, button, **values):
    form = page.get_by_role("form", name=form)
    for label, value in values.items():
        field = form.get_by_label(label.replace("_", " "), exact=True)
        field.select_option(label=value) if label == "Influencer" else field.fill(value)
    with page.expect_navigation():
        form.get_by_role("button", name=button).click()


def done(page, text):
    expect(page.locator("#task")).to_contain_text(text)


def test_a_whole_week_on_the_demo(page, oimp, tmp_path):
    folder = tmp_path / "campaigns/spring"

    def status():
        return oimp("status", folder, "--json").json

    with serving("demo", "--serve", "--out", tmp_path) as served:
        page.goto(served.address)
        assert "token" not in page.url
        look(page, "all")
        page.get_by_role("link", name="Synthetic spring launch").click()
        before = status()
        expect(page.locator(".answer")).to_contain_text(f"reached {before['reach']:,} people")
        expect(page.locator("#asks")).to_contain_text("Round 7 of 12")
        look(page, "campaign")
        page.emulate_media(media="screen")  # for the README
        page.pdf(path=SCREENS / "page.pdf", width="1000px", height="1490px", page_ranges="1", print_background=True)

        # Someone says no. This goes by keyboard alone.
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == "decline-1":
                break
        page.keyboard.press("Enter")
        done(page, "Cancelled the booking")
        assert status()["ask"][0] == before["ask"][1] and before["ask"][0] not in status()["ask"]

        # They change their mind, at a price that is mistyped at first.
        name = f"@{before['handles'][before['ask'][0]]}"
        fill(page, "Book someone as well", "Book", Influencer=name, Fee_for_this_post="3OO")
        fee = page.get_by_label("Fee for this post")
        expect(fee).to_be_focused()
        expect(fee).to_have_value("3OO")
        expect(fee).to_have_accessible_description(re.compile("“Fee for this post”.*3OO"))
        look(page, "refusal")
        fill(page, "Book someone as well", "Book", Fee_for_this_post="€300")
        done(page, "at €300 for round 7")

        fill(page, "Change the budget", "Change", New_budget="9500")
        done(page, "set the budget to €9,500")
        fill(page, "Change a fee", "Change the fee", Influencer=name, New_fee="310.50")
        done(page, "to €310.50")
        fill(page, "Add an influencer", "Add", Account="<img/src=x/onerror=alert(1)>", Fee="80")
        done(page, "add <img/src=x/onerror=alert(1)> at €80")
        fill(page, "Pause someone", "Pause", Influencer=name)
        done(page, f"pause {name}")

        holding = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'week-7.csv')); return d }"
        dragged = page.evaluate_handle(holding, (tmp_path / "week-7.csv").read_text())
        page.get_by_role("heading", name="Add an export").dispatch_event("drop", {"dataTransfer": dragged})
        press(page, "Check the export")
        done(page, "from week-7.csv")
        assert not (folder / "inbox/week-7.csv").exists()
        look(page, "dry-run")
        press(page, "Confirm")
        done(page, "Put in the inbox: week-7.csv")
        press(page, "Close the round…")
        done(page, "Close round 7, with posts by")
        press(page, "Confirm")
        expect(page.locator("#asks")).to_contain_text("Round 8 of 12")
        after = status()
        assert after["reach"] > before["reach"]

        with page.expect_download() as download:
            page.get_by_role("link", name="Download the payments").click()
        paid = csv.DictReader(Path(download.value.path()).read_text().splitlines())
        assert sum(float(row["fee"]) for row in paid) == after["spent"]
        with page.expect_download() as download:
            page.get_by_role("link", name="Download the report").click()
        download.value.save_as(tmp_path / "downloaded.html")

        press(page, "Undo the last step…")
        done(page, "You asked to close round 7")
        press(page, "Confirm")
        expect(page.locator("#asks")).to_contain_text("Round 7 of 12")
        assert len(records(folder, "outcomes")) == 6
        page.get_by_role("link", name="Steps").click()
        look(page, "steps")

    page.goto(f"file://{tmp_path}/downloaded.html")
    expect(page.locator(".answer")).to_contain_text(f"reached {after['reach']:,} people")
    look(page, "report")
    page.pdf(path=SCREENS / "report.pdf", format="A4")


def test_the_page_keeps_itself_current_and_keeps_what_is_being_typed(page, oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--budget", 1000)
    with serving("serve", folder, "--max-upload", 1) as served:
        page.goto(served.address.replace("/?", "/campaigns/spring?"))
        page.get_by_label("New budget").fill("1200")
        drop(folder, "week", rows((1, 101, 7, 5), (1, 101, 8, 6), (9, 99, "", 25)))
        oimp("run", folder, "--until-idle")
        expect(page.locator(".answer")).to_contain_text("reached 2 people")
        expect(page.get_by_label("New budget")).to_have_value("1200")
        expect(page.get_by_label("New budget")).to_be_focused()
        page.keyboard.press("Enter")
        done(page, "set the budget to €1,200")

        page.get_by_label("Export files").set_input_files({"name": "a.csv", "mimeType": "", "buffer": b"x" * 1_000_001})
        press(page, "Check the export")
        assert "limit of 1 MB" in page.get_by_label("Export files").evaluate("input => input.validationMessage")
    expect(page.locator("#offline")).to_be_visible()


def test_a_new_campaign_from_a_history(page, oimp, tmp_path):
    (tmp_path / "history.csv").write_text(table_of(make_log(authors=24)))
    (home := tmp_path / "campaigns").mkdir()
    with serving("serve", home) as served:
        page.goto(served.address)
        page.get_by_role("link", name="Plan the first one").click()
        look(page, "new")
        page.get_by_label("History files").set_input_files(tmp_path / "history.csv")
        page.get_by_label("Posts that an account needs").fill("500")
        press(page, "Read the history")
        expect(page.get_by_role("alert")).to_contain_text("lower “Posts that an account needs”")
        page.get_by_label("Posts that an account needs").fill("5")
        press(page, "Read the history")
        done(page, "The history is read")

        page.locator("#fee-0").fill("€300")
        page.locator("#fee-1").fill("a lot")
        page.get_by_label("Fee of everyone else").fill("100")
        page.get_by_label("Budget", exact=True).fill("1000")
        press(page, "Show the plan")
        expect(page.locator("#fee-1")).to_have_accessible_description(re.compile("a lot"))
        expect(page.locator("#fee-0")).to_have_value("€300")
        page.locator("#fee-1").fill("250")
        press(page, "Show the plan")
        expect(page.locator("#plan .tiles")).to_contain_text("of €1,000")
        page.get_by_label("Name", exact=True).fill("Summer <b>sale</b>")

        page.get_by_label("Move the budget").fill("2000")
        expect(page.locator("#plan .tiles")).to_contain_text("of €2,000")
        page.get_by_label("Move the budget").press("ArrowRight")
        expect(page.locator("#plan .tiles")).to_contain_text("of €2,010")
        expect(page.get_by_label("Move the budget")).to_be_focused()
        expect(page.get_by_label("Name", exact=True)).to_have_value("Summer <b>sale</b>")
        look(page, "plan")
        page.get_by_label("Budget", exact=True).fill("1500")
        press(page, "Start the campaign")
        assert "Show the plan" in page.get_by_label("Budget", exact=True).evaluate("input => input.validationMessage")
        press(page, "Show the plan")
        expect(page.locator("#plan .tiles")).to_contain_text("of €1,500")
        page.get_by_label("Name", exact=True).fill("Summer <b>sale</b>")
        planned = page.locator("#plan tbody th > .name").all_inner_texts()
        press(page, "Start the campaign")
        expect(page.get_by_role("heading", level=1)).to_have_text("Summer <b>sale</b>")
    status = oimp("status", home / "summer-b-sale-b", "--json").json
    assert (status["budget"], status["currency"], list(status["fees"])) == (1500, "€", planned)


def test_a_new_campaign_from_accounts_and_a_week_by_collecting(page, oimp, tmp_path):
    """Against a stand-in for the network."""
    service = services.Bluesky()
    for post in range(16):
        service.post(1 + post % 2, -100 - post, range(1000 + 5 * post, 1010 + 5 * post))
    try:
        with serving("serve", tmp_path, "--service", service.url, environment={"NO_PROXY": "127.0.0.1"}) as served:
            page.goto(served.address.replace("/?", "/new?"))
            page.get_by_label("Accounts", exact=True).fill(f"{service.handle(1)}\n{service.handle(2)}\n")
            page.get_by_label("How far back").fill("2024-01-01")
            press(page, "Collect their history")
            done(page, "80 of 80")
            page.get_by_label("Fee of everyone else").fill("$50")
            page.get_by_label("Budget", exact=True).fill("400")
            press(page, "Show the plan")
            page.get_by_label("Name", exact=True).fill("Collected")
            page.get_by_label("First day").fill(START.date().isoformat())
            page.get_by_label("Posts in each round").fill("2")
            press(page, "Start the campaign")
            expect(page.locator("#summary")).to_contain_text("is over, and still open")
            service.post(1, 5, range(2000, 2007))
            press(page, "Collect")
            done(page, "Close round 1, with posts by")
            assert records(tmp_path / "collected", "outcomes") == []
            press(page, "Confirm")
            expect(page.locator(".answer")).to_contain_text("7 people, with 1 post that cost $50")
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
