"""Kinds, headers and tables in folders, through the commands."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests import crashes
from tests.pages import Page
from tests.story import drop, paid_campaign, reach_of, rows, wait_for
from tests.synthetic import make_log, table_of

COMMENTS = "Video URL,Creator,Commenter,Comment,Date\n" + "".join(
    f"https://youtu.be/aB,101,@fan{n},hi,2024-03-01 09:00\n" for n in range(3)
)
MIXED = "post,author,user,type\n1,101,7,repost\n1,101,7,like\n1,101,8,like\n2,102,9,like\n"


def written(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content)
    return path


def test_the_whole_input_decides_what_counts_and_an_ingest_keeps_to_that(oimp, tmp_path):
    comments, mixed = written(tmp_path / "comments.csv", COMMENTS), written(tmp_path / "mixed.csv", MIXED)
    found = oimp("inspect", comments, mixed, "--json")
    assert (found.json["activations"], found.json["posts"], found.json["counted"]) == (1, 3, ["repost"])
    assert (found.json["kinds"], "--count repost,comment,like" in found.err) == (
        {"comment": 3, "like": 3, "repost": 1},
        True,
    )
    [column] = (each for each in found.json["columns"][0]["header"] if each["role"] == "user")
    assert (column["name"], column["samples"]) == ("Commenter", ["@fan0", "@fan1", "@fan2"])
    oimp("ingest", comments, mixed, "--count", "comments,like", "--out", log := tmp_path / "log")
    assert "fan0" not in (log / "oimp-ingest.json").read_text()
    assert "people who commented or liked" in oimp("inspect", log).out
    assert "Ingest the files again" in oimp("inspect", log, "--count", "like", status=2).err


def test_a_files_name_can_say_its_kind(oimp, tmp_path):
    for name, user in (("reposts.csv", 7), ("likes-2.csv", 8), ("reposts-of-likes.csv", 9)):
        written(tmp_path / name, f"post,author,user\n1,101,{user}\n")
    assert oimp("inspect", tmp_path, "--json").json["kinds"] == {"like": 1, "repost": 2}


def test_inspect_gives_an_open_question_as_data(oimp, tmp_path):
    [question] = oimp(
        "inspect", written(tmp_path / "a.csv", "clip,maker,fan\n1,a,x\n1,a,y\n2,b,x\n3,a,y\n"), "--json", status=2
    ).json["questions"]
    assert (question["columns"], question["header"][2]["samples"]) == (
        "post=clip,author=maker,user=fan",
        ["x", "y", "x"],
    )


def test_a_campaign_counts_the_one_kind_of_its_first_exports_and_says_so(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring")
    assert "Read 3 records from week.csv: 3 of" in oimp("take", folder, written(tmp_path / "week.csv", COMMENTS)).out
    assert "3 people who commented" in oimp("close", folder).out
    drop(folder, "next.csv", rows((2, 102, 7, 30)))
    assert ("1 repost add no reach" in oimp("close", folder).err, reach_of(folder)) == (True, [3, 3])
    oimp("report", folder)
    assert "people who commented" in Page(folder / "report.html").text


def test_reposts_win_whichever_file_comes_first_and_two_other_kinds_need_a_choice(oimp, tmp_path):
    folder, likes = paid_campaign(oimp, tmp_path / "spring"), MIXED.replace("repost", "like")
    for name, content in (("a.csv", COMMENTS), ("b.csv", likes)):
        drop(folder, name, content)
    assert 'count = ["comment", "like"]' in oimp("close", folder, status=2).err
    drop(folder, "c.csv", rows((1, 101, 5, 5)))
    oimp("run", folder, "--until-idle")
    assert (reach_of(folder), oimp("status", folder, "--json").json["records"]) == ([1], 8)


def test_a_history_of_another_kind_is_warned_of(oimp, tmp_path):
    history = written(tmp_path / "old.csv", table_of(make_log(authors=24)).replace("user", "liker"))
    assert "people who liked" in oimp("plan", history, "--budget", 9, "--out", tmp_path / "plan").out
    start = ("--start", "2024-03-01", "--plan", tmp_path / "plan")
    assert "history counts" not in oimp("init", tmp_path / "same", *start).err
    assert oimp("status", tmp_path / "same", "--json").json["counted"] == ["like"]
    oimp("init", tmp_path / "other", *start[:2], "--history", history, "-k", 3, "--count", "comment")
    assert (
        "history counts people who liked, but the campaign counts people who commented"
        in oimp("status", tmp_path / "other").err
    )


def test_a_campaign_remembers_several_headers_and_an_undo_forgets_one(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--round-length", "1w", "--rounds", 1)

    def take(name, content, *options, status=0):
        return oimp("take", folder, written(tmp_path / name, content), *options, status=status)

    assert (
        "no new file has a column for user=D"
        in take("a.csv", "post,author,user\n1,101,7\n", "--columns", "user=D", status=2).err
    )
    take("a.csv", "A,B,C\n1,101,7\n", "--columns", "post=A,author=B,user=C", "--dry-run")
    assert "Its columns are 'A', 'B', 'C'" in take("a.csv", "A,B,C\n1,101,7\n", status=2).err
    take("a.csv", "A,B,C\n1,101,7\n", "--columns", "post=A,author=B,user=C")
    take("b.csv", "post,user,author,day\n1,101,8,02/03/2024\n", "--columns", "author=user,user=author")
    take("c.csv", "C,A,B\n9,1,101\n")
    take("d.csv", "post,user,author,day\n1,101,10,\n")
    take("e.csv", "post,author,user,time\n1,101,11,\n")
    take("f.csv", "X,Y,Z\n1,101,12\n", "--columns", "post=X,author=Y,user=Z")
    oimp("undo", folder)
    take("f.csv", "X,Y,Z\n1,101,12\n", status=2)
    oimp("close", folder)
    assert reach_of(folder) == [5]


def test_a_running_job_learns_a_header_from_take(oimp, tmp_path):
    folder = paid_campaign(oimp, tmp_path / "spring", "--rounds", 1)
    job = crashes.start("run", folder, log=tmp_path / "log")
    drop(folder, "a.csv", "A,B,C,time\n1,101,7,2024-03-01 09:00\n9,99,,2024-03-02 09:00\n")
    wait_for(lambda: (tmp_path / "log").exists() and "Skipped a.csv" in (tmp_path / "log").read_text())
    oimp("take", folder, "--columns", "post=A,author=B,user=C")
    assert (crashes.finish(job, 30), reach_of(folder)) == (0, [1])


def test_totals_never_pay_a_booking(oimp, tmp_path):
    totals = written(tmp_path / "week.csv", "id,user_id,text,time,retweet_count\n1,101,hi,2024-03-01 09:00,40\n")
    assert "counts for each post" in oimp("take", paid_campaign(oimp, tmp_path / "spring"), totals, status=2).err


def parquet(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def test_folders_name_columns_only_where_a_table_lacks_them(oimp, tmp_path):
    for author, kind, users in ((1, "repost", [7, 8]), (2, "repost", [7, 9]), (2, "like", [5, 6])):
        parquet(
            tmp_path / f"user=me/log/author_id={author}/type={kind}/day=3/p.parquet", post=[author] * 2, user_id=users
        )
    written(tmp_path / "user=me/log/author_id=3/more.csv", "post,author,user_id\n4,1,7\n4,1,8\n")
    found = oimp("inspect", tmp_path / "user=me/log", "--json").json
    assert (found["activations"], found["authors"], found["first_time"]) == (6, 2, None)


@pytest.mark.parametrize("has_checkpoint", [False, True])
@pytest.mark.slow
def test_a_delta_tables_log_is_followed_or_refused(oimp, tmp_path, has_checkpoint):
    table = tmp_path / "table"
    for name, users in (("old", [1, 2, 3]), ("new a", [1]), ("kept", [4]), ("uncommitted", [5])):
        parquet(table / f"author=9/{name}.parquet", post=[1] * len(users), user=users)
    first = [{"add": {"path": f"author=9/{name}.parquet"}} for name in ("old", "kept")]
    second = [{"remove": {"path": "author=9/old.parquet"}}, {"add": {"path": "author=9/new%20a.parquet"}}]
    if has_checkpoint:
        parquet(table / f"_delta_log/{0:020}.checkpoint.parquet", add=[each["add"] for each in first])
    for version, actions in list(enumerate((first, second)))[has_checkpoint:]:
        written(table / f"_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))
    assert oimp("inspect", f"{table}/*/*.parquet" if has_checkpoint else table, "--json").json["activations"] == 2
    written(
        table / f"_delta_log/{2:020}.json",
        json.dumps({"add": first[1]["add"] | {"deletionVector": {"cardinality": 1}}}),
    )
    assert "deletion vectors" in oimp("inspect", table, status=2).err
    folder = paid_campaign(oimp, tmp_path / "spring", "--source", table)
    assert "deleted rows" in oimp("run", folder, "--until-idle", status=2).err
    assert oimp("status", folder, "--json").json["records"] == 0
