import json
from datetime import timedelta

import pytest

from oimp_core import InputError
from oimp_core.formats.options import LabelFilter
from tests.synthetic import START, Read, jsonl

WHEN, OLD_STYLE = "2024-03-01T00:00:00.000Z", "Fri Mar 01 00:00:00 +0000 2024"
NUMERIC = [("1", "10", None), ("1", "10", "20")]

GNIP = {"verb": "post", "id": "tag:x,2005:1", "actor": {"id": "id:x:10"}, "postedTime": WHEN, "body": "#Tag"}
SCRAPED = {
    "id": 1,
    "id_str": "1",
    "user": {"id": 10, "id_str": "10"},
    "date": WHEN,
    "hashtags": ["Tag"],
    "retweetedTweet": None,
}
GRAPHQL = {"rest_id": "1", "legacy": {"user_id_str": "10", "created_at": OLD_STYLE, "full_text": "#Tag"}}
GRAPHQL_RETWEET = {
    "rest_id": "2",
    "legacy": {"user_id_str": "20", "created_at": OLD_STYLE, "retweeted_status_result": {"result": {"tweet": GRAPHQL}}},
}
TOOT = {
    "id": "9",
    "uri": "https://a.example/1",
    "account": {"url": "https://a.example/@a"},
    "created_at": WHEN,
    "content": "#<span>Tag</span>",
}
SKEET = "at://did:plc:a/app.bsky.feed.post/1"


def commit(did, collection, record, operation="create"):
    body = {"operation": operation, "collection": f"app.bsky.feed.{collection}", "rkey": "1", "record": record}
    return {"did": did, "time_us": int(START.timestamp()) * 10**6, "kind": "commit", "commit": body}


SAMPLES = {
    "gnip-activity-streams": (jsonl(GNIP, GNIP | {"verb": "share", "actor": {"id": "id:x:20"}, "object": GNIP}), NUMERIC),
    "snscrape": (jsonl(SCRAPED, SCRAPED | {"id": 2, "user": {"id": 20}, "retweetedTweet": SCRAPED}), NUMERIC),
    "x-graphql": (jsonl({"item_id": "1", "data": GRAPHQL}, {"data": {"a": {"instructions": [{"b": GRAPHQL_RETWEET}]}}}), NUMERIC),
    "mastodon": (
        json.dumps([TOOT, TOOT | {"account": {"url": "https://b.example/@b"}, "reblog": TOOT}]),
        [(TOOT["uri"], "https://a.example/@a", user) for user in (None, "https://b.example/@b")],
    ),
    "bluesky-jetstream": (
        jsonl(
            commit("did:plc:a", "post", {"text": "#Tag"}),
            commit("did:plc:b", "repost", {"subject": {"uri": SKEET}}),
            commit("did:plc:c", "like", {"subject": {"uri": SKEET}}),
            commit("did:plc:c", "repost", None, "delete"),
        ),
        [(SKEET, "did:plc:a", None), (SKEET, "did:plc:a", "did:plc:b")],
    ),
    "twarc-csv": (
        f'id,author_id,referenced_tweets.retweeted.id,retweeted_user_id,created_at,text\n1,10,,,{WHEN},"two\nlines #Tag"\n2,20,1,10,{WHEN},x\n',
        NUMERIC,
    ),
    "twarc-csv of 2021": (
        f'id,author_id,type,referenced_tweets,created_at,text\n1,10,retweeted,,{WHEN},#Tag\n2,20,,"[{{""type"": ""retweeted"", ""id"": ""1""}}]",{WHEN},x\n',
        [("1", "10", None), ("1", None, "20")],
    ),
    "twarc1-csv": (
        f"id,user_id,tweet_type,retweet_or_quote_id,retweet_or_quote_user_id,created_at,hashtags\n1,10,quote,5,50,{OLD_STYLE},a Tag\n2,20,retweet,1,10,{OLD_STYLE},\n",
        NUMERIC,
    ),
    "information-operations": (
        "tweetid,userid,is_retweet,retweet_tweetid,retweet_userid,tweet_time,hashtags\n1,10,false,,,2024-03-01 00:00,\"[a, Tag]\"\n2,12e45f=,true,1,10,2024-03-01 00:00,[]\n",
        [("1", "10", None), ("1", "10", "12e45f=")],
    ),
    "table": (jsonl({"Post": 1, "author": 10, "time": WHEN, "text": "#Tag"}, {"post": "1", "author": 10, "retweeter": 20, "time": WHEN}), NUMERIC),
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_its_post_and_its_retweet(name):
    content, triples = SAMPLES[name]
    read = Read(content, labels=LabelFilter(hashtags=("tag",)))
    assert (list(read.summary.formats), read.triples, read.rejects) == ([name.split()[0]], triples, [])
    assert (read.times, read.rows[0]["match"]) == ([START] * 2, True)
    assert not any(row["match"] for row in Read(content, labels=LabelFilter(hashtags=("other",))).rows)


def test_json_formats_may_share_a_file():
    lines = [sample for sample in SAMPLES.values() if isinstance(sample[0], bytes)]
    assert Read(b"".join(content for content, _ in lines)).triples == [each for _, triples in lines for each in triples]


def test_higgs_cascades_are_an_authors_hours_and_we_say_so():
    read = Read("1 2 1709251200 RT\n3 2 1709254799 RT\n3 2 1709254800 RT\n4 2 1709251200 MT\n5 2 soon RT\n")
    assert read.triples == [("2@474792", "2", "1"), ("2@474792", "2", "3"), ("2@474793", "2", "3")]
    assert (read.times[2], [line for line, _ in read.rejects]) == (START + timedelta(hours=1), [5])
    assert "no post ids" in read.summary.notes[0].reason


def test_cascade_lists_and_when_they_could_be_a_table():
    assert Read("7\t1\t2\n8\n").triples == [
        ("input:1", "7", None),
        ("input:1", "7", "1"),
        ("input:1", "7", "2"),
        ("input:2", "8", None),
    ]
    with pytest.raises(InputError, match="--cascade-lists"):
        Read("7\t1\t2\n8\t1\t3\n")
    assert len(Read("7\t1\t2\n8\t1\t3\n", cascade_lists=True).triples) == 6


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("id,time,from_user_name,text\n1,2,a,RT @b: x\n", "leave the retweeted post's id out"),
        ("id,thread_id,timestamp,body,author,author_id\n1,1,2,x,a,5\n", "leave the retweeted post's id out"),
        (jsonl({"data": [{"id": "1", "name": "a", "username": "a"}]}), "user profiles"),
        (jsonl({"id": "1", "name": "a", "username": "a", "created_at": WHEN}), "user profiles"),
        (jsonl({"id": 1, "screen_name": "a", "followers_count": 1, "created_at": OLD_STYLE}), "user profiles"),
        (
            jsonl(
                {
                    "data": [{"id": "1", "name": "a", "username": "a"}],
                    "includes": {"tweets": [{"id": "2", "author_id": "1"}]},
                }
            ),
            "user profiles",
        ),
        (jsonl({"data": [{"start": WHEN, "tweet_count": 5}]}), "counts of tweets"),
    ],
)
def test_valid_files_that_cannot_carry_a_campaign_say_why(content, why):
    read = Read(content)
    assert (read.rows, read.rejects) == ([], [])
    assert why in read.summary.notes[0].reason
