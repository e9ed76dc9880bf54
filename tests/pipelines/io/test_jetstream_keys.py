"""Resynchronised accounts, and what else the time in a record's key tells. All events are synthetic."""

from dataclasses import replace
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oimp_core.formats.layouts.bluesky_keys import key_times
from oimp_core.ids import MISSING
from tests import story
from tests.networks.jetstream import LIKE, Jetstream, did, post, repost, resync, tid
from tests.pipelines.io.test_jetstream import HASTE, HOUR, ROSTER, SECOND, T0
from tests.synthetic import Read

LONG_AGO = T0 - 300 * 24 * HOUR
TAG = "--tag", "synthetic"


def dump(events, version):
    return b"".join(event.frame(version) + b"\n" for event in events)


def moment(time_us):
    return datetime.fromtimestamp(time_us / SECOND, UTC)


def plays(folder):
    """For each round, the size of each post's play."""
    outcomes = story.records(folder, "outcomes")
    return [{post: each["size"] for each in outcome["spreads"] for post in each["posts"]} for outcome in outcomes]


def from_a_file(oimp, tmp_path, events, *options, version=2):
    folder = story.init(oimp, tmp_path / "campaign", *options, roster=ROSTER)
    story.drop(folder, "dump.jsonl", dump([*events, post(T0 + 49 * HOUR, did(99))], version), age=60)
    oimp("run", folder, "--until-idle")
    return folder


def test_a_resynchronised_post_earns_no_fee(oimp, tmp_path, monkeypatch):
    for name, value in HASTE.items():
        monkeypatch.setattr(name, value)
    old, new = post(LONG_AGO, ROSTER[0], "#synthetic"), post(T0 + HOUR, ROSTER[1], "#synthetic")
    again = [old, repost(LONG_AGO + HOUR, did(10), old), new, fresh := repost(T0 + 2 * HOUR, did(11), new)]
    events = [new, fresh, *resync(T0 + 3 * HOUR, again), *resync(T0 + 30 * HOUR, again), post(T0 + 49 * HOUR, did(99))]
    with Jetstream(events, [2]) as server:
        options = "--source", server.url, "--seeds-per-round", 2, *TAG
        roster = f"id,fee\n{ROSTER[0]},100\n{ROSTER[1]},30\n"
        folder = story.paid_campaign(oimp, tmp_path / "c", "--round-length", "1d", *options, roster=roster)
        oimp("run", folder, "--until-idle")
    assert (plays(folder), story.reach_of(folder)) == ([{new.uri: 1}, {}], [1, 1])
    assert {each["post"]: (each["paid"], each["state"]) for each in oimp("posts", folder, "--json").json["posts"]} == {
        old.uri: (0, "published before the start"),
        new.uri: (30, "counted"),
    }


@pytest.mark.parametrize(("version", "collection"), [(1, "app.bsky.feed.repost"), (2, LIKE)])
def test_an_act_on_an_old_post_is_no_play_even_without_a_filter(oimp, tmp_path, version, collection):
    old, recent, unseen = (post(T0 + hours * HOUR, ROSTER[0]) for hours in (-5000, -1, 30))
    acts = [repost(T0 + 31 * HOUR, did(10), each, collection) for each in (old, recent, unseen)]
    folder = from_a_file(oimp, tmp_path, acts, "--count", "repost,like", version=version)
    assert plays(folder) == [{}, {unseen.uri: 1}]


def test_a_key_that_is_a_little_early_or_tells_no_time_leaves_the_post_in_its_round(oimp, tmp_path):
    events, expected = [], []
    for begin in (T0, T0 + 24 * HOUR):
        keys = [tid(begin - 90 * SECOND), tid(begin + 900 * HOUR), tid(begin // 1000), f"own-key-{begin}"]
        posts = [replace(post(begin + SECOND, ROSTER[0], "#synthetic"), rkey=key) for key in keys]
        posts.append(post(begin + 24 * HOUR - 60 * SECOND, ROSTER[0], "#synthetic"))  # nor does it move on
        events += [*posts, *(repost(begin + 24 * HOUR + 60 * SECOND, did(10), each) for each in posts[-1:])]
        events += [repost(begin + HOUR, did(11), each) for each in posts[:-1]]
        expected.append({each.uri for each in posts})
    folder = from_a_file(oimp, tmp_path, sorted(events, key=lambda event: event.time_us), *TAG)
    assert [set(each) for each in plays(folder)] == expected


@pytest.mark.parametrize("version", [1, 2])
def test_in_a_log_a_record_that_came_again_has_the_time_of_its_key(version):
    old, new = post(LONG_AGO + SECOND // 2, did(1)), post(T0 + SECOND // 2, did(1))
    again = resync(T0, [old, repost(LONG_AGO + HOUR + SECOND // 2, did(2), old)])
    backdated = replace(repost(T0 + HOUR, did(3), new), rkey=tid(LONG_AGO))  # which says nothing of the post
    read = Read(dump([*again, new, repost(T0 + HOUR, did(2), old), backdated], version))
    times = [(LONG_AGO, LONG_AGO), (LONG_AGO + HOUR, LONG_AGO), (new.time_us,) * 2, (T0 + HOUR, LONG_AGO)]
    assert [(row["time"], row["published"]) for row in read.rows] == [
        tuple(map(moment, each)) for each in [*times, (LONG_AGO, T0)]
    ]


def test_a_real_key():
    assert key_times(pa.array(["/3mptbyoeyc22k"])).tolist() == [1783175886240]


@given(st.lists(st.none() | st.integers(LONG_AGO, 2 * T0) | st.text("3kz1é/", max_size=16)), st.integers(0, 2))
def test_keys_of_any_kind(items, skipped):
    def slowly(text):
        key, digits = text.rpartition("/")[2], "234567abcdefghijklmnopqrstuvwxyz"
        if "/" not in text or len(key) != 13 or not set(key) <= set(digits):
            return MISSING
        time_ms = (sum(digits.index(each) << 5 * at for at, each in enumerate(key[::-1])) >> 10) // 1000
        return time_ms if time_ms >= datetime(2022, 1, 1, tzinfo=UTC).timestamp() * 1000 else MISSING

    texts = [f"at://a/b/{tid(each)}" if isinstance(each, int) else each for each in items]
    found = key_times(pa.array(texts, pa.string())[skipped:])
    assert found.tolist() == [slowly(text or "") for text in texts[skipped:]]
