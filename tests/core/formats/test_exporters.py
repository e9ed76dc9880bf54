"""Synthetic files with the headers and keys of common exporters."""

import json
from itertools import groupby

import pytest

from oimp_core import InputError
from tests.acts import make_acts, read_whole, true_shape
from tests.synthetic import Read, jsonl
from tests.tweets import as_csv, flattened

ACTS = make_acts()
BY_POST = [list(acts) for _, acts in groupby(ACTS, lambda act: act.post)]


def tiktok(act):
    return f"https://www.tiktok.com/@{act.author.handle}/video/{act.post}?lang=en"


def instagram(act):
    return f"https://www.instagram.com/p/Cx{act.post[-8:]}/"


def youtube_comment(act):
    channel = {"value": f"UC{act.user.id:x>22}"}
    snippet = {"channelId": f"UC{act.author.id:x>22}", "videoId": act.post[-11:], "textDisplay": "made up"}
    by = {"authorDisplayName": f"@{act.user.handle}", "authorChannelId": channel, "publishedAt": act.time}
    return {"kind": "youtube#comment", "id": act.id, "snippet": snippet | by}


def youtube_thread(acts):
    top = youtube_comment(acts[0])
    snippet = {key: top["snippet"][key] for key in ("channelId", "videoId")} | {"topLevelComment": top}
    replies = {"comments": list(map(youtube_comment, acts[1:]))}
    return {"kind": "youtube#commentThread", "id": acts[0].id, "snippet": snippet, "replies": replies}


def apify_comment(act):
    return {"id": act.id, "text": "made up", "ownerUsername": act.user.handle, "timestamp": act.time, "likesCount": 2}


def apify_post(act):
    return {
        "id": act.post,
        "type": "Image",
        "shortCode": instagram(act).split("/")[-2],
        "caption": "made up",
        "url": instagram(act),
        "commentsCount": 9,
        "ownerUsername": act.author.handle,
        "ownerId": act.author.id,
    }


COMMENTS = {
    "apify tiktok": [
        {
            "videoWebUrl": tiktok(a),
            "cid": a.id,
            "createTimeISO": a.time,
            "text": "made up",
            "diggCount": 1,
            "repliesToId": None,
            "uniqueId": a.user.handle,
            "uid": a.user.id,
        }
        for a in ACTS
    ],
    "bright data tiktok": [
        {
            "post_url": tiktok(a),
            "post_id": a.post,
            "date_created": a.time,
            "comment_text": "made up",
            "num_likes": 0,
            "comment_id": a.id,
            "commenter_user_name": a.user.handle,
            "commenter_id": a.user.id,
        }
        for a in ACTS
    ],
    "bright data instagram": [
        {
            "url": f"https://www.instagram.com/{a.author.handle}",
            "comment_user": "sy***n",
            "comment_user_url": f"https://www.instagram.com/{a.user.handle}",
            "comment_date": a.time,
            "comment": "made up",
            "post_url": instagram(a),
            "post_user": a.author.handle,
            "comment_id": a.id,
        }
        for a in ACTS
    ],
    "4cat tiktok": [
        {
            "id": a.id,
            "thread_id": a.post,
            "author": a.user.handle,
            "author_full": "A Fan",
            "body": "made up",
            "timestamp": a.time,
            "likes": 0,
            "post_id": a.post,
            "post_url": tiktok(a),
            "comment_url": tiktok(a),
        }
        for a in ACTS
    ],
    "a youtube scraper": [
        {
            "comment": "made up",
            "cid": a.id,
            "author": f"@{a.user.handle}",
            "videoId": a.post[-11:],
            "channel": f"https://www.youtube.com/@{a.author.handle}",
            "type": "comment",
            "date": "2 weeks ago",
        }
        for a in ACTS
    ],
    "youtube's api, one comment a row": [youtube_comment(a) for a in ACTS],
    "ids for both": [
        {
            "video_id": a.post,
            "channel_id": a.author.id,
            "comment_id": a.id,
            "author_id": a.user.id,
            "author": a.user.handle,
            "text": "made up",
            "published_at": a.time,
        }
        for a in ACTS
    ],
}
WHOLE_COMMENTS = {
    "youtube's api": [
        json.dumps({"kind": "youtube#commentThreadListResponse", "items": list(map(youtube_thread, BY_POST))}, indent=1)
    ],
    "apify instagram, beside its posts": [
        json.dumps([{"postUrl": instagram(a)} | apify_comment(a) for a in ACTS]),
        json.dumps([apify_post(acts[0]) for acts in BY_POST]),
    ],
    "apify instagram posts": [
        json.dumps([apify_post(acts[0]) | {"latestComments": list(map(apify_comment, acts))} for acts in BY_POST])
    ],
    "posts by id, and comments by handle": [
        jsonl(
            *(
                {
                    "id": acts[0].post,
                    "text": "made up",
                    "user": {"id": acts[0].author.id, "username": acts[0].author.handle},
                    "comments": [{"username": a.user.handle} for a in acts],
                }
                for acts in BY_POST
            )
        )
    ],
    "yt-dlp": [
        json.dumps(
            {
                "id": acts[0].post,
                "channel_id": acts[0].author.id,
                "uploader_id": acts[0].author.id,
                "timestamp": 1709251200,
                "comments": [
                    {
                        "id": a.id,
                        "parent": "root",
                        "text": "made up",
                        "author_id": a.user.id,
                        "author": f"@{a.user.handle}",
                        "timestamp": 1709251300,
                    }
                    for a in acts
                ],
            }
        )
        for acts in BY_POST
    ],
    "one post a file, named above the header": [
        f"Exported comments\nSource URL,{tiktok(acts[0])}\n\n"
        + as_csv(
            [
                {
                    "": n,
                    "Unique ID": a.user.handle,
                    "Name": "A Fan",
                    "Date": a.time,
                    "Likes": 0,
                    "Comment": "made up",
                    "Comment ID": a.id,
                }
                for n, a in enumerate(acts, 1)
            ]
        )
        for acts in BY_POST
    ],
}


@pytest.mark.parametrize(
    "write", [lambda rows: jsonl(*rows), lambda rows: as_csv(list(map(flattened, rows)))], ids=["json", "csv"]
)
@pytest.mark.parametrize("name", COMMENTS)
def test_a_table_of_comments(name, write):
    shape, found = read_whole(write(COMMENTS[name]))
    assert (shape, found.counted, found.rejected) == (true_shape(ACTS), ["comment"], 0)


@pytest.mark.parametrize("name", WHOLE_COMMENTS)
def test_comments_in_other_shapes(name):
    shape, found = read_whole(*WHOLE_COMMENTS[name])
    assert (shape, found.counted, found.rejected) == (true_shape(ACTS), ["comment"], 0)


def test_comments_that_name_no_author_are_refused():
    with pytest.raises(InputError, match="does not say who wrote the posts"):
        read_whole(WHOLE_COMMENTS["apify instagram, beside its posts"][0])


def scraped(id, account, time):
    return {
        "type": "tweet",
        "id": id,
        "text": "made up",
        "createdAt": time,
        "retweetCount": 1,
        "author": {"userName": account.handle, "id": account.id},
    }


def v1(id, account, time):
    return {
        "id": int(id),
        "id_str": id,
        "text": "made up",
        "created_at": time,
        "user": {"id_str": account.id, "screen_name": account.handle},
    }


def weibo(id, account, time):
    return {
        "user_id": int(account.id),
        "screen_name": account.handle,
        "id": int(id),
        "text": "made up",
        "created_at": time,
        "reposts_count": 1,
    }


def nested(post, key):
    originals = [post(acts[0].post, acts[0].author, acts[0].time) for acts in BY_POST]
    return originals + [post(a.id, a.user, a.time) | {key: post(a.post, a.author, a.time)} for a in ACTS]


def skeet(act):
    author = {"did": f"did:plc:{act.author.id}", "handle": "a.example"}
    return {
        "uri": f"at://{author['did']}/app.bsky.feed.post/{act.post}",
        "author": author,
        "record": {},
        "indexedAt": act.time,
    }


def status_link(id, account):
    return f"http://twitter.com/{account.handle}/statuses/{id}"


REPOSTS = {
    **{
        f"{post.__name__}, {key}": jsonl(*nested(post, key))
        for post in (scraped, v1, weibo)
        for key in ("retweet", "retweeted_tweet", "repost")
    },
    "a page": json.dumps({"tweets": nested(scraped, "retweeted_tweet"), "has_next_page": False}),
    "under data": json.dumps({"data": nested(scraped, "retweet")}),
    "with slashes": as_csv([flattened(each, "/") for each in nested(scraped, "retweet")]),
    "bluesky's feed": json.dumps(
        {
            "feed": [
                {"post": skeet(a), "reason": {"by": {"did": f"did:plc:{a.user.id}"}, "indexedAt": a.time}} for a in ACTS
            ]
            + [{"post": skeet(ACTS[0]), "reason": {"$type": "app.bsky.feed.defs#reasonPin"}}]
        }
    ),
    "bluesky's reposters": jsonl(
        *(
            {
                "uri": skeet(acts[0])["uri"],
                "cid": "bafy",
                "repostedBy": [{"did": f"did:plc:{a.user.id}", "handle": "b.example"} for a in acts],
            }
            for acts in BY_POST
        )
    ),
    "a listening tool": as_csv(
        [
            {
                "Date": a.time,
                "Url": status_link(a.id, a.user),
                "Author": a.user.handle,
                "Full Text": "made up",
                "X Repost of": status_link(a.post, a.author),
                "X Reposts": 0,
                "Engagement Type": "RETWEET",
            }
            for a in ACTS
        ]
    ),
    "links alone": as_csv([{"Post": status_link(a.post, a.author), "Reposted by": f"@{a.user.handle}"} for a in ACTS]),
}


@pytest.mark.parametrize("name", REPOSTS)
def test_reposts(name):
    shape, found = read_whole(REPOSTS[name])
    assert (shape, found.counted, found.rejected, found.posts) == (true_shape(ACTS), ["repost"], 0, len(BY_POST))


@pytest.mark.parametrize("post", [scraped, v1, weibo])
def test_a_post_under_an_unknown_key_is_asked_about_and_a_quote_stays_a_post(post):
    content = jsonl(*nested(post, "echo"))
    with pytest.raises(InputError, match="names another post") as refusal:
        read_whole(content)
    told = dict(pair.split("=") for pair in refusal.value.question.columns.split(","))
    assert read_whole(content, columns=told)[0] == true_shape(ACTS)
    for quotes in (
        Read(content, columns={role: told[role] for role in ("id", "user")}),
        Read(jsonl(*nested(post, "quoted_tweet"))),
    ):
        assert [user for _, _, user in quotes.triples] == [None] * (len(ACTS) + len(BY_POST))


@pytest.mark.parametrize(
    "header",
    [
        "Post id,Date,Post text,Post Link,Impressions,Likes,Reposts",
        "Post ID,Account username,Description,Permalink,Views,Reach,Comments",
        "Video title,Video link,Post time,Creator,Total likes,Total comments,Total shares",
        "tweet_id,user_id,text,created_at,retweet_count,like_count,reply_count",
        "Post,Influencer,Manager,Username,Views,Likes,Shares",
        "Post,Influencer,Day,Note,Views,Likes,Reposters",
    ],
)
def test_totals_are_refused(header):
    rows = [
        f"{9000 + n},a{n if 'Video' in header else n % 3},x{n % 2},u{n % 4},{90 * n},{7 * n},{n % 5}" for n in range(12)
    ]
    content = "\n".join(
        [header.replace("created_at", "lang").replace("Post time", "Topic").replace("Day", "Topic"), *rows]
    )
    with pytest.raises(InputError, match=r"counts for each post.*oimp collect"):
        read_whole(content)
