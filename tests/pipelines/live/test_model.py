"""Seeded walks through all that a user can do to a campaign, beside an independent model."""

import csv
import os
import random
import shutil
from collections import Counter
from copy import deepcopy
from dataclasses import astuple
from decimal import Decimal

import pytest

from tests.model import Model
from tests.story import drop, issued, paid_campaign, rows

FEES = {"101": Decimal("200.10"), "102": Decimal("150.20"), "103": Decimal("90.30"), "104": Decimal("310")}
STEPS = 45


class Walk:
    def __init__(self, oimp, home, seed):
        self.oimp, self.rng, self.past, self.posts, self.done = oimp, random.Random(seed), [], [], Counter()
        limits = ({}, {"max_plays": 3}, {"cooldown": 1})[seed % 3]
        self.model = Model(dict(FEES), Decimal(1400), 7, 1 + seed % 2, **limits)
        options = [f"--{name.replace('_', '-')}={value}" for name, value in limits.items()]
        roster = "id,fee\n" + "".join(f"{who},{fee}\n" for who, fee in FEES.items())
        options += ["--budget=1400", "--rounds=7", f"--seeds-per-round={self.model.seats}"]
        self.folder = paid_campaign(oimp, home / "campaign", *options, roster=roster)

    def step(self):
        weights = {"export": 5, "close": 4, "decline": 3, "book": 2, "set": 3, "pause": 1, "undo": 3, "restart": 1}
        weights |= {"package": 2, "posted": 3, "ignore": 3, "settle": 1, "remove": 0.4, "end": 0.3}
        [name] = self.rng.choices(list(weights), list(weights.values()))
        before = deepcopy(self.model), issued(self.folder)
        if getattr(self, name)(self.rng.choice(list(FEES))):
            self.past.append(before)
            self.done[name] += 1

    def command(self, allowed, name, *args):
        self.oimp(name, self.folder, *args, status=0 if allowed else 2)
        return allowed

    def export(self, who):
        rng, model, posts = self.rng, self.model, []
        for author in sorted({who, *(each.who for each in model.open if rng.random() < 0.6)}):
            day = max(model.closed + 1 + rng.choice((0, 0, 0, -1, -1, -2, not model.ended)), 1)
            posts.append((str(len(self.posts) + 1), author, day, rng.sample(range(1, 60), rng.randrange(8))))
            self.posts.append(posts[-1])
        events = [(post, a, user, 24 * day - 12) for post, a, day, users in posts for user in ("", *users)]
        drop(self.folder, f"{len(self.posts)}.csv", rows(*events))
        model.export(posts)
        return self.command(True, "run", "--until-idle")

    def close(self, _):
        if allowed := bool(not self.model.ended or self.model.bookings):
            self.model.close()
        return self.command(allowed, "close")

    def decline(self, who):
        who = self.rng.choice([who, *(each.who for each in self.model.bookings)])
        return self.command(self.model.decline(who), "decline", who)

    def book(self, who):
        fee = self.rng.choice([None, Decimal("80.70"), Decimal(0), Decimal(400)])
        return self.command(self.model.book(who, fee), "book", who, *[f"--fee={fee}"] * (fee is not None))

    def package(self, who):
        posts, price = self.rng.randint(1, 3), Decimal(self.rng.randrange(10000, 50000)) / 100
        return self.command(self.model.package(who, posts, price), "book", who, f"--posts={posts}", f"--fee={price}")

    def posted(self, who):
        model = self.model
        who = self.rng.choice([who, *(each.who for each in model.bookings + model.lapsed)])
        post = self.rng.choice([None, None, *(post for post in model.listed() if model.posts[post][0] == who)])
        unnamed = f"posted-{len(list(self.folder.glob('changes/*'))) + 1}"
        return self.command(model.posted(who, post, unnamed), "posted", who, *[f"--post={post}"] * bool(post))

    def ignore(self, _):
        post = self.rng.choice([*self.model.listed()[-5:], *self.model.paid_posts(self.model.ignored).values(), "9999"])
        return self.command(post in self.model.posts and self.model.ignore(post), "ignore", post)

    def settle(self, who):
        who = self.rng.choice([who, *(each.booking.who for each in self.model.paid)])
        return self.command(self.model.settle(who), "settle", who)

    def remove(self, who):
        return self.command(self.model.remove(who), "remove", who)

    def end(self, _):
        return self.command(self.model.end(), "end")

    def set(self, who):
        rng, model = self.rng, self.model
        what = rng.choice(
            [
                {"budget": model.budget + rng.choice([-300, Decimal("400.10")]) if model.budget > 300 else 900},
                {"rounds": max(model.round + rng.randrange(-1, 4), 1)},
                {"fee": Decimal(rng.randrange(1000, 30000)) / 100},
                rng.choice([{"max_plays": rng.randint(1, 4)}, {"cooldown": rng.randrange(3)}]),
            ]
        )
        options = [f"--{name.replace('_', '-')}={value}" for name, value in what.items()]
        return self.command(model.set(who, **what), "set", *([who] if "fee" in what else []), *options)

    def pause(self, who):
        name = "resume" if self.model.is_paused(who, 10**6) else "pause"
        return self.command(self.model.toggle(who), name, who)

    def undo(self, _):
        if self.command(bool(self.past), "undo"):
            self.model, records = self.past.pop()
            assert issued(self.folder) == records
            self.done["undo"] += 1

    def restart(self, _):
        """Somewhere else, and from the journal alone."""
        records, copy = issued(self.folder), self.folder.with_name(f"{self.folder.name}+")
        self.folder = shutil.copytree(
            self.folder, copy, ignore=shutil.ignore_patterns(*{path.parent.name for path in records})
        )
        for path in copy.glob("inbox/*"):
            os.utime(path, (1, 1))
        self.oimp("run", self.folder, "--until-idle")
        assert issued(self.folder) == records

    def check(self):
        status, model = self.oimp("status", self.folder, "--json").json, self.model
        assert {key: status[key] for key in model.status()} == model.status()
        assert Decimal(str(status["spent"])) + Decimal(str(status["committed"])) <= model.budget
        assert sorted((each["influencer"], each["round"]) for each in status["lapsed"]) == sorted(
            (each.who, each.round) for each in model.lapsed
        )
        listed = self.oimp("posts", self.folder, "--json").json["posts"]
        assert {each["post"] for each in listed if each["state"] == "ignored"} == model.ignored
        assert sum(Decimal(str(each["paid"])) for each in listed) == model.spent
        table = self.folder / "payments.csv"
        lines = csv.DictReader(table.read_text().splitlines()) if table.exists() else ()
        paid = [(row["influencer"], int(row["round"]), Decimal(row["fee"]), int(row["posted_round"])) for row in lines]
        assert sorted(paid) == sorted((*astuple(each.booking)[:3], each.day) for each in model.paid)
        assert len(self.oimp("log", self.folder, "--json").json["steps"]) == 1 + len(self.past)


@pytest.mark.parametrize("seed", range(int(os.environ.get("OIMP_WALKS", 6))))
@pytest.mark.slow
def test_reach_and_money_follow_the_model(oimp, tmp_path, seed):
    walk = Walk(oimp, tmp_path, seed)
    for _ in range(STEPS):
        walk.step()
        walk.check()
    assert len(walk.done) >= 4
