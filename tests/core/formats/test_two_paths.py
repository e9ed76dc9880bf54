"""The fast ways of reading give what the careful ones give: the same events, and the same rejects on the same lines."""

import io
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oimp_core import InputError
from oimp_core.formats import times
from oimp_core.formats.layouts import from_json, keys
from oimp_core.formats.layouts.keys import keys_of, named
from oimp_core.formats.names import clean_id
from oimp_core.formats.options import LabelFilter, ReadOptions
from oimp_core.formats.reader import Piece, read_piece
from oimp_core.formats.records import blocks
from oimp_core.ids import key_of
from tests.core.formats.test_damage import read_in_spans, swapped
from tests.core.formats.test_formats import SKEET, commit
from tests.core.formats.test_wrapped import page
from tests.synthetic import Read, jsonl
from tests.tweets import TWEETS


def told(read):
    return read.events.to_pylist(), read.rejects, read.summary


def messy_table(rng, rows):
    """Each seed has its own mix of troubles, so that some blocks are clean."""
    delimiter, ending = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])
    header = delimiter.join(["post", "author", "user", "time", "text"])
    texts = [
        '"a, b; c"',
        '"say ""hi"""',
        '""',
        '"two\nlines"',
        '"\n1,2,3,,x\n4;5;6;;y\n"',
        '"ends,"',
        "zoë",
        " padded ",
    ]
    texts += ['5" nail', '"never closed', '"a"b', ' "spaced"', "\ufeff", "a\rb", "\0"]
    lines = ["", " ", delimiter * 4, header, header.upper(), "1", delimiter.join("123") + delimiter * 3, "\x1a"]
    ids = ["007", "-5", "NA", " 12 ", "@Ana", "did:plc:abc", "1.0", "Total", "9223372036854775808", "", "zoë", '"12"']
    texts, lines, ids = (rng.sample(each, rng.randrange(4)) for each in (texts, lines, ids))

    def now_and_then(odd, usual, share=0.03):
        return rng.choice(odd) if odd and rng.random() < share else usual

    def row():
        post = rng.randrange(1, 50)
        cells = [now_and_then(ids, str(each)) for each in (post, 1 + post % 7, rng.randrange(1, 50))]
        time = now_and_then(["soon", "", "45365.5", "2024-03-14 09:00"], "2024-03-14T09:00:00Z", 0.01)
        return now_and_then(lines, delimiter.join([*cells, time, now_and_then(texts, "words", 0.1)]))

    content = ending.join([header, *(row() for _ in range(rows)), ""]).encode()
    return content.replace("ë".encode(), b"\xeb") if rng.random() < 0.1 else content, delimiter


@pytest.mark.parametrize("seed", range(150))
@pytest.mark.slow
def test_tables(seed, monkeypatch, tmp_path):
    rng = random.Random(seed)
    content, delimiter = messy_table(rng, 400)
    with monkeypatch.context() as careful:
        careful.setattr(blocks.Splitter, "split", blocks.Splitter.carefully)
        expected = Read(content, handles=True)
    monkeypatch.setattr(blocks, "_CAREFUL_BYTES", 200)
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 60)
    assert told(Read(content, chunk=500, handles=True)) == told(expected)
    cuts = [blocks.row_start(content, rng.randrange(500, len(content)), delimiter, from_a_start=True) for _ in range(3)]
    (tmp_path / "file").write_bytes(content)
    assert read_in_spans(tmp_path / "file", filter(None, cuts), handles=True) == (expected.rows, expected.rejects)


def test_clean_rows_never_go_the_careful_way(monkeypatch):
    monkeypatch.setattr(blocks.Splitter, "carefully", None)
    monkeypatch.setattr(keys, "clean_id", None)
    monkeypatch.setattr(times, "_parse_one", None)
    row = f'{SKEET},did:plc:a,@Ana_1,2024-03-14T09:00:00.123Z,"a ""b"",\r\nc"\r\n7,8,9,,\r\n'
    assert len(Read("post,author,user,time,text\r\n" + row * 5).rows) == 10


def test_a_split_from_the_middle_of_a_file_is_not_fooled_by_rows_inside_a_cell():
    row = b'1,2,3,"' + b"4,5,6,x\n" * 600 + b'the end"\n'
    for near in range(3 * len(row), 6 * len(row), 997):
        start = blocks.row_start((row * 6)[100:], near, ",", from_a_start=False)
        assert (100 + start) % len(row) == 0


def test_an_error_in_a_later_span_has_its_true_line(tmp_path, monkeypatch):
    content = b"post,author,user\n" + b"1,2,3\n" * 100 + b"1.2E+18,2,3\n"
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match="line 102"):
        list(read_piece(Piece(bytes(tmp_path / "file"), "f", 0, span=(len(content) - 24, len(content))), ReadOptions()))


def test_parquet_in_spans(tmp_path):
    table = pa.table({"post": [None if n == 70 else n for n in range(100)], "author": [1] * 100, "user": range(100)})
    pq.write_table(table, file := io.BytesIO(), row_group_size=7)
    (tmp_path / "file").write_bytes(content := file.getvalue())
    whole = Read(content)
    assert read_in_spans(tmp_path / "file", range(0, len(content), 1000)) == (whole.rows, whole.rejects)
    assert [line for line, _ in whole.rejects] == [71]


EDITED = TWEETS[0].v2() | {"edit_history_tweet_ids": ["5", "6"], "entities": {"hashtags": [{"tag": "a"}]}}
SKEETS = [
    commit("did:plc:a", "post", {"text": "#a"}),
    commit("did:plc:b", "repost", {"subject": {"uri": SKEET}}),
    commit("did:plc:b", "follow", {"subject": "did:plc:a"}),
    {"did": "did:plc:a", "kind": "identity"},
]
KINDS = {
    "v1": [*(tweet.v1() for tweet in TWEETS), {"delete": {}}, TWEETS[0].v1() | {"text": "#a"}],
    "v2": [*(tweet.v2() for tweet in TWEETS), EDITED, {"id": "1", "author_id": "2", "retweeted_id": "3"}],
    "pages": [page("tweet"), page("post"), {"data": EDITED, "includes": {"users": [{"id": "101", "username": "A"}]}}],
    "jetstream": SKEETS,
    "jetstream 2": [
        {
            "payload": {"$type": "network.bsky.jetstream.subscribeEvents#commit", "did": each["did"], "time": 10**9}
            | each["commit"]
        }
        for each in SKEETS[:3]
    ],
}


@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
@settings(max_examples=50)
@given(data=st.data(), labels=st.sampled_from([LabelFilter(), LabelFilter(("a",))]))
@pytest.mark.slow
def test_json(kind, data, labels):
    records = KINDS.get(kind) or [record for each in KINDS.values() for record in each]
    drawn = data.draw(st.lists(st.sampled_from(records), min_size=1, max_size=8))
    content = jsonl(records[0], *(swapped(each, data.draw) if data.draw(st.booleans()) else each for each in drawn))
    content = content.replace(b"}\n", b"}\n\n{cut\n", data.draw(st.integers(0, 1))).replace(str(10**400).encode(), b"7")

    def read():
        try:
            return told(Read(content, labels=labels))
        except InputError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as careful:
        careful.setattr(from_json, "decoder", lambda *_, **__: lambda line: b"\xff".decode())
        expected = read()
    assert read() == expected


@pytest.mark.parametrize("kind", KINDS)
def test_usual_json_is_decoded_whole_only_at_first(kind, monkeypatch):
    lines = []
    monkeypatch.setattr(from_json, "values_in_line", lambda line: lines.append(line) or [json.loads(line)])
    assert Read(jsonl(*KINDS[kind][:2] * 3)).rows
    assert len(lines) == (2 if kind in ("v1", "v2") else 1)  # up to the first retweet


WORDS = "inf total at:// did:plc: /app.bsky.feed.post/ /post/ x.com/ /status/ https:// bsky.app/profile/"
pieces = st.sampled_from([*"0179aAeEtZ_.,:/@+-= '\"#é", *WORDS.split(), "922337203685477580"])


@settings(max_examples=400)
@given(st.lists(st.lists(pieces, min_size=1, max_size=6).map("".join), min_size=1, max_size=8))
def test_ids(texts):
    for naming in ("exact", "post", "account", "handle"):
        found = keys_of(pa.array(texts), naming)
        for row, text in enumerate(texts):
            try:
                meant, handle = (text, None) if key_of(text) >= 0 else named(clean_id(text), naming)
            except ValueError:
                assert row in found.faults
                continue
            assert (
                found.keys[row].as_py(),
                found.texts[row].as_py(),
                found.handles[row].as_py(),
                row in found.faults,
            ) == (key_of(meant), meant if key_of(meant) < 0 else None, handle, False)


SPELT = [
    "2024-03-14T09:00:00Z",
    "2024-03-14T09:00:00.123456+02:00",
    "2024-03-14 09:00",
    "1710406800",
    "1710406800123456",
]
SPELT += ["1710406800123", "Thu Mar 14 09:00:00 +0000 2024", "2024-02-30T09:00:00Z", "45365.5", "20240314", "soon"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(SPELT), min_size=1, max_size=4, unique=True))
def test_times(texts):
    assert times.parse_times(pa.array(texts), None) == times._parse_each(pa.array(texts), None, None)
