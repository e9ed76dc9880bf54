import gzip
import io
import json
import random
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from oimp_core.logs import plan
from tests import brute
from tests.synthetic import jsonl, make_log, table_of, tweet

LOG = make_log(authors=30)
COUNTS = ("posts", "activations", "self_retweets", "unattributed", "rejected", "damaged_files")


def counts(result):
    return tuple(result.json[key] for key in COUNTS)


@pytest.fixture
def dump(tmp_path):
    """The log, shuffled and partly repeated over three files."""
    header, *rows = table_of(LOG).splitlines(keepends=True)
    rows = random.Random(0).sample(rows + rows[::7], len(rows) + len(rows[::7]))
    (tmp_path / "dump/deeper").mkdir(parents=True)
    for part, name in enumerate(("a.csv", "b", "deeper/c.gz")):
        content = "".join([header, *rows[part::3]]).encode()
        (tmp_path / "dump" / name).write_bytes(gzip.compress(content) if part else content)
    return tmp_path / "dump"


@pytest.mark.parametrize("beam_args", [[], ["--", "--direct_num_workers=3"]])
def test_the_roster_equals_brute_force(oimp, dump, monkeypatch, beam_args):
    monkeypatch.setattr(plan, "_ROWS_PER_BUCKET", 200)
    found = oimp("influencers", dump, "-k", 10, "--json", *beam_args).json
    expected = brute.cover_of_log(LOG, 10, 11)
    assert [(row["influencer"], row["gain"]) for row in found["influencers"]] == expected
    assert [row["support"] for row in found["influencers"]] == [len(set().union(*LOG[a].values())) for a, _ in expected]
    assert found["covered"] == sum(gain for _, gain in expected)


def test_what_ingest_wrote_reads_as_the_original(oimp, dump, tmp_path):
    out = tmp_path / "out"
    oimp("ingest", dump, "--out", out)
    assert oimp("influencers", out, "-k", 9, "--json").json == oimp("influencers", dump, "-k", 9, "--json").json
    activations = sum(len(users) for posts in LOG.values() for users in posts.values())
    assert pq.read_table(out / "activations").num_rows == activations
    assert oimp("inspect", out, dump / "*.csv", "--json").json["activations"] == activations


def test_authors_are_joined_over_files_and_bad_lines_set_aside(oimp, tmp_path):
    def retweet(post, user):
        return {"data": {"id": "99", "author_id": user, "referenced_tweets": [{"type": "retweeted", "id": post}]}}

    context = {"data": [], "includes": {"tweets": [{"id": "2", "author_id": "20"}, {"id": "8", "author_id": "80"}]}}
    one, two, out = tmp_path / "one.json", tmp_path / "two.json", tmp_path / "out"
    one.write_bytes(
        jsonl(retweet("1", "5"), retweet("1", "10"), retweet("2", "5"), retweet("3", "5"), retweet("3", "5"))
    )
    two.write_bytes(jsonl(tweet(1, 10), context) + b"{cut\n")
    result = oimp("ingest", one, two, "--out", out, "--json")
    assert counts(result) == counts(oimp("inspect", out, "--json")) == (3, 2, 1, 1, 1, 0)
    assert f"{two}, line 3: not valid JSON" in result.err
    [rejected] = (out / "rejected").iterdir()
    assert json.loads(rejected.read_text()).items() >= {"file": str(two), "line": 3}.items()


def test_standard_input(oimp, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"post,author,user\n1,2,3\n4\n"))))
    result = oimp("inspect", "-", "--json")
    assert counts(result) == (1, 1, 0, 0, 1, 0)
    assert "standard input, line 3" in result.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist. Check the path"),
        ("", "it is empty"),
        ("a,b,c\n1,2,3\n", "--columns"),
        ("post,author,user\n1,2,3\n", "lower --min-posts"),
        ("post,author,user\n1,2,\n", "no retweets"),
        ("post,author,user\n", "no readable record"),
    ],
)
def test_an_unusable_log_gets_one_message_with_the_fix(oimp, tmp_path, content, message):
    if content is not None:
        (tmp_path / "log").write_text(content)
    result = oimp("influencers", tmp_path / "log", "--json", status=2)
    assert message in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)


def test_an_option_after_the_dashes_that_beam_does_not_know_is_refused(oimp, dump):
    assert "'--json' is not a Beam option" in oimp("inspect", dump, "--", "--json", status=2).err


def test_users_text_cannot_drive_the_terminal(oimp, tmp_path):
    (tmp_path / "log.csv").write_text("post,author,user\n1,[red]a\x9b2J,3\n")
    result = oimp("influencers", tmp_path / "log.csv", "-k", 1, "--min-posts", 1)
    assert "[red]a\\x9b2J" in result.out


def test_help_does_not_import_beam():
    command = [sys.executable, "-X", "importtime", "-m", "oimp_pipelines", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replay" in done.stdout
    assert "typer" in done.stderr
    assert "apache_beam" not in done.stderr


def test_versions_in_different_files_and_buckets_are_one_post(oimp, tmp_path):
    edits = [
        {"id": str(2 * n + 1), "author_id": "7", "edit_history_tweet_ids": [str(2 * n), str(2 * n + 1)]}
        for n in range(20)
    ]
    retweets = [
        {"id": "9", "author_id": "8", "referenced_tweets": [{"type": "retweeted", "id": str(n)}]} for n in range(40)
    ]
    (tmp_path / "in").mkdir()
    for name, records in (("edits", edits), ("retweets", retweets)):
        (tmp_path / "in" / name).write_bytes(jsonl(*records))
    workers = ("--json", "--", "--direct_num_workers=2")
    oimp("ingest", tmp_path / "in", "--out", tmp_path / "log", *workers)
    for source in ("in", "log"):
        found = oimp("inspect", tmp_path / source, *workers).json
        assert (found["posts"], found["activations"], found["unattributed"], found["candidates"]) == (20, 20, 0, 1)


def test_inspect_starts_with_an_alarm_names_the_columns_and_has_no_noise(tmp_path):
    (tmp_path / "a.csv").write_bytes("id,username,text\n1,zoë,RT @b: x\n2,zoë,RT @b: y\n".encode("cp1252"))
    command = [sys.executable, "-m", "oimp_pipelines", "inspect", "a.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    alarm, note = done.stderr.splitlines()
    assert (alarm.startswith("WARNING: a.csv: its texts look like retweets"), "cp1252" in note) == (True, True)
    assert "Columns of a.csv: user=username, id=id" in done.stdout
