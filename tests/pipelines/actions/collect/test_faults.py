"""Services that misbehave, and users' mistakes."""

import gzip
import json
import time
from contextlib import nullcontext

import httpx
import pytest

from oimp_core.collect import client
from oimp_core.collect.network import Unavailable
from tests.networks import services
from tests.networks.services import TOKEN, stall
from tests.pipelines.actions.collect.helpers import DOWN, collecting, pairs_in, stored, true_pairs
from tests.story import init


@pytest.mark.slow
def test_it_waits_out_a_rate_limit_and_retries_failures_and_timeouts(oimp, service, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 1)
    service.post(1, 1, [7, 8])
    moments = []

    def limit():
        moments.append(int(time.time()) + 3)
        return service.rate_limit(moments[0])

    mishaps = (limit, lambda: moments.append(time.time()) or DOWN, DOWN, stall(1.5))
    service.mishaps += [(service.reposters_path, each) for each in mishaps]
    assert "limits the rate" in oimp(*collecting(service, tmp_path / "log")).err
    assert (moments[1] >= moments[0], pairs_in(oimp, tmp_path / "log")) == (True, true_pairs(service))


def test_what_is_unknown_private_suspended_or_deleted_is_named_and_the_rest_go_on(oimp, service, tmp_path):
    vanishing, _ = service.post(1, 2, [9], state="vanishing"), service.post(1, 1, [7, 8])
    missing = (service.unknown, service.suspended, service.private)
    result = oimp(*collecting(service, tmp_path / "log", *missing, 1), "\x1b[2Jno account!")
    assert all(f"Left out: {service.handle(account)}" in result.out for account in missing)
    assert (f"{service.post_id(vanishing)} is deleted" in result.err, "\x1b" in result.out + result.err) == (
        True,
        False,
    )
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(service, service.posts[1:])
    assert "none of the accounts" in oimp(*collecting(service, tmp_path / "none", *missing), status=2).err


@pytest.mark.parametrize(
    ("reply", "times", "cause"),
    [
        ((200, {}, b"<html>sign in to the hotel's network</html>"), 1, "is not JSON"),
        ((200, {}, 7), 1, "not what its API promises"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(b" " * (17 << 20), 1)), 1, "too large"),
        ((302, {"Location": "/statuses?/tweets?getAuthorFeed"}, b""), 6, "redirects more than"),
        (DOWN, 5, "failed 5 times"),
    ],
    ids=range(5),
)
@pytest.mark.slow
def test_a_bad_reply_ends_in_a_clear_error(oimp, service, tmp_path, reply, times, cause):
    service.post(1, 1, [7])
    service.mishaps += [(service.posts_path, reply)] * times
    assert cause in oimp(*collecting(service, tmp_path / "log"), status=1).err.splitlines()[-1]
    oimp(*collecting(service, tmp_path / "log"))
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(service)


def test_a_cursor_that_repeats_ends_in_a_clear_error(oimp, service, tmp_path, monkeypatch):
    service.post(1, 1, range(1000, 1300))
    with monkeypatch.context() as patch:
        patch.setattr(services, "page_of", lambda items, cursor, limit: (items[:limit], "1" if items[limit:] else None))
        assert "repeats the cursor" in oimp(*collecting(service, tmp_path / "log"), status=1).err
    monkeypatch.setattr(
        service, "mishaps", [(r"(cursor|max_id|token)=1(&|$)", (400, {}, {"error": "Malformed cursor"}))]
    )
    oimp(*collecting(service, tmp_path / "log"))
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(service)


def test_a_stored_cursor_that_brings_nothing_does_not_end_a_list(oimp, mastodon, tmp_path):
    mastodon.post(1, 1, range(1000, 1300))
    mastodon.mishaps += [("max_id", (200, {}, b"junk")), ("max_id", (200, {}, []))]
    oimp(*collecting(mastodon, tmp_path / "log"), status=1)
    assert "300 of 300" in oimp(*collecting(mastodon, tmp_path / "log")).out


def test_a_token_goes_to_its_own_host_alone_and_is_never_shown(oimp, mastodon, x, tmp_path, monkeypatch):
    mastodon.post(1, 1, range(1000, 1200))
    private = mastodon.post(1, 2, [5], state="private")
    mastodon.needs_token, mastodon.next_host, command = True, x.url, collecting(mastodon, tmp_path / "log")
    for wrong in (f"other.example={TOKEN}", "a-wrong-synthetic-token"):
        monkeypatch.setenv("OIMP_MASTODON_TOKEN", wrong)
        result = oimp(*command, status=1)
        assert ("needs a valid token" in result.err, wrong[-20:] in result.out + result.err) == (True, False)
    assert not any(TOKEN in str(headers) for _, headers in mastodon.requests)
    monkeypatch.setenv("OIMP_MASTODON_TOKEN", f"other.example=other, {mastodon.url.removeprefix('http://')}={TOKEN}")
    mastodon.mishaps.append(("lookup", (307, {"Location": f"{x.url}/moved"}, b"")))
    x.mishaps.append(("moved", (307, {"Location": f"{mastodon.url}/api/v1/accounts/lookup?acct=user1"}, b"")))
    oimp(*command)
    assert [(path, "Authorization" in headers) for path, headers in x.requests] == [("/moved", False)]
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(mastodon, mastodon.posts[:1])
    assert (TOKEN in stored(tmp_path / "log"), mastodon.post_id(private) in stored(tmp_path / "log")) == (False, False)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("twitter", "a", "--out", "log"), "is not a known network"),
        (("bluesky", "a.example"), "--out"),
        (("bluesky", "a.example", "--out", "log", "--since", "3 months"), "is not a duration"),
        (("bluesky", "a.example", "--out", "log", "--since", "2999-01-01"), "leaves nothing"),
        (("bluesky", "a.example", "--out", "log", "--service", "https://me:secret@127.0.0.1"), "no password"),
        (("x", "a", "--out", "log", "--max-cost", "1,50"), "not an amount"),
        (("--campaign", "campaign"), "network is not known"),
        (("bluesky", "--campaign", "stream"), "has no inbox"),
        (("bluesky", "--campaign", "campaign", "--since", "1d"), "Leave out"),
    ],
)
def test_mistakes_are_refused_before_any_request(oimp, tmp_path, monkeypatch, args, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(client.Client, "get", None)
    init(oimp, tmp_path / "campaign")
    init(oimp, tmp_path / "stream", "--source", "-")
    assert cause in oimp("collect", *args, status=2).err


def test_a_damaged_or_later_part_is_named(oimp, mastodon, tmp_path):
    mastodon.post(1, 1, [7])
    oimp(*(command := collecting(mastodon, tmp_path / "log")))
    part = tmp_path / "log/mastodon-000001.jsonl"
    lines = part.read_text().splitlines()
    assert {json.loads(line)["version"] for line in lines} == {1}
    part.write_text("\n".join([*lines[:2], lines[2][:30]]))
    assert f"{part}, line 3 is damaged" in oimp(*command, status=2).err
    part.write_text(lines[0].replace('"version":1', '"version":2'))
    assert "Upgrade oimp" in oimp(*command, status=2).err


@pytest.mark.parametrize(
    ("url", "address", "is_public"),
    [
        ("https://a.example/", "8.8.8.8", True),
        ("http://a.example/", "8.8.8.8", False),
        ("https://a.example:8443/", "8.8.8.8", False),
        *(("https://a.example/", each, False) for each in ("127.0.0.1", "10.1.2.3", "fe80::1", "::ffff:192.168.0.1")),
    ],
)
def test_which_servers_count_as_public(monkeypatch, url, address, is_public):
    """Nothing is looked up, and nothing is connected to."""
    monkeypatch.setattr(client.socket, "getaddrinfo", lambda *_, **__: [(0, 0, 0, "", (address, 443))])
    with nullcontext() if is_public else pytest.raises(Unavailable, match="not a public server"):
        assert client._require_public(httpx.URL(url)) is None
