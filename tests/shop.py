"""A synthetic shop's orders, as several tools export them, and what must come of them."""

import csv
import io
import random
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from tests.synthetic import START

CODES = """handle,Fee (€),Discount codes
@synthetic_a,200,"ALPHA10; alpha20"
@synthetic_b,150,BETA10
@synthetic_c,90,Gamma Days
"""
OWNERS = {"alpha10": "@synthetic_a", "alpha20": "@synthetic_a", "beta10": "@synthetic_b", "gamma days": "@synthetic_c"}


class Order(NamedTuple):
    number: int
    email: str
    code: str
    total: Decimal
    hours: float  # after the start
    items: int
    refund: Decimal  # that comes a day later
    is_cancelled: bool  # a day later

    @property
    def time(self):
        return START + timedelta(hours=self.hours)

    def at(self, until):
        return self if self.hours + 24 < until else self._replace(refund=Decimal(0), is_cancelled=False)

    @property
    def is_void(self):
        return self.is_cancelled or self.refund == self.total


def make_orders(seed, days):
    rng, orders = random.Random(seed), []
    for number in range(1001, 1001 + 25 * days):
        spell, total = rng.choice((str.lower, str.upper, str.title)), Decimal(rng.randrange(600, 150000)) / 100
        email, code = (
            spell(f"person{rng.randrange(15 * days)}@example.com"),
            spell(rng.choice([*OWNERS, "", "welcome"])),
        )
        refund, hours = rng.choice([Decimal(0)] * 6 + [Decimal("5.25"), total]), rng.randrange(-300, 1440 * days) / 60
        orders.append(Order(number, email, code, total, hours, rng.randint(1, 3), refund, rng.random() < 0.05))
    return orders


def known(orders, until):
    return [each.at(until) for each in orders if each.hours < until]


def expected(orders, exports):
    """The reach and the revenue, if each export is followed by a close. A customer once reached stays reached."""
    reached = {}
    for until in exports:
        standing = [
            each
            for each in known(orders, until)
            if each.hours >= 0 and each.code.lower() in OWNERS and not each.is_void
        ]
        reached |= {each.number: each.email.lower() for each in standing}
    return len(set(reached.values())), float(sum(each.total - each.refund for each in standing))


def table(header, rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([header, *rows])
    return text.getvalue()


def shopify(orders, until):
    """The newest first, with a row for each item. Only an order's first row has its status, total and code."""
    header = "Name,Email,Financial Status,Paid at,Currency,Subtotal,Total,Discount Code,Discount Amount,Created at"
    header += ",Lineitem name,Lineitem price,Billing Name,Cancelled at,Refunded Amount,Id,Source,Phone"
    rows = []
    for each in sorted(known(orders, until), key=lambda each: -each.hours):
        status = "refunded" if each.refund == each.total else "partially_refunded" if each.refund else "paid"
        time, cancelled = (
            f"{each.time - timedelta(hours=5):%Y-%m-%d %H:%M:%S} -0500",
            "2024-04-01 09:00:00 -0500" * each.is_cancelled,
        )
        first = [
            status,
            time,
            "EUR",
            1,
            each.total,
            each.code,
            2,
            time,
            "Tea",
            3,
            "A Person",
            cancelled,
            each.refund,
            5.6e12,
            "web",
            "",
        ]
        rows += [[f"#{each.number}", each.email, *first]]
        rows += [[f"#{each.number}", each.email, *[""] * 7, time, "Cup", 4, *[""] * 6]] * (each.items - 1)
    return table(header.split(","), rows)


def _status(order):
    return "cancelled" if order.is_cancelled else "refunded" if order.is_void else "completed"


def woocommerce(orders, until):
    """As a plug-in writes it: each item's row repeats all of the order."""
    header = "Order Number,Order Status,Order Date,Email (Billing),Phone (Billing),Item Name,Item Cost,Coupon Code"
    rows = [
        [
            each.number,
            _status(each).title(),
            f"{each.time:%Y-%m-%d %H:%M}",
            each.email,
            5550100,
            "Tea",
            item,
            each.code,
            each.refund,
            each.total,
        ]
        for each in known(orders, until)
        for item in range(each.items)
    ]
    return table([*header.split(","), "Order Refund Amount", "Order Total Amount"], rows)


def woocommerce_packed(orders, until):
    """As another plug-in writes it: coupons and refunds are lists in one cell."""
    header = "order_id,order_number,order_date,paid_date,status,order_total,order_currency,customer_id,customer_email"
    rows = [
        [
            *(
                each.number + 7,
                each.number,
                each.time.isoformat(),
                "",
                f"wc-{_status(each)}",
                each.total,
                "EUR",
                0,
                each.email,
            ),
            each.code and f"code:freeship|amount:0.00;code:{each.code}|amount:2.00",
            f"amount:{each.refund}|reason:broken|date:2024-04-01 10:00:00" * bool(each.refund),
        ]
        for each in known(orders, until)
    ]
    failed = [9, 9, START.isoformat(), "", "failed", 50, "EUR", 0, "nobody@example.com", "code:beta10|amount:1", ""]
    return table([*header.split(","), "coupon_items", "refund_items"], [*rows, failed])


def in_german(orders, until):
    """No header is known, and a refund is a row of its own."""
    rows = []
    for each in known(orders, until):
        same = (
            each.number,
            each.email,
            each.code,
            "Storniert" if each.is_cancelled else "Bezahlt",
            f"{each.time:%d.%m.%Y %H:%M}",
        )
        amounts = [each.total, *[-each.refund] * bool(each.refund)]
        rows += [[*same, f"{amount:,.2f} €".translate(str.maketrans(",.", ".,"))] for amount in amounts]
    return table(["Nr", "Kunde", "Gutschein", "Stand", "Datum", "Summe"], rows, ";")
