from collections import defaultdict

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from oimp_core.formats.events import CONTEXT, EVENTS, POST, RETWEET
from oimp_core.logs.activations import resolve

few = st.integers(1, 4)
event = st.fixed_dictionaries(
    {
        "kind": st.sampled_from([CONTEXT, POST, RETWEET, RETWEET]),
        "post": few,
        "author": st.none() | few,
        "user": few,
        "time": st.none() | few,
        "match": st.booleans(),
        "handle": st.sampled_from([None, "a", "b"]),
    }
)


def least(values):
    return min((value for value in values if value is not None), default=None)


@given(st.lists(event, min_size=1, max_size=25))
def test_resolving_equals_brute_force(events):
    by_post, pairs = defaultdict(list), defaultdict(list)
    for each in events:
        by_post[each["post"]].append(each)
    known = {
        post: rows for post, rows in by_post.items() if any(r["match"] for r in rows) and any(r["kind"] for r in rows)
    }
    authors = {post: least(row["author"] for row in rows) for post, rows in known.items()}
    for each in (each for each in events if each["kind"] == RETWEET and each["post"] in known):
        pairs[each["post"], authors[each["post"]], each["user"]].append(each["time"])

    def rows(table):
        columns = (table[name].cast(pa.int64()).to_pylist() for name in ("post", "author", "user", "time"))
        return sorted(zip(*columns, strict=True), key=str)

    def expected(fits):
        return sorted(((*pair, least(times)) for pair, times in pairs.items() if fits(*pair[1:])), key=str)

    resolved = resolve(pa.Table.from_pylist(events, EVENTS))
    assert {row["post"]: row["author"] for row in resolved.posts.to_pylist()} == authors
    assert rows(resolved.activations) == expected(lambda author, user: author not in (None, user))
    assert rows(resolved.self_retweets) == expected(lambda author, user: author == user)
    assert rows(resolved.unattributed) == expected(lambda author, user: author is None)
    disputed = {post for post, own in known.items() if len({row["author"] for row in own} - {None}) > 1}
    assert resolved.disputed_posts == len(disputed)
    for row in (row for row in resolved.posts.to_pylist() if row["post"] not in disputed):
        assert row["handle"] == max(filter(None, (each["handle"] for each in known[row["post"]])), default=None)
