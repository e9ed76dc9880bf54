import random
from collections import defaultdict

import pyarrow as pa
import pytest

from oimp_core.formats.layouts import key_cache, keys
from oimp_core.formats.layouts.keys import keys_of, named
from oimp_core.formats.names import clean_id
from oimp_core.ids import key_of

SPELLINGS = [
    *("did:plc:{}", "did:plc:{}x", "at://did:plc:a/app.bsky.feed.post/{}", "user{}", "{}", "@Ann{}", "did:plc:{}\0"),
    *("https://x.com/ann/status/{}", "\u00e9{}", "1.{}e+18", "y" * 93 + "{}", "z" * 600 + "{}"),
]


@pytest.fixture
def hashed(monkeypatch):
    """The texts that were hashed in bulk. The caches are empty, and at work for any column."""
    texts, text_keys = [], keys.text_keys
    monkeypatch.setattr(keys, "_caches", defaultdict(key_cache.KeyCache))
    monkeypatch.setattr(keys, "MIN_ROWS", 0)
    monkeypatch.setattr(key_cache, "_IDLE_ROWS", 0)
    monkeypatch.setattr(keys, "text_keys", lambda some: texts.extend(some) or text_keys(some))
    return texts


def one_by_one(text, naming):
    try:
        id, handle = named(clean_id(text), naming)
    except ValueError as error:
        return str(error)
    return key_of(id), id if key_of(id) < 0 else None, handle


@pytest.mark.parametrize("seed", range(6))
def test_a_crowded_cache_changes_no_key(hashed, monkeypatch, seed):
    monkeypatch.setattr(key_cache, "_BYTES", 4000 * (1 + seed))
    rng = random.Random(seed)
    for _ in range(40):
        spellings, naming = rng.sample(SPELLINGS, rng.choice((1, 2, 6))), rng.choice(("post", "account", "exact"))
        texts = [
            rng.choice(spellings).format(int(2000 ** rng.random())) if rng.random() < 0.9 else None for _ in range(200)
        ]
        found = keys_of(pa.array(["left out", *texts], pa.string())[1:], naming)
        rows = zip(*(each.to_pylist() for each in found[:3]), strict=True)
        actual = [str(found.faults[at]) if at in found.faults else row for at, row in enumerate(rows)]
        assert actual == [one_by_one(text, naming) if text else (None, None, None) for text in texts]


@pytest.mark.parametrize("spelling", ["did:plc:{:024}", "u{:x}"])
def test_an_id_is_hashed_once_however_many_blocks_have_it(hashed, spelling):
    texts = [spelling.format(number) for number in range(300)]
    for block in (texts[::-1][:200], texts * 2, texts):
        assert keys_of(pa.array(block), "account", all_handles=None).keys.to_pylist() == list(map(key_of, block))
    assert len(hashed) <= 400  # a new id may be hashed for each of its rows in the block that brings it
