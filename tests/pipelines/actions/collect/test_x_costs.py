"""What X charges, and the limit."""

import pytest

from oimp_core.collect import client
from tests.networks import services
from tests.networks.services import stall
from tests.pipelines.actions.collect.helpers import collecting, fill, pairs_in, stored, true_pairs
from tests.synthetic import START

HOUR = 3600


@pytest.fixture(autouse=True)
def noon(x):
    x.now = START.timestamp() + 12 * HOUR


@pytest.mark.parametrize("cents", [3, 17, 90])
def test_x_never_passes_the_limit_and_pays_for_nothing_twice(oimp, x, tmp_path, cents):
    fill(x)
    command = ("collect", "x", x.handle(1), "--out", tmp_path / "log", "--service", x.url, "--max-cost")
    assert "--max-cost" in oimp(*command[:-1], status=2).err
    result = oimp(*command, f"0.{cents:02}", status=2)
    assert result.err.startswith("Estimate")
    assert (x.billed <= 10 * cents, "could pass --max-cost" in result.err) == (True, True)
    billed, x.billed = x.billed, 0
    assert oimp(*command, "$5", "--json").json["cost"] == x.billed / 1000
    assert billed + x.billed == 10 + 5 * 131 + 10 * 250
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(x, x.posts[:-1])


def test_an_item_counts_once_a_day_by_the_servers_clock(oimp, x, tmp_path):
    for hours in range(5):
        x.post(1, hours, range(1000, 1020))
    command = "collect", "x", x.handle(1), "--out", tmp_path / "log", "--service", x.url, "--pseudonymize", "--json"

    def cost(limit):
        x.billed = 0
        assert oimp(*command, "--max-cost", limit).json["cost"] == x.billed / 1000
        return x.billed

    assert cost(0.3) == 10 + 5 * 5 + 20 * 10
    x.posts[0].users.append(2000)
    assert cost(0.05) == 10
    x.now += 13 * HOUR
    x.posts[0].users.append(2001)
    assert cost(1) == 10 + 5 * 5 + 22 * 10
    assert x.id(1000) not in stored(tmp_path / "log")


def test_what_may_be_billed_again_counts_again(oimp, x, tmp_path, monkeypatch):
    x.post(1, 1)
    command = *collecting(x, tmp_path / "log"), "--json"
    x.now = START.timestamp() + 1  # X may have billed such a reply on the day before
    costs = [oimp(*command).json["cost"]]
    x.now += HOUR
    costs += [oimp(*command).json["cost"] for _ in range(2)]
    monkeypatch.setattr(services, "TOKEN", "another-synthetic-token")  # which may have a bill of its own
    monkeypatch.setenv("OIMP_X_TOKEN", services.TOKEN)
    assert [*costs, oimp(*command).json["cost"]] == [0.015, 0.015, 0, 0.015]


@pytest.mark.parametrize("where", ["posts_path", "reposters_path"])
def test_the_months_cap_is_not_waited_for(oimp, x, tmp_path, monkeypatch, where):
    monkeypatch.setattr(client.Client, "_wait_out", lambda *_: pytest.fail("it waits"))
    x.post(1, 1, [7, 8])
    x.mishaps.append((getattr(x, where), x.cap))
    command = collecting(x, tmp_path / "log")
    assert "month's usage cap is spent" in oimp(*command, "--every", "1h", status=2).err
    assert "2 of 2" in oimp(*command).out


def test_x_counts_a_reply_that_never_came_and_uses_the_prices_given(oimp, x, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.5)
    x.post(1, 1, range(1000, 1090))
    x.mishaps.append((x.reposters_path, stall(0.8)))
    command = ("collect", "x", x.handle(1), "--out", tmp_path / "log", "--service", x.url, "--max-cost", 1.5)
    oimp(*command, status=2)
    assert len(x.asked(x.reposters_path)) == 1
    assert oimp(*command, "--user-price", "0.001", "--json").json["cost"] == 0.09


def test_x_stops_at_a_refused_token_or_spent_credit_and_tells_of_its_cap(oimp, x, tmp_path, monkeypatch):
    for number in range(3250):
        x.post(1, number / 100)
    x.mishaps.append((x.posts_path, (402, {}, {"title": "CreditsDepleted"})))
    command = collecting(x, tmp_path / "log")
    assert "credit is spent" in oimp(*command, status=2).err
    assert "only the latest 3,200" in oimp(*command).err
    monkeypatch.setenv("OIMP_X_TOKEN", "a-wrong-synthetic-token")
    result = oimp(*command, status=2)
    assert ("refuses the token" in result.err, "a-wrong" in result.out + result.err) == (True, False)
