"""Campaigns and plans that count customers and visitors, who name an influencer by a code."""

import gzip
import zlib

import pytest

from tests import shop
from tests.pages import Page
from tests.shop import CODES, expected, make_orders
from tests.story import drop, issued, paid_campaign, records, rows

GERMAN = "id=Nr,user=Kunde,code=Gutschein,time=Datum,amount=Summe,status=Stand,paid=Bezahlt,cancelled=Storniert"
HEADER = "Order,Email,Coupon,Total,Date\n"


@pytest.fixture
def folder(oimp, tmp_path):
    return paid_campaign(oimp, tmp_path / "shop", "--count", "order", "--budget", 2000, roster=CODES)


def take(oimp, folder, content, *options, status=0):
    (path := folder.with_name("export.csv")).write_text(content)
    return oimp("take", folder, path, *options, status=status)


def standing(oimp, folder):
    status = oimp("status", folder, "--json").json
    return status["reach"], status["revenue"]


def with_addresses(folder):
    def content(path):
        return zlib.decompress(path.read_bytes()) if path.suffix == ".batch" else path.read_bytes()

    return [path.name for path in folder.rglob("*") if path.is_file() and b"@example" in content(path).lower()]


@pytest.mark.parametrize("export", [shop.shopify, shop.woocommerce, shop.woocommerce_packed, shop.in_german])
def test_overlapping_exports_give_the_customers_and_the_revenue_of_brute_force(oimp, folder, export):
    orders, told = make_orders(1, 3), ["--columns", GERMAN, "--date-order", "dmy"] * (export is shop.in_german)
    for day in (1, 2, 3):
        take(oimp, folder, export(orders, 24 * day), *told * (day == 1))
        oimp("close", folder, "--round", day)
        assert standing(oimp, folder) == expected(orders, range(24, 24 * day + 1, 24))
    status, final = oimp("status", folder, "--json").json, shop.known(orders, 72)
    for member in status["influencers"]:
        own = [each for each in final if shop.OWNERS.get(each.code.lower()) == member["influencer"]]
        own = [each for each in own if each.hours >= 0 and not each.is_void]
        assert (member["orders"], member["revenue"]) == (len(own), float(sum(each.total - each.refund for each in own)))
    others = sum(each.hours >= 0 and each.code.lower() not in shop.OWNERS for each in final)
    assert (status["uncounted"]["without_code"], status["spent"], status["rejected"]) == (others, 0, 0)


def test_a_refund_after_the_end_leaves_the_revenue_and_an_older_export_does_not_bring_it_back(oimp, folder):
    orders = make_orders(2, 1)
    take(oimp, folder, shop.shopify(orders, 24))
    oimp("end", folder)
    (reach, before), (_, after) = expected(orders, [24]), expected(orders, [99])
    assert standing(oimp, folder) == (reach, before) != (reach, after)
    for export in (shop.shopify(orders, 99), shop.woocommerce(orders, 24)):
        take(oimp, folder, export)
        assert standing(oimp, folder) == (reach, after)


@pytest.mark.slow
def test_an_order_goes_to_the_latest_post_before_it_and_pays_no_booking(oimp, folder):
    def orders(*hours):
        return HEADER + "".join(
            f"{h},p{h}@example.com,ALPHA10,10,2024-03-{1 + h // 24:02} {h % 24:02}:30\n" for h in hours
        )

    take(oimp, folder, rows((71, "@synthetic_a", "", 5)))
    take(oimp, folder, orders(2, 6, 7) + "99,b@example.com,BETA10,10,2024-03-01 09:00\n")
    oimp("close", folder)
    oimp("book", folder, "@synthetic_a", "--fee", 50)
    oimp("posted", folder, "@synthetic_a", "--post", 72, "--at", "2024-03-02 06:00")
    take(oimp, folder, orders(2, 6, 7, 25, 31, 32, 33) + "98,c@example.com,BETA10,10,2024-03-02 09:00\n")
    assert "@synthetic_b has brought people by their code, but no post" in oimp("close", folder).err
    assert {each["post"]: each["people"] for each in oimp("posts", folder, "--json").json["posts"]} == {
        "71": 3,
        "72": 3,
    }
    status = oimp("status", folder, "--json").json
    a, b, _ = status["influencers"]
    assert (status["reach"], status["revenue"], status["spent"]) == (9, 90, 250)
    assert (a["new_users"], a["estimate"], a["cost_per_customer"], b["new_users"], b["estimate"]) == (
        7,
        3,
        35.71,
        2,
        None,
    )
    oimp("posted", folder, "@synthetic_b", "--at", "2024-03-01 08:00")  # too late for the closed rounds
    oimp("close", folder)
    assert oimp("status", folder, "--json").json["influencers"][1]["estimate"] == 2
    oimp("report", folder)
    assert "Customers 9 Revenue €90 from 9 orders" in Page(folder / "report.html").text
    before = issued(folder)
    for path in before:
        (folder / path).unlink()
    oimp("run", folder, "--until-idle")
    assert issued(folder) == before


def test_no_address_is_stored_and_purge_leaves_none(oimp, tmp_path):
    (staff := tmp_path / "staff.txt").write_text("Staff@Example.com\n")
    folder = paid_campaign(oimp, tmp_path / "shop", "--count", "order", "--exclude-users", staff, roster=CODES)
    good = "1,one@example.com,ALPHA10,10,2024-03-01 09:00\n2,staff@example.com,ALPHA10,10,2024-03-01 09:00\n"
    shifted = "3,x,ALPHA10,two@example.com,2024-03-01 09:00\n4,x,ALPHA10,10,three@example.com\n5,four@example.com\n"
    take(oimp, folder, HEADER + "7,undone@example.com,BETA10,10,2024-03-01 09:00\n")
    oimp("undo", folder)
    drop(folder, "a.csv.gz", gzip.compress((HEADER + good).encode()))
    drop(folder, "b.csv", HEADER + good + shifted)
    oimp("close", folder)
    drop(folder, "held.csv", "Order,Email,Coupon,Status\n9,five@example.com,BETA10,six@example.com\n")
    drop(folder, "no-header.csv", "9,seven@example.com,BETA10\n8,eight@example.com,BETA10\n")
    said = oimp("run", folder, "--until-idle", status=2)
    assert "@example" not in said.out + said.err
    before = oimp("status", folder, "--json").json
    assert (before["reach"], before["revenue"], before["rejected"], before["excluded"]) == (1, 10, 3, 2)
    assert sorted(with_addresses(folder)) == ["b.csv", "export.csv", "held.csv", "no-header.csv"]
    assert "would delete 3 files" in oimp("purge", folder, "--dry-run").out
    assert len(with_addresses(folder)) == 4
    assert "inbox/held.csv is kept" in oimp("purge", folder).err
    assert sorted(with_addresses(folder)) == ["held.csv", "no-header.csv"]
    assert oimp("status", folder, "--json").json == before


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("Nr,Kunde,Gutschein\n1,a@example.com,BETA10\n", "--columns id=Number,user=Customer,code=Coupon"),
        ("Order,Email,Phone,Coupon\n1,,4.9151E+12,BETA10\n", "rounded by a spreadsheet"),
        ("Email,Coupon,Total\na@example.com,BETA10,5\n", "no header gives each order's number"),
        ("Order,Email,Coupon,Status\n1,a@example.com,BETA10,Retoure\n", "paid=Retoure or cancelled=Retoure"),
        (
            "Order,Email,Coupon,Total\n1,a@example.com,BETA10,5\n1,a@example.com,BETA10,6\n",
            "line 3: the rows of order '1' differ",
        ),
    ],
)
def test_a_doubtful_export_is_refused_with_advice(oimp, folder, content, advice):
    assert advice in take(oimp, folder, content, status=2).err
    assert list(folder.glob("inbox/*")) == []


def test_two_currencies_are_not_added_and_a_code_can_come_later(oimp, folder):
    lines = [
        "1,a@example.com,BETA10,10,EUR",
        "2,b@example.com,BETA10,900,JPY",
        "3,c@example.com,DELTA,7,EUR",
        "4,,BETA10,1,EUR",
    ]
    content = "Order,Email,Coupon,Total,Currency,Date\n" + "".join(f"{line},2024-03-01 09:00\n" for line in lines)
    take(oimp, folder, content)
    assert "Those in JPY count as customers, but not in the revenue" in oimp("close", folder).err
    assert standing(oimp, folder) == (2, 11)
    assert "both have the code 'beta10'" in oimp("set", folder, "@synthetic_c", "--codes", "Beta10", status=2).err
    oimp("set", folder, "@synthetic_c", "--codes", "delta")
    take(oimp, folder, content + "\n")
    oimp("close", folder)
    assert standing(oimp, folder) == (3, 18)


def test_refunds_in_exports_of_their_own_add_up_once(oimp, folder):
    header = "Date,Order #,Outcome,Customer,Coupon(s),Net sales\n"
    orders = "2024-03-01 10:00,1,completed,Jo Smith,beta10,100\n2024-03-01 10:00,2,cancelled,Al Bee,beta10,9\n"
    take(oimp, folder, header + orders)
    oimp("close", folder)
    refunds = [f"2024-03-02 1{hour}:00,1,completed,Jo Smith,,-15\n" for hour in (0, 1)]
    for export, revenue in ((refunds[0], 85), (refunds[1], 70), (orders + "".join(refunds), 70)):
        take(oimp, folder, header + export)
        assert standing(oimp, folder) == (1, revenue)


def test_codes_matter_only_where_orders_count(oimp, tmp_path):
    (roster := tmp_path / "roster.csv").write_text("id,Promo code\n1,SPRING\n2,spring\n")
    start = ("--influencers", roster, "--start", "2024-03-01")
    assert "both have the code" in oimp("init", tmp_path / "a", *start, "--count", "order", status=2).err
    oimp("init", tmp_path / "a", *start)
    assert (
        "Give a roster with a column of codes"
        in take(oimp, tmp_path / "a", shop.shopify(make_orders(0, 1), 24), status=2).err
    )


def test_clicks_count_by_a_parameter_in_a_column_or_a_link(oimp, tmp_path):
    roster = "id,fee,utm_campaign\n101,10,Anna\n102,10,https://shop.example/?ref=bo\n"
    folder = paid_campaign(oimp, tmp_path / "site", "--count", "click", roster=roster)
    links = ["/?utm_source=x&utm_campaign=anna", "/tea?ref=Bo#top", "/anna", "/?ref=bob"]
    clicks = "".join(f"v{n % 3}.17{n},https://shop.example{links[n % 4]},2024-03-01 09:0{n}\n" for n in range(8))
    take(oimp, folder, "visitor_id,Landing page,timestamp\n" + clicks * 2)
    take(
        oimp, folder, "client_id,utm_source,utm_campaign,time\nv0.170,x,ANNA,2024-03-01 10:00\nw,bo,,2024-03-01 10:00\n"
    )
    oimp("close", folder)
    status = oimp("status", folder, "--json").json
    assert ([each["new_users"] for each in status["influencers"]], status["revenue"], status["spent"]) == (
        [2, 3],
        None,
        0,
    )
    assert records(folder, "outcomes")[0]["uncounted"] == {"without_code": 4}


def test_a_plan_takes_old_orders_with_their_posts_or_says_what_it_took_for_one(oimp, tmp_path):
    oimp("synth", "--orders", 1500, "--authors", 5, "--out", tmp_path / "old")
    orders, posts, roster = (tmp_path / f"old/synthetic-{name}.csv" for name in ("orders", "posts", "roster"))
    plan = ("--influencers", roster, "--budget", 800, "--json")
    guessed = oimp("plan", orders, *plan).json
    assert "an order was taken to start a post" in " ".join(guessed["warnings"])
    posts.write_text(posts.read_text().replace(",user,", ",").replace(",,", ","))
    made = oimp("plan", orders, posts, *plan, "--out", tmp_path / "plan").json
    assert "was taken to start" not in " ".join(made["warnings"])
    lines = [line.split(",") for line in orders.read_text().splitlines()]
    for each in made["influencers"]:
        own = [line[1] for line in lines if line[2] == "paid" and line[5].lower() in each["codes"]]
        assert (each["old_posts"], made["counted"]) == (12, ["order"])
        assert len(set(own)) / 12 - 0.1 <= each["mean_retweets"] <= len(own) / 12 + 0.1
    oimp("init", folder := tmp_path / "next", "--plan", tmp_path / "plan", "--start", "2024-03-01")
    first = made["influencers"][0]
    take(oimp, folder, f"{HEADER}1,new@example.com,{first['codes'][0]},5,2024-03-01 09:00\n")
    oimp("close", folder)
    assert standing(oimp, folder) == (1, 5)
    assert with_addresses(tmp_path / "plan") == []


def test_an_order_without_a_total_is_told_of(oimp, folder):
    order = "{},a@example.com,BETA10,{},2024-03-01T10:00Z\n"
    assert "no total" not in take(oimp, folder, HEADER + order.format(1, 20) + order.format(1, ""), "--dry-run").err
    assert "no total" in take(oimp, folder, HEADER + order.format(1, 20) + order.format(2, ""), "--dry-run").err
