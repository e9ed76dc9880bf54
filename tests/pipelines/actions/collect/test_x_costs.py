"""What X charges, and the limit."""

import pytest

from oimp_core.collect import client
from tests.networks.services import stall
from tests.pipelines.actions.collect.helpers import collecting, fill, pairs_in, true_pairs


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
    assert billed + x.billed == 10 + 5 * 131 + 10 * 289
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(x, x.posts[:-1])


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
