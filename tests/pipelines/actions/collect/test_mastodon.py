"""Mastodon's links and its null fields, as collected and in files."""

import json

import pytest

from oimp_core.formats.layouts.mastodon import labels
from tests.core.formats.test_formats import TOOT
from tests.pipelines.actions.collect.helpers import collecting
from tests.synthetic import Read, jsonl

FRIEND = "https://b.example/profile/bob"


def posts_in(log):
    lines = (json.loads(line) for part in log.iterdir() for line in part.read_text().splitlines())
    return [line for line in lines if line["kind"] == "post"]


def test_links_that_look_like_profiles_are_kept_and_mentions_are_not(oimp, mastodon, tmp_path):
    links = ["https://www.tiktok.com/@brand", "https://shop.example/tags/spring", "https://shop.example/users/brand"]
    for link in links:
        mastodon.post(1, 1, link=link, tag="spring")
    oimp(*collecting(mastodon, tmp_path / "log"))
    assert [(each["links"], each["hashtags"]) for each in posts_in(tmp_path / "log")] == [
        ([link], ["spring"]) for link in links
    ]


@pytest.mark.parametrize(
    ("anchor", "links"),
    [
        (f'<a href="{FRIEND}">@bob</a>', set()),
        ("<a class='u-url mention' href='https://c.example/u/1'>@<span>cy</span></a>", set()),
        ('<a href="https://c.example/search?tag=hat" rel="nofollow tag">#hat</a>', set()),
        (f'<a href="{FRIEND}"><span class="invisible">https://</span>b.example/profile/bob</a>', {FRIEND}),
        ('<a href="https://youtube.com/@mention" class="unmentioned">@brand</a>', {"https://youtube.com/@mention"}),
    ],
    ids=range(5),
)
def test_a_mention_is_known_by_its_markup_or_the_statuss_list(anchor, links):
    status = {"content": f"<p>{anchor} https://shop.example</p>", "mentions": [{"url": FRIEND}]}
    assert set(labels(status)[1]) == links | {"https://shop.example"}


@pytest.mark.parametrize(
    ("gives_uris", "id"), [(True, "https://other.example/users/user1001"), (False, "user1001@other.example")]
)
def test_a_booster_without_a_url_counts_under_one_id_in_logs_and_files(oimp, mastodon, tmp_path, gives_uris, id):
    mastodon.pageless, mastodon.gives_uris = [1001], gives_uris
    mastodon.post(1, 1, [1000, 1001])
    assert "2 of 2" in oimp(*collecting(mastodon, tmp_path / "log")).out
    assert posts_in(tmp_path / "log")[-1]["users"][id] == mastodon.handle(1001)
    pageless = {"account": mastodon._account(1001)}
    boosts = [TOOT | {"reblog": TOOT}, TOOT | pageless | {"reblog": TOOT}, TOOT | {"reblog": TOOT | pageless}]
    read, other = Read(jsonl(*boosts)), TOOT["account"]["url"]
    assert ([each[1:] for each in read.triples], read.rejects) == ([(other, other), (other, id), (id, other)], [])


def test_other_fields_may_be_null(oimp, mastodon, tmp_path):
    post = mastodon.post(1, 1)
    status = mastodon._status(post) | dict.fromkeys(("content", "tags", "mentions", "visibility", "reblogs_count"))
    boosters = [{"id": "1", "url": mastodon.id(7), "acct": None}, {"id": "2", "url": "", "uri": None, "acct": "eve"}]
    mastodon.mishaps += [(mastodon.posts_path, (200, {}, [status])), (mastodon.reposters_path, (200, {}, boosters))]
    assert "2 of 2" in oimp(*collecting(mastodon, tmp_path / "log")).out
