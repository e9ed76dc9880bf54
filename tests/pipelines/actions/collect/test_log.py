"""What is collected, and how a run goes on from the last."""

import os
import signal
from datetime import UTC, datetime, timedelta

import pytest

from oimp_core.collect import logbook
from tests import crashes
from tests.networks.services import TEXT, TOKEN
from tests.pipelines.actions.collect.helpers import at, collecting, fill, pairs_in, stored, true_pairs
from tests.story import wait_for
from tests.synthetic import START


@pytest.mark.slow
def test_it_gets_every_post_and_reposter_with_labels_and_no_text(oimp, service, tmp_path):
    fill(service)
    service.spelling, out = "post", tmp_path / "log"
    (tmp_path / "more.csv").write_text(f"handle,fee\n{service.handle(2)},100\n")
    result = oimp(
        "collect", service.name, *service.forms(1), "--influencers", tmp_path / "more.csv", "--out", out, *at(service)
    )
    assert ("289 of 296" in result.out, "3 of 3" in result.out, "131 posts" in result.err) == (True, True, True)
    assert pairs_in(oimp, out) == true_pairs(service)
    assert pairs_in(oimp, out, "--hashtag", "spring") == true_pairs(service, service.posts[-2:-1])
    summary = oimp("inspect", out, "--json").json
    assert (summary["posts"], summary["self_retweets"], summary["unattributed"]) == (132, 1, 0)
    assert [(each["author"], each["handle"]) for each in summary["largest_authors"]] == [
        (service.id(account), service.handle(account)) for account in (1, 2)
    ]
    assert ("shop.example/spring/shoes" in stored(out), TEXT in stored(out), TOKEN in stored(out)) == (
        True,
        False,
        False,
    )
    assert all(headers["User-Agent"].startswith("oimp/") for _, headers in service.requests)
    assert len(service.asked(service.reposters_path)) < 25  # none for a post without reposts, or for an account twice


def test_since_and_until_cut_by_the_services_time_and_spare_the_older_pages(oimp, service, tmp_path):
    fill(service)
    for number in range(400):
        service.post(1, -10 - number)
    since, until = ((START + timedelta(hours=hours)).isoformat() for hours in (20, 100))
    [tally] = oimp(*collecting(service, tmp_path / "log"), "--since", since, "--until", until, "--json").json[
        "accounts"
    ]
    wanted = [post for post in service.posts if post.author == 1 and 20 <= post.hours < 100]
    assert (tally["posts"], pairs_in(oimp, tmp_path / "log")) == (81, true_pairs(service, wanted))
    assert len(service.asked(service.posts_path)) <= 4
    days = (datetime.now(UTC) - START).days
    assert (
        oimp(*collecting(service, tmp_path / "none"), "--since", f"{days - 7}d", "--json").json["accounts"][0]["posts"]
        == 0
    )


def test_a_second_run_asks_only_for_the_posts_whose_count_has_changed(oimp, service, tmp_path):
    fill(service)
    oimp(*(command := collecting(service, tmp_path / "log", 1, 2)))
    service.requests.clear()
    oimp(*command)
    assert service.asked(service.reposters_path) == []
    service.posts[-2].users += [5000, 5001]
    new, deleted = service.post(2, 4, [6000]), service.posts.pop(10)
    assert f"{service.post_id(deleted)} is deleted" in oimp(*command).err
    assert {
        path for path in service.asked(service.reposters_path) if "9130" not in path and str(new.number) not in path
    } == set()
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(service, [*service.posts, deleted])


@pytest.mark.parametrize(("where", "stop"), [("posts_path", signal.SIGINT), ("reposters_path", signal.SIGKILL)])
@pytest.mark.slow
def test_it_goes_on_where_it_stopped(oimp, service, tmp_path, where, stop):
    fill(service)
    oimp(*collecting(service, tmp_path / "calm", 2, 1))
    needed, command = len(service.requests), collecting(service, tmp_path / "log", 2, 1)
    service.requests.clear()
    third_page = rf"(?=.*{getattr(service, where)}).*(cursor|max_id|token)=\d+(&|$)"
    service.mishaps.append((third_page, lambda: os.kill(process.pid, stop) or process.join(20)))
    environment = {name: os.environ[name] for name in ("OIMP_X_TOKEN", "NO_PROXY")}
    process = crashes.start(*command, environment=environment, log=tmp_path / "said")
    wait_for(lambda: process.exitcode is not None)
    assert (process.exitcode, "Traceback" in (tmp_path / "said").read_text()) == (-9 if stop == 9 else 130, False)
    oimp(*command)
    assert (len(service.requests), pairs_in(oimp, tmp_path / "log")) == (needed + 1, true_pairs(service))


def test_a_server_that_gives_one_page_shows_in_the_count(oimp, mastodon, tmp_path):
    mastodon.post(1, 1, range(1000, 1200))
    mastodon.gives_one_page = True
    assert "77 of 200" in oimp(*collecting(mastodon, tmp_path / "log")).out


@pytest.mark.slow
def test_pseudonyms_are_those_of_ingest(oimp, service, tmp_path):
    fill(service)
    plain, hidden = tmp_path / "plain", tmp_path / "hidden"
    oimp(*collecting(service, plain, 1, 2))
    oimp(*collecting(service, hidden, 1, 2), "--pseudonymize")
    assert pairs_in(oimp, hidden) == pairs_in(oimp, plain, "--pseudonymize") != true_pairs(service)
    assert (service.id(1000) in stored(hidden), service.handle(1000) in stored(hidden)) == (False, False)
    assert "count twice" in oimp(*collecting(service, hidden), status=2).err
    assert "count twice" in oimp("inspect", plain, hidden, status=2).err


def test_what_a_deleted_part_held_is_collected_again(oimp, mastodon, tmp_path, monkeypatch):
    monkeypatch.setattr(logbook, "_PART_BYTES", 1)
    mastodon.post(1, 1, range(1000, 1200))
    oimp(*(command := collecting(mastodon, tmp_path / "log")))
    next(part for part in sorted((tmp_path / "log").iterdir()) if "other.example" in part.read_text()).unlink()
    oimp(*command)
    assert pairs_in(oimp, tmp_path / "log") == true_pairs(mastodon)
