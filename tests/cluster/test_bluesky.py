"""`oimp collect` against Bluesky's own PDS and AppView."""

import math
import random
import time
from datetime import UTC, datetime
from ipaddress import ip_address

import pytest

from tests import brute
from tests.cluster.bluesky import TEXT, Bluesky, server_log, sockets
from tests.story import reach_of, seeds_of

PAGE = 100
LINK = "https://example.com/spring"


@pytest.fixture(scope="module")
def bluesky():
    servers = Bluesky()
    with servers.http:
        yield servers


@pytest.fixture(scope="module")
def crowd(bluesky):
    return bluesky.accounts(PAGE + 2)


@pytest.fixture
def collect(oimp, bluesky, tmp_path):
    def run(*accounts):
        options = "--out", tmp_path / "log", "--service", bluesky.appview, "--since", "90d", "--json"
        return oimp("collect", "bluesky", *accounts, *options).json

    return run


def tallies(report):
    return [(each["posts"], each["reposters"], each["shown"]) for each in report["accounts"]]


def dids(accounts):
    return {account.did for account in accounts}


def test_long_lists_are_read_to_their_ends_and_only_once(oimp, bluesky, crowd, collect, tmp_path):
    busy, popular, quiet = bluesky.accounts(3)
    oldest = bluesky.post(busy, tag="Spring", link=LINK)
    bluesky.posts(busy, PAGE + 1)
    hit, ignored = bluesky.post(popular), bluesky.post(quiet)
    bluesky.repost(oldest, crowd[:3])
    bluesky.repost(hit, [*crowd[1:], busy])
    names = busy.handle, popular.did, f"https://bsky.app/profile/{quiet.handle}"

    first = collect(*names)
    assert [(each["account"], each["id"], each["handle"], each["problem"]) for each in first["accounts"]] == [
        (name, account.did, account.handle, None) for name, account in zip(names, (busy, popular, quiet), strict=True)
    ]
    assert tallies(first) == [(PAGE + 2, 3, 3), (1, PAGE + 2, PAGE + 2), (1, 0, 0)]

    log = tmp_path / "log"
    seen = oimp("inspect", log, "--json").json
    assert (seen["authors"], seen["posts"], seen["activations"], seen["rejected"]) == (3, PAGE + 4, PAGE + 5, 0)
    tagged = oimp("inspect", log, "--hashtag", "spring", "--json").json
    assert (tagged["posts"], tagged["activations"]) == (1, 3)
    roster = oimp("influencers", log, "--min-posts", 1, "-k", 2, "--json").json["influencers"]
    supports = {busy.did: dids(crowd[:3]), popular.did: dids([*crowd[1:], busy])}
    assert [(each["influencer"], each["gain"]) for each in roster] == brute.cover(supports, 2)
    assert [each["handle"] for each in roster] == [popular.handle, busy.handle]

    written = "".join(path.read_text() for path in log.rglob("*") if path.is_file())
    assert LINK in written
    assert TEXT.partition(" ")[2] not in written  # the part that JSON would not escape

    profiles_and_feeds = 3 + 4
    assert first["requests"] == profiles_and_feeds + 3
    second = collect(*names)
    assert (tallies(second), second["requests"]) == (tallies(first), profiles_and_feeds)

    bluesky.repost(oldest, [crowd[50]])
    bluesky.repost(ignored, [crowd[51]])
    third = collect(*names)
    assert tallies(third) == [(PAGE + 2, 4, 4), (1, PAGE + 2, PAGE + 2), (1, 1, 1)]
    assert third["requests"] == profiles_and_feeds + 2
    assert oimp("inspect", log, "--json").json["activations"] == PAGE + 7


def test_accounts_that_cannot_be_read_are_named_and_the_rest_go_on(bluesky, crowd, collect):
    *absent, author = deactivated, suspended, private, _ = bluesky.accounts(4)
    for account in absent:
        bluesky.post(account)
    bluesky.repost(bluesky.post(author), [crowd[0], deactivated, suspended])
    bluesky.deactivate(deactivated)
    bluesky.take_down(suspended)
    bluesky.hide(private)

    report = collect("nobody.test", *(account.handle for account in absent), author.handle)
    *problems, none = (each["problem"] for each in report["accounts"])
    for problem, word in zip(problems, ("not found", "deactivated", "suspended", "private"), strict=True):
        assert word in problem
    assert none is None
    # The AppView still counts the reposts of accounts that it no longer lists.
    assert tallies(report) == [(0, 0, 0)] * 4 + [(1, 1, 3)]


def test_a_deleted_post_is_named_and_keeps_what_was_collected(bluesky, crowd, collect):
    author = bluesky.account()
    kept, deleted, never_seen = bluesky.posts(author, 3)
    for post in (kept, deleted, never_seen):
        bluesky.repost(post, crowd[:2])
    bluesky.delete(never_seen)
    assert tallies(collect(author.handle)) == [(2, 4, 4)]

    bluesky.delete(deleted)
    bluesky.repost(kept, [crowd[2]])
    report = collect(author.handle)
    assert tallies(report) == [(2, 5, 5)]
    assert report["accounts"][0]["deleted_posts"] == [deleted.uri]


def choice(history, plays):
    """Each has one old post, which leaves `fitted` nothing to fit. Ties go to the order of the cover."""
    indices = brute.fitted_indices({who: [users] for who, users in history.items()}, plays)
    return max((who for who, _ in brute.cover(history, len(history))), key=indices.get)


def test_a_campaign_runs_on_what_is_collected(oimp, bluesky, crowd, collect, tmp_path):
    rng, folder, length = random.Random(0), tmp_path / "spring", 6
    roster = {account.did: account for account in bluesky.accounts(3)}
    audiences = dict(zip(roster, (crowd[:12], crowd[8:18], crowd[15:23]), strict=True))
    for did, audience in audiences.items():
        bluesky.repost(bluesky.post(roster[did], tag="spring"), audience)
    history = {did: dids(audience) for did, audience in audiences.items()}
    collect(*(account.handle for account in roster.values()))

    start = math.ceil(time.time()) + 1
    schedule = "--start", datetime.fromtimestamp(start, UTC).isoformat(), "--round-length", f"{length}s"
    oimp("init", folder, "--history", tmp_path / "log", "--min-posts", 1, "-k", 3, *schedule, "--tag", "spring")

    plays, posts, seeds, reach = [], [], [choice(history, [])], []
    time.sleep(max(start - time.time(), 0))
    for number, size in enumerate((0, 1, 5, 4), 1):
        assert seeds_of(folder) == [[seed] for seed in seeds]
        seed, end = roster[seeds[-1]], start + number * length
        posts.append(bluesky.post(seed, tag="spring"))
        assert time.time() < end, "this machine is too slow for rounds of this length"
        bluesky.repost(posts[-1], users := rng.sample(audiences[seed.did], size))
        plays.append((seed.did, dids(users)))
        bluesky.repost(bluesky.post(seed), [crowd[40 + number]])  # without the tag, it is not the campaign's
        if number == 3:  # a repost of a post whose round has closed
            bluesky.repost(posts[0], [crowd[60]])
            plays[0][1].add(crowd[60].did)

        time.sleep(max(end - time.time(), 0))
        oimp("collect", "--campaign", folder, "--service", bluesky.appview)
        oimp("run", folder, "--until-idle")
        reach.append(brute.reach(plays))
        seeds.append(choice(history, plays))
        assert reach_of(folder) == reach
    assert seeds_of(folder) == [[seed] for seed in seeds]
    assert len(set(seeds)) > 1


def test_the_servers_keep_to_loopback(bluesky):
    bluesky.post(bluesky.account(), link=LINK)
    found = sockets()
    ports = {int(url.rpartition(":")[2]) for url in (bluesky.appview, bluesky.pds)}
    assert ports < {each.laddr.port for each in found if each.status == "LISTEN"}
    assert all(ip_address(end.ip).is_loopback for each in found for end in (each.laddr, each.raddr) if end)
    assert "Refused to reach" not in server_log()
