"""Tables with a row for each tweet, and the guesses that must be right or not be made."""

import io
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from oimp_core import InputError
from oimp_core.logs.summary import alarms_of
from tests.synthetic import Read, jsonl
from tests.tweets import TWEETS, as_csv, expected, flattened, found


def records(columns):
    """`columns` is like "header=what header=what", where `what` is a key of the values below; _ stands for a space."""
    rows = []
    for number, tweet in enumerate(TWEETS, 1):
        either, values = tweet.original or tweet.quoted, {"n": number, "text": tweet.text, "rt": bool(tweet.original)}
        values["type"] = "retweeted" if tweet.original else "quoted" if tweet.quoted else None
        for start, one in (("", tweet), ("o.", tweet.original), ("e.", either), ("p.", tweet.original or tweet)):
            own = one and {"id": one.id, "user": one.user, "handle": one.handle, "time": one.iso}
            own = own and own | {"xid": f"x{one.id}", "xuser": f"x{one.user}", "epoch": int(one.time.timestamp())}
            values |= {
                start + key: own and own[key] for key in ("id", "user", "handle", "time", "xid", "xuser", "epoch")
            }
        values |= {f"r.{key}": values[key] if tweet.original else None for key in ("id", "user", "handle")}
        rows.append({header.replace("~", " "): values[what] for header, what in re.findall(r"(\S*)=(\S+)", columns)})
    return rows


BY_ID = {
    "rtweet": "user_id=xuser status_id=xid created_at=time screen_name=handle is_retweet=rt retweet_status_id=o.xid retweet_created_at=o.time retweet_user_id=o.xuser",
    "academictwitter": "=n tweet_id=id user_username=handle created_at=time author_id=user sourcetweet_type=type sourcetweet_id=e.id sourcetweet_author_id=e.user",
    "minet": "id=id timestamp_utc=epoch local_time=o.time user_screen_name=handle user_id=user retweeted_id=o.id retweeted_user=o.handle retweeted_user_id=o.user",
    "own script": "tweet_id=id user_id=user created_at=time retweeted_tweet_id=o.id retweeted_user_id=o.user",
    "words and spaces": "Tweet~ID=id Author~ID=user Date=time Original~Tweet~ID=o.id Original~Author~ID=o.user",
    "camel case": "tweetId=id userId=user createdAt=time retweetOfId=o.id",
    "the author of the original only by its own row": "id=id author_id=user time=time retweeted_id=o.id",
    "the row's author by id and by handle": "id=id author_id=user username=handle time=time retweeted_id=o.id",
    "the same, the other way round": "id=id user_id=user handle=handle time=time retweeted_id=o.id",
    "author and user": "tweet_id=id retweeted_tweet_id=o.id author_id=o.user user_id=user time=time",
    "a short prefix": "id=id user=user time=time rt_id=o.id rt_user_id=o.user",
    "a type beside a reference": "id=id author_id=user created_at=time referenced_tweets.type=type referenced_tweets.id=e.id",
    "row numbers headed id": "id=n tweet_id=id user_id=user time=time retweeted_id=o.id retweeted_user_id=o.user",
    "row numbers, and id again": "ID=n id=id user_id=user time=time retweeted_id=o.id retweeted_user_id=o.user",
    "the user's id headed id": "id=id Id=user user_id=user time=time retweeted_id=o.id retweeted_user_id=o.user",
    "names beside ids": "id=id user=handle user_id=user time=time retweeted_id=o.id retweeted_user=o.handle retweeted_user_id=o.user",
    "retweet_id is the retweet's own": "tweet_id=p.id author_id=p.user retweet_id=r.id retweet_user_id=r.user time=time",
    "the same, with a user": "tweet_id=p.id author_id=p.user retweet_id=r.id user_id=r.user time=time",
    "a user and a retweeter": "tweet_id=p.id user_id=p.user retweeter_id=r.user time=time",
}  # fmt: skip
BY_HANDLE = {
    "hydrator": "created_at=time id=id reweet_id=o.id retweet_screen_name=o.handle user_screen_name=handle",
    "hydrator with ids": "created_at=time id=id retweet_id=o.id retweet_screen_name=o.handle user_id=user user_screen_name=handle",
    "display names": "id=id user.name=text user.screen_name=handle date=time retweeted_status.id=o.id retweeted_status.user.name=text retweeted_status.user.screen_name=o.handle",
    "usernames": "id=id username=handle date=time retweeted_id=o.id retweeted_username=o.handle",
    "a bare header for a handle": "id=id screen_name=handle date=time retweeted_id=o.id retweeted_user=o.handle",
}  # fmt: skip


def as_parquet(rows):
    pq.write_table(pa.Table.from_struct_array(pa.array(rows)), file := io.BytesIO())
    return file.getvalue()


WRITERS = {
    "csv": as_csv,
    "r": lambda rows: as_csv(rows, "NA"),
    "json": lambda rows: jsonl(*rows),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("name", BY_ID | BY_HANDLE)
def test_each_tools_table_gives_the_same_posts_and_activations(name, writer):
    assert found(WRITERS[writer](records((BY_ID | BY_HANDLE)[name]))) == expected(by_handle=name in BY_HANDLE)


@pytest.mark.parametrize("joint", [".", "_", "/"])
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_flattened_tweets(version, joint):
    assert found(as_csv([flattened(getattr(tweet, version)(), joint) for tweet in TWEETS])) == expected()


def test_nested_parquet_and_json_that_leaves_empty_keys_out():
    assert found(as_parquet([tweet.v1() for tweet in TWEETS])) == expected()
    assert found(as_parquet([tweet.v2() for tweet in TWEETS])) == expected()
    sparse = [{key: value for key, value in row.items() if value} for row in records(BY_ID["own script"])]
    assert found(jsonl(*sparse)) == expected()


def test_rs_row_names_have_no_header():
    header, *lines = as_csv(records(BY_ID["own script"])).splitlines()
    assert found("\n".join([header, *(f'"{n}",{line}' for n, line in enumerate(lines, 1))])) == expected()


def test_ids_that_pandas_made_floats_give_way_to_their_text():
    rows = [flattened(tweet.v1()) for tweet in TWEETS]
    floats = [
        row | {"retweeted_status.id": float(row["retweeted_status.id"])} if "retweeted_status.id" in row else row
        for row in rows
    ]
    assert found(as_csv(floats)) == expected()


@pytest.mark.parametrize(
    ("content", "doubt", "columns"),
    [
        (
            "tweet_id,user_id,retweet_id\n5,7,6\n",
            "either of 'tweet_id' and 'retweet_id'",
            "id=tweet_id,post=retweet_id",
        ),
        ("tweet_id,user_id,retweeted_user_id\n5,7,8\n", "may be the id of the retweet itself", "post=tweet_id"),
        ("post,author_id,user_id\n5,7,1\n5,8,1\n", "either way round", "author=user_id,user=author_id"),
        ("tweet_id,author_id,retweet_user_id\n5,7,8\n", "either way round", "user=retweet_user_id"),
        ("id,author_id,referenced_tweet_id\n5,7,8\n", "quotes and replies", "post=referenced_tweet_id"),
    ],
)
def test_a_doubt_stops_the_reading_and_columns_settles_it(content, doubt, columns):
    with pytest.raises(InputError, match=f"input: .*{doubt}.*--columns"):
        Read(content)
    assert all(user for _, _, user in Read(content, columns=dict(re.findall(r"(\w+)=(\w+)", columns))).triples)


def test_any_headers_can_be_named_and_the_roles_are_told():
    content = as_csv(records("A=id B=user C=time D=o.id"))
    assert found(content, columns={"id": "A", "user": "B", "time": "C", "post": "D"}) == expected()
    [taken] = Read(as_csv(records(BY_ID["author and user"]))).summary.columns
    roles = {"post": "retweeted_tweet_id", "author": "author_id", "user": "user_id", "id": "tweet_id", "time": "time"}
    assert taken.roles == roles


@pytest.mark.parametrize(
    ("content", "alarm"),
    [
        (as_csv(records("id=id username=handle text=text")), "look like retweets"),
        (as_csv(records("tweet_id=id author_id=user username=handle text=text")), "look like retweets"),
        (as_csv(records("tweet_id=id author=handle user_id=user text=text")), "look like retweets"),
        (as_csv(records("id=id user_id=user text=text retweeted_id=type")).replace("retweeted\r", "\r").replace("quoted", ""), "look like retweets"),
        (jsonl(*({k: v for k, v in tweet.v1().items() if k != "retweeted_status"} for tweet in TWEETS)), "look like retweets"),
        (jsonl({"data": [{k: v for k, v in tweet.v2().items() if "referenced" not in k} for tweet in TWEETS]}), "look like retweets"),
        ("post,author,user,time\n1,2,3,soon\n1,2,4,later\n", "every record was rejected, the first because 'soon' is not a time"),
        (as_csv(records("id=id user_id=user text=text retweeted_id=o.id")), None),
    ],
    ids=range(8),
)  # fmt: skip
def test_a_file_that_cannot_be_right_raises_an_alarm(content, alarm):
    alarms = alarms_of(Read(content).receipts)
    assert [alarm in each.reason for each in alarms] == [True] * bool(alarm)
