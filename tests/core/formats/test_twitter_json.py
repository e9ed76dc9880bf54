import json
from datetime import timedelta

import pytest

from oimp_core import InputError
from oimp_core.formats.options import LabelFilter
from oimp_core.logs.activations import resolve
from tests.synthetic import BIG, START, Read, jsonl, tweet

POST = tweet(BIG + 1, 7, hashtags=["Launch"], links=["https://www.example.com/shop/hat?x=1"])
RETWEET = tweet(BIG + 2, BIG + 9, 1, POST)
TRIPLES = [(str(BIG + 1), "7", None), (str(BIG + 1), "7", str(BIG + 9))]


def v2(post, author, retweeted=None, **more):
    links = {"referenced_tweets": [{"type": "retweeted", "id": retweeted}]} if retweeted else {}
    return {"id": post, "author_id": author, "text": "words", "created_at": "2024-03-01T01:00:00.000Z"} | links | more


def test_v1_posts_retweets_and_notices():
    read = Read(jsonl(POST, {"delete": {"status": {"id": 1}}}, {"limit": {"track": 5}}, RETWEET) + b"\r\n")
    assert read.triples == TRIPLES
    assert read.times == [START, START + timedelta(hours=1)]
    assert [(row["published"], row["handle"]) for row in read.rows] == [(START, "h7")] * 2
    assert (read.summary.notices, read.rejects) == (2, [])


def test_the_short_cut_for_v1_gives_what_the_general_reader_gives():
    assert Read(jsonl(POST, RETWEET)).rows == Read(json.dumps([POST, RETWEET])).rows


def test_id_str_wins_and_quotes_and_typed_retweets_are_posts():
    quote = tweet(5, 6) | {"id": 5.0e18, "quoted_status": POST, "text": "RT @h7 words"}
    assert Read(jsonl(quote, tweet(8, 9, 1, quote) | {"quoted_status": POST})).triples == [
        ("5", "6", None),
        ("5", "6", "9"),
    ]


def test_v2_pages_stream_lines_and_flattened_tweets():
    page = {"data": [v2("2", "20", "1"), v2("3", "30", "404"), v2("4", "40")], "includes": {"tweets": [v2("1", "10")]}}
    flat = v2("6", "60", referenced_tweets=[{"type": "quoted", "id": "4"}, {"type": "retweeted", **v2("1", "10")}])
    read = Read(jsonl(page, {"data": v2("5", "50")}, flat, {"meta": {"result_count": 0}}))
    assert read.triples == [
        ("1", "10", "20"),
        ("404", None, "30"),
        ("4", "40", None),
        ("5", "50", None),
        ("1", "10", "60"),
    ]
    assert read.rejects == []


def test_an_included_original_is_a_record_of_its_post():
    original = v2("1", "10", created_at="2024-03-01T00:00:00.000Z")
    read = Read(jsonl({"data": [v2("2", "20", "1")], "includes": {"tweets": [original]}}))
    assert resolve(read.events).posts["time"].to_pylist() == [START]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps([POST, RETWEET]),
        json.dumps([POST, RETWEET], indent=2),
        json.dumps(POST, indent=1) + json.dumps(RETWEET, indent=1),
        json.dumps(POST) + json.dumps(RETWEET),
        b"\xef\xbb\xbf" + jsonl(POST, RETWEET).replace(b"\n", b"\r\n\r\n"),
        jsonl(POST, RETWEET).decode().encode("utf-16"),
        jsonl(POST, RETWEET).decode().encode("utf-16-be"),
        jsonl(POST, RETWEET).replace(b"synthetic", b"\\ud83d"),
        jsonl(POST, RETWEET).replace(b"synthetic", b"caf\xe9"),
        jsonl(POST | {"score": float("nan")}, RETWEET).rstrip(),
    ],
    ids=range(10),
)
@pytest.mark.parametrize("chunk", [7, 1 << 20])
def test_other_spellings_of_the_same_records(content, chunk):
    read = Read(content, chunk)
    assert (read.triples, read.rejects, read.summary.damage) == (TRIPLES, [], [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (jsonl(RETWEET)[:90] + b"\n", "not valid JSON"),
        (b'{"weather": "fine"}\n', "no post of a known format"),
        (jsonl(RETWEET | {"retweeted_status": "yes"}), "wrong type"),
        (jsonl(RETWEET | {"created_at": "soon"}), "'soon' is not a time"),
        (jsonl(RETWEET | {"created_at": "1.71041E+12"}), "is not a time"),
        (jsonl({"id": 1.2e18, "text": "", "user": {"id": 1}}), "last digits are lost"),
        (jsonl({"data": [{"id": "1", "text": ""}]}), "expansions=author_id"),
        (b'{"a":' + b"[" * 100_000 + b"\n", "nested deeper"),
    ],
    ids=range(8),
)
def test_a_bad_line_is_rejected_with_its_number_and_cause(line, cause):
    read = Read(jsonl(POST) + line + jsonl(RETWEET))
    [(number, reason)] = read.rejects
    assert (read.triples, number) == (TRIPLES, 2)
    assert cause in reason


def test_a_bad_record_in_a_pretty_array_costs_only_itself():
    text = json.dumps([POST, tweet(3, 4), RETWEET], indent=2).replace('"id": 3,', '"id": 3 oops')
    read = Read(text)
    assert (read.triples, len(read.rejects)) == (TRIPLES, 1)
    assert text.splitlines()[read.rejects[0][0] - 1] == "  {"


def test_a_cut_array_gives_what_is_whole():
    read = Read(json.dumps([POST, RETWEET, POST])[:-40])
    assert (read.triples, read.summary.damaged_files) == (TRIPLES, 1)


@pytest.mark.parametrize(
    ("content", "cause"), [("", "empty"), (" \n", "empty"), ('{"a": 1}', "no record of a known"), ("hello", "unknown")]
)
def test_files_that_are_no_logs(content, cause):
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        Read(content)


@pytest.mark.parametrize(
    ("wanted", "matches"),
    [
        (LabelFilter(hashtags=("#LAUNCH",)), True),
        (LabelFilter(hashtags=("Laun",)), False),
        (LabelFilter(links=("example.com/shop",)), True),
        (LabelFilter(links=("example.com/sh", "example.co")), False),
    ],
)
def test_a_retweet_matches_by_its_originals_labels(wanted, matches):
    assert [row["match"] for row in Read(jsonl(POST, RETWEET), labels=wanted).rows] == [matches] * 2


@pytest.mark.parametrize("time", [1710406800123000.0, 1710406800123e6, "1.710406800123E+12", "1,710406800123E+09"])
def test_an_epoch_time_may_be_a_float(time):
    assert Read(jsonl(RETWEET | {"created_at": time})).events["time"].cast("int64").to_pylist() == [1710406800123]
