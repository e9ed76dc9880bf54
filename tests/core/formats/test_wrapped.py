"""Records as databases, queues, scripts and today's services hand them over."""

import base64
import json
import pprint
import re

import pytest

from oimp_core.formats.options import LabelFilter
from tests.core.formats.test_formats import SKEET, TOOT, commit
from tests.synthetic import START, Read, jsonl
from tests.tweets import TWEETS, as_csv, expected, found

V1 = [tweet.v1() for tweet in TWEETS]


def mongo(value, key=""):
    if isinstance(value, dict):
        return {name: mongo(item, name) for name, item in value.items() if name != "id_str"}
    if key == "created_at":
        [tweet] = (each for each in TWEETS if each.v1()["created_at"] == value)
        return {"$date": tweet.iso if tweet.id % 2 else {"$numberLong": str(int(tweet.time.timestamp()) * 1000)}}
    return {"$numberLong": str(value)} if key == "id" else value


def dynamo(value):
    if isinstance(value, dict):
        return {"M": {key: dynamo(item) for key, item in value.items()}}
    return {"S": value} if isinstance(value, str) else {"N": str(value)} if value else {"NULL": True}


def page(word):
    includes = {f"{word}s": [tweet.v2(word) for tweet in TWEETS if not tweet.original]}
    return {"data": [tweet.v2(word) for tweet in TWEETS], "includes": includes}


WRAPPED = {
    "search": jsonl({"statuses": V1, "search_metadata": {"count": 9}}, {"statuses": [], "search_metadata": {}}),
    "premium search": json.dumps({"results": V1, "next": "abc"}, indent=1),
    "mongo": jsonl(*({"_id": {"$oid": "ab"}} | mongo(each) for each in V1)),
    "mongo shell": re.sub(r'\{"\$numberLong": ("\d+")\}', r"NumberLong(\1)", jsonl(*map(mongo, V1)).decode()),
    "elasticsearch": jsonl({"took": 1, "hits": {"hits": [{"_id": "1", "_source": each} for each in V1]}}),
    "kafka": jsonl(*({"topic": "t", "offset": 1, "key": None, "payload": json.dumps(each)} for each in V1)),
    "pubsub": jsonl(*({"message": {"data": base64.b64encode(json.dumps(each).encode()).decode()}} for each in V1)),
    "dynamodb": jsonl(*({"Item": dynamo(each)["M"]} for each in V1)),
    "under data": jsonl(*({"id": 1, "data": each} for each in V1)),
    "under event": jsonl(*({"event": each} for each in V1), {"event": {"delete": {}}}),
    "an envelope like a post": jsonl(*({"id": 1, "user_id": 2, "created_at": "2024-01-01", "raw": each} for each in V1)),
    "a page in an envelope": jsonl({"fetched": 1, "response": page("tweet")}),
    "twice": jsonl(*map(json.dumps, V1)),
    "twice, in an array": json.dumps([json.dumps(each) for each in V1], indent=1),
    "twice, as a whole": json.dumps(json.dumps(V1)),
    "python": "\n".join(map(str, V1)),
    "python 2": re.sub(r"(\d{19}),", r"\1L,", "\n".join(map(str, V1))).replace("{'", "{u'"),
    "python list": str(V1),
    "python bytes": "\n".join(str(json.dumps(each).encode()) for each in V1),
    "pprint": "\n".join(map(pprint.pformat, V1)),
    "pymongo": "\n".join(str(each).replace("{", "{'_id': ObjectId('ab'), 'at': datetime.datetime(2024, 1, 1), ", 1) for each in V1),
    "a cell of a table": as_csv([{"id": 1, "json": json.dumps(each)} for each in V1]),
    "pandas, not flattened": as_csv(V1),
    "after a key": "".join(f"key\t{json.dumps(each)}\n" for each in V1),
    "x's new names": json.dumps(page("post")),
    "usernames": jsonl(*({"data": tweet.v2() | {"username": tweet.handle}} for tweet in TWEETS)),
}  # fmt: skip


@pytest.mark.parametrize("name", WRAPPED)
def test_a_wrapping_changes_nothing(name):
    assert found(WRAPPED[name]) == expected()


def test_python_is_never_run(tmp_path):
    trap = f"{{'id_str': '1', 'user': {{'id_str': open({str(tmp_path / 'ran')!r}, 'w')}}}}"
    read = Read(f"{V1[0]}\n{trap}\n{V1[1]}\n")
    assert (len(read.triples), [line for line, _ in read.rejects], list(tmp_path.iterdir())) == (2, [2], [])


def test_an_unknown_record_is_not_taken_for_the_tweet_that_it_quotes():
    assert len(Read(jsonl(V1[0], {"who": 1, "retweeted_status": V1[0]})).rejects) == 1


def test_originals_in_another_file():
    retweets, originals = ([tweet.v2() for tweet in TWEETS if bool(tweet.original) == each] for each in (True, False))
    users = json.dumps({"users": [{"id": "101", "name": "a", "username": "a"}], "tweets": originals})
    posts, activations = found(json.dumps(retweets), users)
    assert (len(posts), activations) == (3, expected()[1])
    assert posts < expected()[0]


def frame(event, payload):
    return {"stream": ["user"], "event": event, "payload": payload if isinstance(payload, str) else json.dumps(payload)}


@pytest.mark.parametrize("as_events", [False, True])
def test_mastodons_streams(as_events):
    boost = {"id": "1", "type": "reblog", "account": {"url": "https://b.example/@b"}, "status": TOOT}
    frames = [frame("update", TOOT), frame("delete", "55"), frame("notification", boost)]
    frames += [frame("notification", boost | {"type": "favourite"}), frame("status.update", TOOT)]
    events = ":)\n" + "".join(f"event: {each['event']}\ndata: {each['payload']}\n\n:thump\n" for each in frames)
    read = Read(events if as_events else jsonl(*frames))
    assert [user for _, _, user in read.triples] == [None, "https://b.example/@b", None]
    assert (read.summary.notices, read.rejects) == (2, [])


def test_jetstream_2_and_a_link_card_beside_a_quote():
    def second(event):
        fields = {
            "$type": "network.bsky.jetstream.subscribeEvents#commit",
            "did": event["did"],
            "time": START.isoformat(),
        }
        return {"$type": "message", "payload": fields | event["commit"]}

    embed = {"record": {"record": {"uri": SKEET}}, "media": {"external": {"uri": "https://shop.example/hat"}}}
    events = [commit("did:plc:a", "post", {"embed": embed}), commit("did:plc:b", "repost", {"subject": {"uri": SKEET}})]
    info = {"$type": "message", "payload": {"$type": "network.bsky.jetstream.subscribeEvents#info", "name": "x"}}
    labels = LabelFilter(links=("shop.example",))
    read = Read(jsonl(*map(second, events), info), labels=labels)
    assert (read.rows, read.summary.notices) == (Read(jsonl(*events), labels=labels).rows, 1)
    assert (read.rows[0]["match"], read.times) == (True, [START] * 2)


def test_a_long_posts_hashtags():
    post = TWEETS[0].v2("post") | {"note_post": {"text": "a long text #Launch"}}
    assert Read(jsonl(post), labels=LabelFilter(("launch",))).rows[0]["match"]


@pytest.mark.parametrize("layout", ["v2", "csv", "v1"])
def test_the_versions_of_an_edited_post_are_one_post(layout):
    first, history = TWEETS[0], [str(TWEETS[0].id), "77"]
    version = "v1" if layout == "v1" else "v2"
    tweets = json.loads(json.dumps([getattr(tweet, version)() for tweet in TWEETS]))
    edit = (
        {"id_str": "77", "edit_history": {"edit_tweet_ids": history}}
        if layout == "v1"
        else {"id": "77", "edit_history_tweet_ids": history}
    )
    tweets[2] = json.loads(json.dumps(tweets[2]).replace(str(first.id), "77"))
    tweets.append(tweets[0] | edit)
    assert found(as_csv(tweets) if layout == "csv" else jsonl(*tweets)) == expected()
