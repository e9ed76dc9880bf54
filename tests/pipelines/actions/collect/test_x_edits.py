"""Edited posts, whose versions each have their own reposts."""

import json
from datetime import timedelta

from tests.pipelines.actions.collect.helpers import at, collecting, pairs_in, true_pairs
from tests.story import init, records
from tests.synthetic import START


def all_pairs(x):
    return true_pairs(x, [each for post in x.posts for each in (*post.earlier, post)])


def test_every_versions_reposts_are_collected_for_the_first_id_and_the_earlier_only_once(oimp, x, tmp_path):
    post, quiet = x.post(1, 1, [7]), x.post(1, 2, [20, 21])
    oimp(*(command := collecting(x, tmp_path / "log")))
    post.users.append(8)
    x.edit(post, 1.1, range(1000, 1150))
    x.edit(post, 1.2, [9])
    x.edit(quiet, 2.1)
    stopped = oimp(*command, "--max-cost", 0.6, status=2)  # in the middle of an earlier version's list
    assert "earlier versions of 2 edited posts" in stopped.err
    assert "155 of 155" in oimp(*command).out
    assert pairs_in(oimp, tmp_path / "log") == all_pairs(x)
    x.requests.clear()
    post.users.append(10)
    assert "156 of 156" in oimp(*command).out
    assert {path.split("/")[3] for path in x.asked(x.reposters_path)} == {str(post.number)}


def test_a_log_that_knows_no_versions_gains_their_reposts(oimp, x, tmp_path):
    x.edit(x.post(1, 1, [7, 8]), 1.1, [9])
    x.mishaps.append(("9000/retweeted_by", (200, {}, {"errors": [{"title": "Not Found Error"}]})))
    result = oimp(*(command := collecting(x, tmp_path / "log")))
    assert ("version 9000 are left out" in result.err, "1 of 1" in result.out) == (True, True)
    part = tmp_path / "log/x-000001.jsonl"
    lines = map(json.loads, part.read_text().splitlines())
    part.write_text("\n".join(json.dumps({k: v for k, v in line.items() if "earlier" not in k}) for line in lines))
    oimp(*command)
    assert pairs_in(oimp, tmp_path / "log") == all_pairs(x)


def test_an_edited_post_stays_in_its_first_round_and_can_be_listed_by_its_last_id(oimp, x, tmp_path):
    post, _ = x.post(1, 23.75, [7, 8]), x.post(1, 5, [20])
    post.number = first = (int((START + timedelta(hours=post.hours)).timestamp()) * 1000 - 1_288_834_974_657) << 22
    x.edit(post, 24.1, [8, 9])
    folder = init(oimp, tmp_path / "campaign", roster=[x.id(1)])
    settings = folder / "campaign.toml"
    settings.write_text(settings.read_text().replace("posts = []", f'posts = ["{post.number}"]'))
    oimp("collect", "x", "--campaign", folder, "--until", (START + timedelta(hours=49)).isoformat(), *at(x))
    oimp("run", folder, "--until-idle")
    spreads = [
        [(each["posts"], each["size"]) for each in outcome["spreads"]] for outcome in records(folder, "outcomes")
    ]
    assert spreads == [[([str(first)], 3)], []]
