import json
from collections import Counter

import numpy as np
import pytest

from oimp_core import InputError
from oimp_core.simulation import synth


def test_a_dump_is_a_function_of_its_seed(tmp_path):
    def dump(name, seed):
        return [
            path.read_bytes()
            for path in synth.write_dump(tmp_path / name, tweets=500, seed=seed, parts=2, compress=True)
        ]

    assert dump("a", 1) == dump("b", 1) != dump("c", 2)
    assert json.loads((tmp_path / "a" / synth.LABEL).read_text())["synthetic"]


def test_a_dump_looks_like_a_real_one():
    lines = list(synth.lines(20_000, 100, seed=0))
    records = [json.loads(line) for line in lines]
    tweets = [record for record in records if "delete" not in record]
    sizes = Counter(tweet["retweeted_status"]["id"] for tweet in tweets if "retweeted_status" in tweet)
    posts = {tweet["id"] for tweet in tweets if "retweeted_status" not in tweet}
    assert len(lines) == 20_000 > len(set(lines))
    assert 2500 < np.mean([len(line) for line in lines]) < 5000
    assert len(tweets) < len(records)
    assert set(sizes) < posts
    assert max(sizes.values()) > 20 * np.median(list(sizes.values()))
    assert [tweet["timestamp_ms"] for tweet in tweets] == sorted(tweet["timestamp_ms"] for tweet in tweets)


def test_audiences_overlap_and_chances_are_small():
    audiences = synth.make_audiences(np.random.default_rng(0), 2000, 300_000)
    users = np.concatenate([audience.users for audience in audiences])
    assert len(np.unique(users)) < 0.7 * len(users)
    assert 0.035 < np.quantile(np.concatenate([audience.chances for audience in audiences]), 0.9) < 0.055


def test_someone_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    with pytest.raises(InputError, match="did not write it"):
        synth.write_dump(tmp_path, tweets=10)
