"""A seeded, synthetic shop: a roster with codes, its old posts, and the orders in the shape of Shopify's export."""

from pathlib import Path

import numpy as np

from ..campaign.terms import DAY_MS
from ..formats.times import iso
from ..stored import to_csv
from .synth import START_MS, claim_folder

_DAYS, _POSTS = 168, 12  # of each influencer, one in every fortnight
_ORDER = ("Name", "Email", "Financial Status", "Currency", "Total", "Discount Code", "Created at", "Lineitem name")
_ITEMS = {"Synthetic tea": 12.5, "Synthetic cup": 18.0, "Synthetic pot": 39.9}
_WITHOUT_CODE, _REFUNDED = 0.2, 0.04


def write_shop(folder: Path, orders: int, influencers: int, seed: int) -> list[Path]:
    """Influencers differ in how many orders a post brings, and in how soon their customers repeat."""
    claim_folder(folder, "order", {"orders": orders, "influencers": influencers, "seed": seed})
    rng, numbers = np.random.default_rng(seed), range(1, influencers + 1)
    pull = rng.lognormal(0, 0.6, influencers)
    audiences = np.ceil(orders * pull / pull.sum() * rng.uniform(0.6, 4, influencers)).astype(int)
    days = (np.arange(_POSTS) + rng.uniform(0, 0.7, (influencers, _POSTS))) * _DAYS / _POSTS
    posted = START_MS + (days * 1440).astype(int) * 60_000
    weights = (pull[:, None] * rng.lognormal(0, 0.4, posted.shape)).ravel()
    posts = rng.choice(posted.size, orders, p=weights / weights.sum())
    times = posted.ravel()[posts] + rng.exponential(DAY_MS / 1000, orders).astype(int) * 1000
    rows = []
    for number, at in enumerate(np.argsort(times, kind="stable").tolist(), 1001):
        who, items = posts[at] // _POSTS, rng.choice(list(_ITEMS), rng.integers(1, 3), replace=False).tolist()
        customer = audiences[:who].sum() * 3 // 4 + rng.integers(audiences[who])  # so that neighbours overlap
        known = f"#{number}", f"customer{customer}@example.invalid"
        status, total = "refunded" if rng.random() < _REFUNDED else "paid", f"{sum(map(_ITEMS.__getitem__, items)):.2f}"
        code, time = "" if rng.random() < _WITHOUT_CODE else f"SYNTH{who + 1}", iso(int(times[at]))
        time = time.replace("T", " ").replace("Z", " +0000")
        rows += [
            (*known, status, "EUR", total, code, time, items[0]),
            *((*known, *[""] * 4, time, each) for each in items[1:]),
        ]
    fees = (10 * np.ceil(20 * pull * rng.uniform(0.6, 1.6, influencers))).astype(int)
    tables = {
        "synthetic-orders.csv": to_csv(_ORDER, rows),
        "synthetic-roster.csv": to_csv(
            ("handle", "Fee (€)", "codes"), ((f"synthetic_{n}", fees[n - 1], f"SYNTH{n}") for n in numbers)
        ),
        "synthetic-posts.csv": to_csv(
            ("post", "author", "user", "time"),
            (
                (f"{n}{nth:03}", f"synthetic_{n}", "", iso(int(time)))
                for n in numbers
                for nth, time in enumerate(posted[n - 1])
            ),
        ),
    }
    for name, content in tables.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in tables]
