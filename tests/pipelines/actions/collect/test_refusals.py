"""Refusals that say nothing about the account that was asked for. No round may close without that account."""

from datetime import timedelta

import pytest

from tests.networks.services import TOKEN
from tests.pipelines.actions.collect.helpers import at, collecting
from tests.story import init, reach_of
from tests.synthetic import START


def test_a_token_that_lacks_a_scope_closes_no_round(oimp, mastodon, tmp_path, monkeypatch):
    monkeypatch.setenv("OIMP_MASTODON_TOKEN", TOKEN)
    mastodon.post(1, 1, [7, 8])
    folder = init(oimp, tmp_path / "campaign", roster=[mastodon.id(1)])
    command = "collect", "--campaign", folder, "--until", (START + timedelta(hours=25)).isoformat(), *at(mastodon)
    for mastodon.scopes in (["read:accounts"], ["read:statuses"]):
        assert "scopes read:accounts and read:statuses" in oimp(*command, status=1).err
    assert list((folder / "inbox").iterdir()) == []
    del mastodon.scopes
    oimp(*command)
    oimp("run", folder, "--until-idle")
    assert reach_of(folder) == [2]


@pytest.mark.parametrize("where", ["lookup", r"/statuses\?", "reblogged_by"])
@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((403, {}, {"error": "Your login is currently disabled"}), "currently disabled"),
        ((404, {}, b"404 page not found"), "does not answer as a Mastodon server"),
    ],
    ids=["login", "proxy"],
)
def test_mastodon_fails_the_collection(oimp, mastodon, tmp_path, where, reply, cause):
    mastodon.post(1, 1, [7])
    mastodon.mishaps.append((where, reply))
    result = oimp(*collecting(mastodon, tmp_path / "log", 1, 2), status=1)
    assert (cause in result.err.splitlines()[-1], "Left out" in result.out) == (True, False)


@pytest.mark.parametrize(
    ("reply", "status", "words"),
    [
        ((403, {}, {"title": "Forbidden", "detail": "Your account is suspended"}), 2, "refuses the token"),
        ((403, {}, {"title": "Forbidden", "detail": "User has been suspended"}), 0, "Left out"),
        ((404, {}, b"<html>synthetic proxy</html>"), 1, "status 404"),
    ],
    ids=["owner", "account", "proxy"],
)
def test_x_tells_the_tokens_owner_from_the_account(oimp, x, tmp_path, reply, status, words):
    x.mishaps.append((x.posts_path, reply))
    result = oimp(*collecting(x, tmp_path / "log", 1, 2), status=status)
    assert words in result.out + result.err
