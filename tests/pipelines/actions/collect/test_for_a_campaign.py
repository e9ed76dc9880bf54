"""Collecting into an inbox, and the mark."""

from datetime import UTC, datetime, timedelta

import pytest

from tests import brute, crashes
from tests.pipelines.actions.collect.helpers import DOWN, at, collecting
from tests.story import init, reach_of, records, seeds_of
from tests.synthetic import START


def week(oimp, service, folder, day, status=0):
    until = (START + timedelta(days=day, hours=1)).isoformat()
    oimp("collect", "--campaign", folder, "--until", until, *at(service), status=status)
    oimp("run", folder, "--until-idle")


@pytest.mark.slow
def test_from_a_list_of_accounts_to_a_campaign_whose_rounds_close_by_the_mark(oimp, service, tmp_path):
    folder, plays = tmp_path / "spring", []
    for account in (1, 2, 3):
        service.post(account, -50, range(100 * account, 100 * account + 9 - account), tag="spring")
    oimp(*collecting(service, tmp_path / "history", 1, 2, 3))
    options = ("--policy", "gt-ucb", "--tag", "Spring", "--start", START.isoformat())
    oimp("init", folder, "--history", tmp_path / "history", *options)
    assert f'network = "{service.name}"' in (folder / "campaign.toml").read_text()
    roster = [service.id(account) for account in (1, 2, 3)]
    for day in range(1, 6):
        assert seeds_of(folder)[-1] == brute.best(roster, plays, day)
        account = 1 + roster.index(seeds_of(folder)[-1][0])
        post = service.post(account, 24 * day - 12, range(1000 + 7 * day, 1000 + 7 * day + 9 * account), tag="spring")
        service.post(account, 24 * day - 11, [4000 + day], tag="other")
        plays.append((service.id(account), set(post.users)))
        if day == 3:  # a late repost of an earlier play
            service.posts[3].users.append(5000)
            plays[0][1].add(5000)
        week(oimp, service, folder, day)
        assert (len(reach_of(folder)), reach_of(folder)[-1]) == (day, brute.reach(plays))
        for path in (folder / "inbox").iterdir():
            path.unlink()
    week(oimp, service, folder, 15)  # ten empty rounds, which no record shows to be over
    assert (reach_of(folder)[4:], oimp("status", folder, "--json").json["complete_to"]) == (
        [brute.reach(plays)] * 11,
        "2024-03-16T01:00:00Z",
    )


@pytest.mark.slow
def test_a_collection_that_failed_closes_nothing_and_undo_loses_nothing(oimp, service, tmp_path):
    folder = init(oimp, tmp_path / "campaign", roster=[service.forms(1)[2], service.forms(2)[0]])
    oimp("collect", service.name, "--campaign", folder, "--until", START.isoformat(), *at(service))
    oimp("add", folder, service.id(3))
    service.post(2, 1, [7, 8, 2])
    for hours in (2, 30, 50, 51, 52):
        service.post(1, hours, [1, 1000 + hours])
    service.post(3, 55, [9])
    service.mishaps += [(f"9000.*{service.reposters_path}|{service.reposters_path}.*9000", DOWN)] * 5
    week(oimp, service, folder, 3, status=1)
    assert reach_of(folder) == []
    for _ in range(2):
        week(oimp, service, folder, 3)
        assert reach_of(folder) == [3, 4, 8]
        assert [len(outcome["spreads"]) for outcome in records(folder, "outcomes")] == [2, 1, 2]
        oimp("undo", folder)
        oimp("run", folder, "--until-idle")
        assert reach_of(folder) == []


def test_every_repeats_beside_a_job_outlasts_a_failure_and_ends_with_the_campaign(oimp, mastodon, tmp_path):
    start = datetime.now(UTC).replace(microsecond=0)
    options = ("--start", start.isoformat(), "--round-length", "2s", "--rounds", 1)
    folder = init(oimp, tmp_path / "campaign", *options, roster=[mastodon.id(1)])
    mastodon.post(1, (start - START).total_seconds() / 3600, [7, 8])
    mastodon.mishaps += [("lookup", DOWN)] * 5
    job = crashes.start("run", folder)
    result = oimp("collect", "--campaign", folder, "--every", "1s", *at(mastodon))
    assert ("tried again" in result.err, "has ended" in result.out) == (True, True)
    assert (crashes.finish(job), reach_of(folder)) == (0, [2])
