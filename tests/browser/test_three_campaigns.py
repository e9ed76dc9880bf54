"""From an empty folder to the client's report, with no command. The tests count people and money by themselves."""

import csv
import random
import re
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.browser.conftest import SCREENS, look
from tests.browser.steps import close_round, downloaded, drop, fill, go, press, row, says, tile, use
from tests.served import serving

START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(weeks=6)
FEES = {"anna": 300, "benedikt": 220, "chiara": 180, "dmitri": 150, "elif": 120, "farid": 90, "greta": 400, "hana": 60}
LOGO = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="150" height="40"><text y="28" font-size="26">Synthetic</text></svg>'
)


def at(day, pattern="%Y-%m-%d %H:%M"):
    return (START + timedelta(days=day)).strftime(pattern)


def fans(who, rng):
    first = 70 * list(FEES).index(who)
    return {f"fan{n}" for n in rng.sample(range(first, first + 400), rng.randint(15, 25 + FEES[who] // 5))}


def link(who, number):
    return f"https://x.com/{who}/status/{number}"


def reposts(*posts):
    """Each post is (author, number, day, text, fans)."""
    lines = ["Post link,Author,User,Time,Post text"]
    for who, number, day, text, users in posts:
        lines += [f"{link(who, number)},@{who},,{at(day)},{text}"]
        lines += [f"{link(who, number)},@{who},@{user},{at(day + 0.1)}," for user in sorted(users)]
    return "\n".join(lines) + "\n"


def asked(page):
    """The fee of each open booking of the week, as the page shows it."""
    rows = page.locator("#bookings tbody tr").filter(has=page.locator(".badge.asked")).all()
    return {each.locator(".name").inner_text()[1:]: amount(each.locator(".figure").inner_text()) for each in rows}


def amount(text):
    return float(re.sub(r"[^\d.]", "", text) or 0)


def start(page, name, **values):
    fill(page, Name=name, First_day=at(0)[:10], **values)
    press(page, "Start the campaign")
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def client_report(page, tmp_path, name):
    go(page, "Reports")
    (path := tmp_path / f"{name}.html").write_text(downloaded(page, page.get_by_role("button", name="Download").click))
    page.goto(path.as_uri())
    look(page, f"client-{name}")
    page.pdf(path=SCREENS / f"client-{name}.pdf", format="A4")
    return path.read_text()


def test_reposts_with_a_plan_a_wrong_file_an_ignored_post_a_late_post_and_a_restart(page, tmp_path):
    rng, home = random.Random(0), tmp_path / "campaigns"
    home.mkdir()
    old = [
        (who, 100 * n + k + 1000, 7 * k - 100 + n / 2, "old", fans(who, rng))
        for n, who in enumerate(FEES)
        for k in range(12)
    ]
    card = "Who,Honorar,Notes\n" + "".join(f"@{who},€{fee},\n" for who, fee in FEES.items() if who != "hana")
    with serving("serve", home) as served:
        page.goto(served.address)
        look(page, "campaigns-empty")
        go(page, "Plan a campaign")
        look(page, "history-empty")
        drop(page, "history.csv", reposts(*old))
        says(page, "96 by 8 accounts", "#found")
        says(page, f"People{len(set().union(*(each[4] for each in old)))}", "#found")
        look(page, "history")
        press(page, "Continue")

        fill(page, **{"Fee of @hana": "€60"})
        drop(page, "rates.csv", card.replace("€180", "ask her").replace("@benedikt", "@benedict"))
        look(page, "rate-card-unknown")
        fill(page, What_Who_holds="The influencer", What_Honorar_holds="Fee")
        press(page, "Read it again")
        says(page, "Line 4: the fee 'ask her'")
        look(page, "rate-card-faulty")
        fill(page, Honorar_in_line_4="180")
        press(page, "Read it again")
        press(page, "Use these fees")
        says(page, "Did you mean @benedikt?")
        look(page, "fees")
        press(page, "Yes, @benedict is @benedikt")
        with page.expect_response("**/save"):
            fill(page, **{"Fee of @greta": "€410"})
    with serving("serve", home) as served:
        page.goto(served.address)
        look(page, "campaigns-draft")
        go(page, "history.csv")
        for who, fee in (FEES | {"greta": 410}).items():
            expect(page.get_by_label(f"Fee of @{who}")).to_have_value(f"€{fee}")
        press(page, "Continue")
        look(page, "plan-empty")
        fill(page, Budget="lots")
        press(page, "Make the plan")
        expect(page.get_by_label("Budget", exact=True)).to_have_accessible_description(re.compile("lots"))
        look(page, "plan-refused")
        fill(page, Budget="€1500", Most_posts_by_each="3")
        press(page, "Make the plan")
        banned = page.locator("#planned tbody .name").first.inner_text()
        press(page, f"Ban: {banned}")
        says(page, f"Leaving out {banned} costs")
        press(page, "Force in: @greta")
        fill(page, **{"Posts by @greta": "2"})
        press(page.locator(".bar"), "Update the plan")
        says(page, "Having 2 posts by @greta costs")
        page.get_by_label("Move the budget").fill("2000")
        says(page, "of €2,000", "#forecast")
        expect(page.get_by_label("Move the budget")).to_be_focused()
        expect(page.locator("#backtests tbody tr")).to_have_count(4)
        look(page, "plan")
        plan = downloaded(page, page.get_by_role("button", name="Download").click)
        assert "@greta" in plan and banned not in plan and "410" not in plan and "€820" not in plan
        (tmp_path / "plan.html").write_text(plan)
        press(page, "Continue")
        look(page, "start")
        start(page, "Spring <b>launch</b>", Hashtags="#spring")
        look(page, "week-empty")
        for name in ("Posts", "Money"):
            go(page, name)
            look(page, f"{name.lower()}-empty")
        go(page, "This week")

        # One posts in time. Someone who is not booked shows their cat. The other is two weeks late.
        booked = asked(page)
        prompt, prompt_fee = "greta", booked.pop("greta")  # who was forced in
        late, late_fee = next(iter(booked.items()))
        reached, paid = set(), prompt_fee
        drop(page, "photo.png", "\x00\x01\x02")
        look(page, "check-unreadable")
        press(page, "Cancel")
        drop(page, "other-client.csv", reposts(("stranger", 1, 30, "#other", {"fan1", "fan2"})))
        says(page, "other-client.csv has nothing of this campaign", ".loud")
        expect(page.locator(".loud").last).to_contain_text("would close 4 rounds at once")
        look(page, "check-wrong-file")
        press(page, "Cancel")
        posts = (
            (prompt, 11, 1, "Our new range is here #spring", fans(prompt, rng)),
            (late, 12, 2, "My cat loves #spring", fans(late, rng)),
        )
        drop(page, "week-1.csv", reposts(*posts))
        expect(row(page, "My cat loves", "#posts")).to_contain_text(f"€{late_fee:.0f}")
        page.get_by_label("Ignore post 12").check()
        expect(row(page, "My cat loves", "#posts")).to_contain_text("ignored")
        look(page, "check")
        press(page, "Confirm")
        expect(row(page, prompt)).to_contain_text("the fee is owed once the round closes")
        assert asked(page) == booked
        close_round(page)
        reached |= posts[0][4]
        expect(tile(page, "People reached")).to_have_text(str(len(reached)))
        assert not any("My cat" in each.read_text("latin-1") for each in home.glob("*/state/**/*.json"))

        def week(number, *others):
            """All who were asked this week post, except the one who is late."""
            if page.get_by_label(f"Declined: @{late}", exact=True).count():
                press(page, f"Declined: @{late}")
                expect(row(page, "Declined", "#bookings")).to_be_visible()
            booked = {who: fee for who, fee in asked(page).items() if who != late}
            new = [(who, 20 * number + n, 7 * number - 5, "#spring", fans(who, rng)) for n, who in enumerate(booked)]
            drop(page, f"week-{number}.csv", reposts(*new, *others))
            press(page, "Confirm")
            close_round(page)
            reached.update(*(each[4] for each in (*new, *others)))
            return sum(booked.values())

        paid += week(2)
        go(page, "Money")
        use(page, "Change the budget", Budget="€3500")
        use(page, "Book a package", Influencer=banned, Posts="2", Price_of_them_all="333.33")
        go(page, "This week")
        assert asked(page)[banned[1:]] == 166.67
        paid += week(3, (late, 99, 16, "At last #spring", fans(late, rng)))
        says(page, f"@{late} has posted without being paid", "#attention")
        look(page, "week")
        use(page, f"Posted: @{late}, round 1")
        assert asked(page)[banned[1:]] == 166.66
        paid += late_fee + week(4)

        go(page, "Money")
        use(page, f"Mark all as paid: @{late}")
        assert amount(tile(page, "Settled").inner_text()) == late_fee
        assert amount(tile(page, "Owed").inner_text()) == round(paid - late_fee, 2)
        look(page, "money")
        rows = csv.DictReader(
            downloaded(page, page.get_by_role("link", name="Download the payments").click).splitlines()
        )
        assert round(sum(float(each["fee"]) for each in rows), 2) == round(paid, 2)
        for name in ("Posts", "Activity", "Settings", "Influencers"):
            go(page, name)
            look(page, name.lower())
        go(page, f"@{prompt}")
        expect(page.get_by_role("link", name="Open their profile")).to_have_attribute("href", f"https://x.com/{prompt}")
        look(page, "influencer")
        go(page, "Settings")
        press(page, "End the campaign…")
        press(page, "Confirm")
        go(page, "Reports")
        page.get_by_label("Add a logo").set_input_files({"name": "logo.svg", "mimeType": "", "buffer": LOGO.encode()})
        expect(page.get_by_alt_text("The logo")).to_be_visible()
        look(page, "reports")
        report = client_report(page, tmp_path, "reposts")
    assert (tile(page, "People reached").inner_text(), amount(tile(page, "Total cost").inner_text())) == (
        str(len(reached)),
        round(paid, 2),
    )
    says(page, re.compile("The plan expected .* that range"))
    assert link(late, 99) in report and link(late, 12) + '"' not in report and "data:image/svg+xml" in report
    assert "€" not in "".join(page.locator("table").all_inner_texts())
    page.goto((tmp_path / "plan.html").as_uri())
    look(page, "client-plan")


def test_a_comment_export_with_unknown_headers_is_asked_about_once(page, tmp_path):
    def export(*posts):
        rows = (
            f"{clip};{who};{user};{at(day, '%d/%m/%Y')};nice one"
            for clip, who, day, users in posts
            for user in sorted(users)
        )
        return "\n".join(["Clip;Macher;Zuschauer;Wann;Kommentar", *rows])

    rng = random.Random(1)
    with serving("serve", tmp_path) as served:
        page.goto(served.address)
        go(page, "Plan a campaign")
        fill(page, What_counts="Comments")
        press(page, "Go on without a history")
        press(page, "Continue")
        says(page, "Add at least one influencer")
        look(page, "fees-empty")
        fill(page, Add_someone="@anna, https://www.tiktok.com/@chiara @elif")
        press(page, "Add")
        fill(page, **{"Fee of @anna": "$300", "Fee of @chiara": "€180"})
        press(page, "Continue")
        expect(page.get_by_label("Fee of @chiara")).to_be_focused()
        look(page, "fees-refused")
        fill(page, **{"Fee of @chiara": "180", "Fee of everyone else": "$99.50"})
        press(page, "Continue")
        start(page, "Comments", Budget="$1000", Posts_in_each_round="2")
        assert asked(page) == {"anna": 300, "chiara": 180}

        use(page, "New price: @chiara", Price_of_this_post="0")
        first = [
            ("c1", "anna", 1, fans("anna", rng)),
            ("c2", "chiara", 2, fans("chiara", rng)),
            ("c3", "anna", 3, fans("anna", rng)),
        ]
        drop(page, "woche 1.csv", export(*first))
        says(page, "this needs your help")
        look(page, "check-question")
        fill(
            page,
            What_Clip_holds="The post",
            What_Macher_holds="Who wrote the post",
            What_Zuschauer_holds="Fan or customer",
        )
        fill(page, What_Wann_holds="When", **{"In a date such as 01/02/27, first comes": "The day"})
        expect(page.get_by_label("Each row is")).to_have_value("comment")
        press(page, "Read it this way")
        says(page, f"{sum(len(each[3]) for each in first)} comments", "#found")
        assert "nice one" not in page.locator("#posts").inner_text()
        press(page, "Confirm")
        close_round(page)

        booked = asked(page)
        second = [(f"d{n}", who, 9, fans(who, rng)) for n, who in enumerate(booked)]
        drop(page, "woche 2.csv", export(*second))
        says(page, "check, and confirm")
        press(page, "Confirm")
        close_round(page)

        go(page, "Influencers")
        use(page, "Add an influencer", Handle_or_id="@chiarra", Fee_for_a_post="50")
        says(page, "Did you mean @chiara?")
        look(page, "influencers-refused")
        press(page, "Add as typed")
        go(page, "Fee")
        assert page.locator("#sort tbody .name").all_inner_texts() == ["@anna", "@chiara", "@elif", "@chiarra"]
        go(page, "@chiarra")
        look(page, "influencer-empty")
        press(page, "Remove…")
        press(page, "Confirm")
        expect(page.locator("#sort")).not_to_contain_text("@chiarra")
        client_report(page, tmp_path, "comments")
    expect(tile(page, "People reached")).to_have_text(str(len(set().union(*(each[3] for each in first + second)))))
    assert amount(tile(page, "Total cost").inner_text()) == 300 + sum(booked.values())
    says(page, "people who commented")


def test_a_shops_orders_from_a_plan_to_the_archive(page, tmp_path):
    rng, names = random.Random(2), list(FEES)[:4]

    def orders(days, count, codes):
        return [
            (
                f"#{rng.randrange(10**8)}",
                f"synthetic-{rng.randrange(900)}@example.com",
                rng.choice([*codes, ""]),
                day,
                rng.randrange(2000, 9000) / 100,
                rng.choice(["paid"] * 9 + ["refunded"]),
            )
            for day in days
            for _ in range(count)
        ]

    def export(rows):
        lines = (f"{id},{mail},{code},{at(day)},{total},EUR,{status}" for id, mail, code, day, total, status in rows)
        return "\n".join(["Name,Email,Discount Code,Created at,Total,Currency,Financial Status", *lines])

    codes, sold, paid = [f"{who.upper()}10" for who in names], [], 0
    with serving("serve", tmp_path) as served:
        page.goto(served.address)
        go(page, "Plan a campaign")
        drop(page, "old-orders.csv", export(orders(range(-90, -1), 8, codes)))
        says(page, "Orders712", "#found")
        assert "@example.com" not in page.content()
        look(page, "history-orders")
        press(page, "Continue")
        says(page, "ANNA10")
        drop(page, "rates.csv", "Handle,Fee,Code\n" + "".join(f"{who},€{FEES[who]},{who}10\n" for who in names))
        press(page, "Use these fees")
        press(page, "Continue")
        fill(page, Budget="€3200")
        press(page, "Make the plan")
        press(page, "Continue")
        start(page, "Shop", Posts_in_each_round="2")
        for number in (1, 2):
            for who, fee in asked(page).items():
                use(
                    page,
                    f"Posted: @{who}",
                    Link_to_the_post=f"https://www.instagram.com/p/{who}{number}/",
                    Day_of_the_post=at(7 * number - 7)[:10],
                )
                paid += fee
            sold += orders(range(7 * number - 6, 7 * number), 9, codes)
            drop(page, "orders_export.csv", export(sold).replace("refunded", "retour" if number == 2 else "refunded"))
            if number == 2:
                look(page, "check-statuses")
                fill(page, **{"“retour” means": "The order does not count"})
                press(page, "Read it this way")
            says(page, f"Orders{len(sold)}", "#found")
            press(page, "Confirm")
            close_round(page)
        look(page, "week-orders")

        go(page, "Settings")
        fill(page, Name_of_the_campaign="Shop, autumn")
        press(page, "Rename")
        press(page, "Purge the exports…")
        says(page, "This would delete 2 files")
        press(page, "Confirm")
        assert not any(b"@example.com" in each.read_bytes() for each in tmp_path.rglob("*") if each.is_file())
        kept = set(tmp_path.rglob("*"))
        press(page, "Archive")
        go(page, "Campaigns")
        press(page, "Archived (1)")
        assert kept <= set(tmp_path.rglob("*"))
        go(page, "Shop, autumn")
        client_report(page, tmp_path, "orders")
    counted = [each for each in sold if each[2] and each[5] == "paid"]
    expect(tile(page, "Customers")).to_have_text(str(len({each[1] for each in counted})))
    assert amount(tile(page, "Revenue").inner_text()) == round(sum(each[4] for each in counted), 2)
    assert amount(tile(page, "Total cost").inner_text()) == paid
