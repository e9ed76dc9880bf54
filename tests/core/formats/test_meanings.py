"""Each reading is right, or a refusal."""

import io
import json
import random
import re

import fastavro
import pytest

from oimp_core import InputError
from oimp_core.formats.kinds import CODES
from oimp_core.formats.names import account_named, post_named
from tests.acts import make_acts, read_whole, true_shape
from tests.core.formats.test_formats import SKEET, commit
from tests.core.formats.test_tweet_tables import as_parquet
from tests.synthetic import BIG, Read, jsonl, tweet
from tests.tweets import as_csv, flattened

ACTS = make_acts()
NAMES = {
    "post": [
        "post",
        "post_id",
        "tweet_id",
        "Video ID",
        "item",
        "ref",
        "thing.key",
        "post.id",
        "original_tweet_id",
        "x1",
    ],
    "author": [
        "author",
        "author_id",
        "influencer",
        "creator",
        "owner.key",
        "post.author.id",
        "by",
        "user",
        "username",
        "x2",
    ],
    "user": ["user", "user_id", "retweeter", "fan", "who.key", "actor.id", "author", "username", "account", "x3"],
    "time": ["time", "created_at", "when", "meta.seen"],
    "kind": ["kind", "type", "action", "event_type", "engagement"],
}
OTHER_KINDS = ["like", "Liked", "comment", "reply", "view", "click"]


def nest(row):
    record = {}
    for path, value in row.items():
        *parents, last = path.split(".")
        inner = record
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[last] = value
    return record


def as_avro(rows):
    fields = [{"name": re.sub(r"\W", "_", name), "type": ["null", "string"]} for name in rows[0]]
    records = [dict(zip((each["name"] for each in fields), row.values(), strict=True)) for row in rows]
    fastavro.writer(file := io.BytesIO(), {"type": "record", "name": "r", "fields": fields}, records, "snappy")
    return file.getvalue()


def mutated(seed):
    """A known log with its fields renamed, nested and reordered, and other kinds among its rows."""
    rng, acts = random.Random(seed), make_acts(seed)
    names = {role: rng.choice(each) for role, each in NAMES.items()}
    while any(a != b and f"{names[a]}.".startswith(f"{names[b]}.") for a in names for b in names):
        names = {role: rng.choice(each) for role, each in NAMES.items()}
    name = rng.choice(
        [lambda a: a.id, lambda a: a.handle, lambda a: rng.choice(["@", ""]) + rng.choice([str.lower, str])(a.handle)]
    )
    others = [(act, rng.choice(OTHER_KINDS)) for act in make_acts(seed + 1000)] * rng.randrange(2)
    order = rng.sample([role for role in NAMES if others or role != "kind"], 4 + bool(others))
    word, rows = rng.choice(["repost", "RETWEET", "share"]), []
    for act, kind in rng.sample([(act, word) for act in acts] + others, len(acts) + len(others)):
        values = {"post": act.post, "author": name(act.author), "user": name(act.user), "time": act.time, "kind": kind}
        rows.append({names[role]: values[role] for role in order})
    write = rng.choice(
        [
            as_csv,
            lambda rows: jsonl(*map(nest, rows)),
            lambda rows: json.dumps({"rows": list(map(nest, rows))}, indent=1),
            lambda rows: as_parquet(list(map(nest, rows))),
        ]
    )
    return write(rows), {role: names[role] for role in order}, true_shape(acts)


@pytest.mark.slow
def test_a_renamed_nested_and_reordered_log_is_read_right_or_refused():
    outcomes = []
    for seed in range(150):
        content, names, truth = mutated(seed)
        assert read_whole(content, columns=names)[0] == truth, seed
        try:
            assert read_whole(content)[0] == truth, (seed, names)
            outcomes.append("read")
        except InputError as refusal:
            told = dict(pair.split("=") for pair in refusal.question.columns.split(",") if pair)
            outcomes.append("good advice" if told and read_whole(content, columns=told)[0] == truth else "no advice")
    assert outcomes.count("read") > 15 and outcomes.count("good advice") > 50 * outcomes.count("no advice")


def table(header, row, acts=ACTS):
    return "\n".join([header, *(",".join(map(str, row(act))) for act in acts), ""])


def test_contradictions_stop_and_a_few_do_not():
    swapped = table("post,author,user", lambda a: (a.post, a.user.id, a.author.id))
    with pytest.raises(InputError, match=r"several authors.*post=post,author=user,user=author"):
        read_whole(swapped, columns={"author": "author"})
    numbered = table("post,author,user", lambda a: ((int(a.post) - BIG) // 3000, a.author.id, a.user.id))
    with pytest.raises(InputError, match=r"post=post\+author"):
        read_whole(numbered)
    by_author = [
        table(
            "post,author,user",
            lambda a: ((int(a.post) - BIG) // 3000, a.author.id, a.user.id),
            [a for a in ACTS if a.author.id == who],
        )
        for who in ("7000", "7001")
    ]
    with pytest.raises(InputError, match="posts have several authors"):
        read_whole(*by_author)
    assert read_whole(numbered, columns={"post": "post+author"})[0] == true_shape(ACTS)
    assert (
        read_whole(table("post,author,user", lambda a: (a.post, a.author.id, a.user.id)) + f"{ACTS[0].post},9,1")[
            1
        ].disputed_posts
        == 1
    )
    with pytest.raises(InputError, match="no record of the input could be read"):
        read_whole(table("post,author,user,time", lambda a: (a.post, 1, 2, "soon")))


def test_small_numbers_are_ids_unless_they_look_like_counts():
    research = "post,author,user\n" + "".join(f"{n},{n % 3},{10 + n % 7}\n" for n in range(20))
    assert read_whole(research)[1].activations == 20
    for header, told in (("Retweeters", {}), ("Shares", {"user": "Shares"}), ("Wert", {"user": "Wert"})):
        with pytest.raises(InputError, match=f"counts for each post, under '{header}'") as refusal:
            read_whole(research.replace("user", header), columns=told)
        assert not refusal.value.question.columns
        assert read_whole(research.replace("user", header), columns={"user_id": header})[1].activations == 20


@pytest.mark.parametrize(
    "joined",
    [
        ", ".join,
        ";".join,
        " | ".join,
        "\n".join,
        " ".join,
        lambda names: " and ".join(f"@{each}" for each in names),
        json.dumps,
        str,
        lambda names: " ".join(f"@{each}" for each in names),
    ],
)
@pytest.mark.parametrize("name", ["id", "handle"])
def test_a_cell_that_lists_people_is_split(joined, name):
    people = {}
    for act in ACTS:
        people.setdefault((act.post, getattr(act.author, name)), []).append(getattr(act.user, name))
    rows = [{"post": post, "author": author, "reposters": joined(users)} for (post, author), users in people.items()]
    assert read_whole(as_csv(rows))[0] == true_shape(ACTS)
    assert read_whole(jsonl(*(row | {"reposters": users} for row, users in zip(rows, people.values(), strict=True))))[
        0
    ] == true_shape(ACTS)


def test_a_name_with_a_comma_is_one_person():
    names = ["Lee, Ann", "1,234", "Bo | Fitness", "Cy Young"]
    assert [
        user for _, _, user in Read(as_csv([{"post": 1, "author": 2, "user": each} for each in names])).triples
    ] == [names[0], "1234", *names[2:]]


def users_in(*columns, **options):
    return read_whole(
        *("post,author,user\n" + "".join(f"1,2,{user}\n" for user in users) for users in columns), **options
    )[1].activations


def test_one_account_has_one_id_and_random_ids_keep_their_case():
    assert users_in(["@Anna", "anna", "Anna"]) == users_in(["Anna", "anna"]) == users_in(["@Anna"], ["Anna"]) == 1
    assert users_in(["https://www.instagram.com/Anna/?hl=en", "ANNA", "https://www.tiktok.com/@anna"]) == 1
    assert users_in(["aB3xQ9", "Ab3xq9", "ab3XQ9"]) == users_in(["@Anna", "Anna", "ANNA"], rules=2) == 3
    assert users_in(["Anna"], ["anna"], handles=True) == 1
    assert Read("post,author,user\n1,Ann_Lee,Bo\n").triples == [("1", "Ann_Lee", "Bo")]


def test_links_to_posts_and_profiles():
    links = [
        "instagram.com/p/aB-1_cdefgh/?igsh=x",
        "https://www.instagram.com/ann/reel/aB-1_cdefgh",
        "https://youtu.be/aB-1_cdefgh?si=x",
    ]
    links += [
        "https://m.youtube.com/watch?app=desktop&v=aB-1_cdefgh&lc=x",
        "https://www.youtube.com/shorts/aB-1_cdefgh",
    ]
    assert set(map(post_named, links)) == {"aB-1_cdefgh"}
    assert [post_named(link, 2) for link in links] == links
    assert post_named("https://www.tiktok.com/@ann/video/71?lang=en") == "71"
    assert account_named("https://www.youtube.com/@Ann/videos") == ("ann", "Ann")
    assert account_named("https://www.youtube.com/channel/UCaB") == ("UCaB", None)


LIKES = make_acts(1)
BOTH = [(act, "repost") for act in ACTS] + [(act, "like") for act in LIKES]


def with_kinds(cells):
    return as_csv(
        [{"post_id": a.post, "author_id": a.author.id, "user_id": a.user.id} | cells(a, kind) for a, kind in BOTH]
    )


def listed(acts, post):
    return " ".join(act.user.id for act in acts if act.post == post)


MIXED = {
    "a column of kinds": with_kinds(lambda a, kind: {"interaction": f"post_{kind}".upper()}),
    "a time for each": with_kinds(
        lambda a, kind: {
            "retweet_timestamp": None,
            "like_timestamp": None,
            f"{kind.replace('repost', 'retweet')}_timestamp": a.time,
        }
    ),
    "under any header": with_kinds(lambda a, kind: {"what": {"repost": "Geteilt", "like": "me gusta"}[kind]}),
    "a count for each": with_kinds(lambda a, kind: {"shares": 2 * (kind == "repost"), "likes": int(kind == "like")}),
    "a list of records for each": jsonl(
        *(
            {
                "id": post,
                "author": {"username": author.id},
                "likes": [{"username": each} for each in listed(LIKES, post).split()],
                "shares": [{"username": each} for each in listed(ACTS, post).split()],
            }
            for post, author in {(a.post, a.author) for a in ACTS}
        )
    ),
    "a flag for each": with_kinds(lambda a, kind: {"reposted": int(kind == "repost"), "liked": int(kind == "like")}),
    "a list for each": as_csv(
        [
            {"Post": post, "Influencer": author.id, "Liked by": listed(LIKES, post), "Reposted by": listed(ACTS, post)}
            for post, author in {(a.post, a.author) for a in ACTS}
        ]
    ),
    "a row for each tweet": as_csv(
        [
            {
                "id": f"{kind}{a.id}",
                "user_id": a.user.id,
                "type": kind,
                "target_id": a.post,
                "target_author_id": a.author.id,
            }
            for a, kind in BOTH
        ]
    ),
}


@pytest.mark.parametrize("name", MIXED)
def test_reposts_count_unless_other_kinds_are_chosen(name):
    shape, found = read_whole(MIXED[name])
    assert (shape, found.kinds, found.counted) == (
        true_shape(ACTS),
        {"like": len(LIKES), "repost": len(ACTS)},
        ["repost"],
    )
    assert read_whole(MIXED[name], count=("like",))[0] == true_shape(LIKES)
    assert read_whole(MIXED[name], count=("repost", "like"))[0] == true_shape(ACTS + LIKES)


def test_kinds_that_are_unknown_or_leave_a_choice_are_asked_about():
    german = with_kinds(lambda a, kind: {"action": {"repost": "Teilen", "like": "Gefällt"}[kind]})
    with pytest.raises(InputError, match="'Teilen', 'Gefällt', which is no kind"):
        read_whole(german)
    assert read_whole(german, columns={"repost": "teilen", "like": "Gefällt"})[0] == true_shape(ACTS)
    assert read_whole(german, columns={"kind": "repost"})[0] == true_shape(ACTS + LIKES)
    with pytest.raises(InputError, match=r"no reposts, but \d+ comments, \d+ likes.*--count"):
        read_whole(with_kinds(lambda a, kind: {"type": kind.replace("repost", "reply")}))
    about_posts = table(
        "post,author,user,type", lambda a: (a.post, a.author.id, a.user.id, ["photo", "reply"][int(a.author.id) % 2])
    )
    assert read_whole(about_posts)[0] == true_shape(ACTS)


def test_a_streams_likes_and_replies_are_read_if_they_are_asked_for():
    reply = tweet(2, 20) | {"in_reply_to_status_id_str": "1", "in_reply_to_user_id_str": "10"}
    v2 = {
        "id": "3",
        "author_id": "30",
        "in_reply_to_user_id": "10",
        "referenced_tweets": [{"type": "replied_to", "id": "1"}],
    }
    skeets = [
        commit("did:plc:b", "like", {"subject": {"uri": SKEET}}),
        commit("did:plc:c", "post", {"reply": {"root": {"uri": SKEET}}}),
    ]
    content = jsonl(tweet(5, 50, original=tweet(1, 10)), reply, v2, *skeets)
    assert Read(content).summary.kinds == {"repost": 1}
    read = Read(content, count=("comment", "like"))
    found = [(row["kind"], *triple[1:]) for row, triple in zip(read.rows, read.triples, strict=True) if row["kind"] > 2]
    assert found == [
        (CODES["comment"], "10", "20"),
        (CODES["comment"], "10", "30"),
        (CODES["like"], "did:plc:a", "did:plc:b"),
        (CODES["comment"], "did:plc:a", "did:plc:c"),
    ]
    assert read_whole(as_csv([flattened(reply)]), count=("comment",))[1].activations == 1


def test_columns_are_never_ignored_in_silence():
    quote = tweet(2, 20) | {"quoted_status": tweet(1, 10)}
    told = {
        "id": "id_str",
        "user": "user.id_str",
        "post": "quoted_status.id_str",
        "author": "quoted_status.user.id_str",
    }
    assert Read(jsonl(tweet(1, 10), quote), columns=told).triples == [("1", "10", None), ("1", "10", "20")]
    assert "was used" in read_whole(jsonl(quote), columns={"user": "fan"})[1].alarms[0].reason
    with pytest.raises(InputError, match="no file has a column for user=fan"):
        read_whole("post,author,user\n1,2,3\n", columns={"user": "fan"})


def test_avro_is_read_and_other_binary_files_are_named():
    content = as_avro([{"post": a.post, "author": a.author.id, "user": a.user.id} for a in ACTS])
    assert read_whole(content)[0] == true_shape(ACTS)
    with pytest.raises(InputError, match="Avro data cannot be read"):
        read_whole(content[:-30])
    text = b"\npost,author,user\n1,2,3\n"
    for start, name in (
        (b"SQLite format 3\0", "SQLite"),
        (b"ORC\x0a\x06", "ORC"),
        (b"\x80\x04", "pickle"),
        (bytes(range(1, 255, 3)) * 9, "binary file"),
    ):
        with pytest.raises(InputError, match=name):
            Read(start + text)


def test_x_is_named_only_for_its_own_data():
    with pytest.raises(InputError, match=r"archive.*names no reposters"):
        Read('window.YTD.tweets.part0 = [{"tweet": {"id_str": "1"}}]')
    with pytest.raises(InputError, match="Its columns are 'id', 'text', 'mood'") as refusal:
        Read(jsonl({"id": "1", "text": "made up", "mood": "fine"}))
    assert "expansions" not in str(refusal.value)


def test_people_in_numbered_columns_count_and_those_left_unnamed_are_totals():
    assert read_whole("Post,Author,Reposter 1,Reposter 2,Reposter 3\n1,7,a,b,c\n2,8,a,,\n")[0] == ([[1], [3]], 3)
    with pytest.raises(InputError, match="counts for each post"):
        read_whole("Post,Author,Liked by\n1,7,ann and 40 others\n")


def test_a_link_is_one_post_whoever_shared_it():
    links = [
        "https://a.example/p?id=1",
        "https://a.example/p?id=1&utm_source=share&utm_medium=x",
        "https://a.example/p?id=2",
    ]
    assert list(map(post_named, links)) == [links[0], links[0], links[2]]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("event", ["COP28"]),
        ("engagement", [2, 40, 7]),
        ("activity", ["high", "low"]),
        ("action", ["native_retweet", "manual_retweet", None]),
        ("type", ["sale", "launch"]),
        ("kind", ["report", "opinion"]),
        ("liked", ["yes", "no"]),
        ("liked_by", [None]),
        ("retweeters", [4]),
        ("order_date", [None, "2024-03-05"]),
        ("comment_date", [None, "2024-03-05"]),
        ("url", ["https://youtu.be/aB"]),
        ("media_url", ["https://a.example/1.jpg", None]),
        ("owner", ["staff"]),
    ],
)
def test_a_further_column_that_names_no_kind_changes_nothing(header, values):
    def with_it(rows):
        return as_csv([row | {header: values[at % len(values)]} for at, row in enumerate(rows)])

    acts = [{"post": a.post, "author": a.author.id, "user": a.user.id, "time": a.time} for a in ACTS]
    tweets = [{"id": a.id, "user_id": a.user.id, "retweeted_id": a.post, "time": a.time} for a in ACTS]
    posts = [
        {"tweet_id": post, "user_id": who.id, "text": "made up"} for post, who in {(a.post, a.author) for a in ACTS}
    ]
    for rows in (acts, tweets, posts):
        assert Read(with_it(rows)).rows == Read(as_csv(rows)).rows
