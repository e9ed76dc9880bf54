import gzip
import io
import json
import os

import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import FileMetadata, FileSystem

from oimp_core.formats.options import ReadOptions
from oimp_core.logs import plan
from oimp_core.simulation import synth
from tests import crashes
from tests.core.formats.test_damage import tar, zipped
from tests.story import init, reach_of, rows
from tests.synthetic import jsonl, tweet

KEYS = ("activations", "self_retweets", "unattributed")


@pytest.mark.slow
def test_real_samples_give_their_expected_counts(oimp, real_data):
    expected = json.loads((real_data / "samples/expected.json").read_text())
    for name, want in expected.items():
        got = oimp("inspect", real_data / "samples" / name, "--json").json
        assert [got[key] for key in (*KEYS, "rejected")] == [want[key] for key in (*KEYS, "rejected")], name
        assert got["why_not"] or got["activations"]
    assert len(expected) > 20


@pytest.mark.parametrize("pack", [b"".join, tar, zipped])
@pytest.mark.slow
def test_a_large_file_is_split_and_its_rejects_keep_their_lines(oimp, tmp_path, pack):
    lines = list(synth.lines(3000, 20, seed=0))
    lines[2499] = b"oops\n"
    (path := tmp_path / "big").write_bytes(pack([b"".join(lines[start : start + 1000]) for start in (0, 1000, 2000)]))
    assert len(plan.plan_reading([str(path)], ReadOptions(), 2).pieces) > (pack is not zipped)
    found = oimp("inspect", path, "--json", "--", "--direct_num_workers=2").json
    retweets = [record for line in lines if b"retweeted_status" in line for record in [json.loads(line)]]
    assert found["activations"] == len({(each["retweeted_status"]["id"], each["user"]["id"]) for each in retweets})
    assert [reject["line"] for reject in found["rejects"]] == [500 if pack in (tar, zipped) else 2500]


@pytest.mark.parametrize("largest", [5 << 20, 128 << 20])
def test_each_worker_gets_as_many_shares_of_a_large_file(tmp_path, monkeypatch, largest):
    monkeypatch.setattr(plan, "SHARE_BYTES", largest)
    line = jsonl(tweet(1, 2))
    (path := tmp_path / "big").write_bytes((line * ((52 << 20) // len(line)))[: (52 << 20) - 5])
    for workers in (2, 3):
        shares = plan.plan_reading([str(path)], ReadOptions(), workers).shares
        assert len(shares) % workers == 0 < len(shares)
        assert max(piece.size for share in shares for piece in share) <= largest


@pytest.fixture
def dump(tmp_path):
    (folder := tmp_path / "dump").mkdir()
    first, second = tweet(1, 7, 0, hashtags=["Launch"]), tweet(2, 7, 30)
    (folder / "a.json").write_bytes(
        jsonl(
            first, tweet(3, 101, 1, first), tweet(4, 102, 26, first), tweet(5, 101, 31, second), tweet(6, 7, 31, second)
        )
    )
    return folder


def test_stray_and_damaged_files_are_named_and_strict_refuses_damage(oimp, dump):
    (dump / "README").write_text("Collected in spring")
    (dump / os.fsdecode(b"caf\xe9.csv")).write_text("post,author,user\n9,9,1\n")
    assert "README: its format is unknown" in oimp("inspect", dump, "--strict").err
    (dump / "cut.gz").write_bytes(gzip.compress(jsonl(tweet(1, 7)))[:-4])
    assert (
        oimp("inspect", dump, "--json").json.items()
        >= {"damaged_files": 1, "skipped_files": 1, "activations": 4}.items()
    )
    assert "cut.gz: the gzip data is cut short" in oimp("inspect", dump, "--strict", status=2).err


@pytest.mark.parametrize(
    ("cut", "activations"),
    [
        (["--since", "2024-03-02"], 2),
        (["--until", "2024-03-02"], 1),
        (["--hashtag", "#LAUNCH"], 2),
        (["--hashtag", "x"], 0),
    ],
)
def test_cuts_by_date_and_hashtag(oimp, dump, cut, activations):
    assert oimp("inspect", dump, "--json", *cut).json["activations"] == activations


def test_inspect_tells_what_is_there_and_why_it_is_not_enough(oimp, dump):
    told = oimp("inspect", dump).out
    for part in (
        "twitter-v1.1",
        "2024-03-01T00:00:00Z to 2024-03-02T07:00:00Z",
        "@h7 (7)",
        "2-3",
        "cannot carry a campaign",
    ):
        assert part in told


def test_an_interrupted_ingest_passes_for_nothing_and_can_be_run_again(oimp, dump, tmp_path):
    out = tmp_path / "out"
    oimp("ingest", dump, "--out", out)
    assert crashes.finish(crashes.start("ingest", dump, "--out", out, die_at_operation=7)) != 0
    assert list(out.glob("*/*.parquet"))
    for given in (out, out / "*/*.parquet"):
        assert "did not finish" in oimp("inspect", given, status=2).err
    oimp("ingest", dump, "--out", out)
    assert oimp("inspect", out, "--json").json["activations"] == 3
    next(out.glob("activations/*")).unlink()
    assert "is missing" in oimp("inspect", out, status=2).err


def test_ingest_leaves_other_folders_alone(oimp, dump, tmp_path):
    for out in (dump, dump / "a.json"):
        assert "did not write it" in oimp("ingest", dump, "--out", out, status=2).err
    oimp("ingest", dump, "--out", tmp_path / "out")
    assert "both input and output" in oimp("ingest", tmp_path / "out", "--out", tmp_path / "out", status=2).err


def test_pseudonyms_keep_the_counts_and_depend_on_the_key(oimp, dump, tmp_path, monkeypatch):
    (dump / "b.csv").write_text("post,author,user\n1,7,a-telling-name\n")
    assert "OIMP_PSEUDONYM_KEY" in oimp("ingest", dump, "--out", tmp_path / "none", "--pseudonymize", status=2).err
    users = {}
    for name, key in (("a", "one synthetic key"), ("b", "one synthetic key"), ("c", "another synthetic key")):
        monkeypatch.setenv("OIMP_PSEUDONYM_KEY", key)
        oimp("ingest", dump, "--out", tmp_path / name, "--pseudonymize")
        users[name] = set(pq.read_table(tmp_path / name / "activations")["user"].to_pylist())
    assert len(users["a"]) == 3
    assert users["a"] == users["b"]
    assert users["a"].isdisjoint({*users["c"], 101, 102})
    stored = str([pq.read_table(part).to_pylist() for part in (tmp_path / "a").glob("*/*.parquet")])
    assert "telling" not in stored
    assert "synthetic words" not in stored
    assert [oimp("inspect", tmp_path / "a", tmp_path / "b", "--json").json[key] for key in KEYS] == [4, 1, 0]
    for other in (dump, tmp_path / "c"):
        assert "would count twice" in oimp("inspect", tmp_path / "a", other, status=2).err


OBJECTS = {}


class MemoryStore(FileSystem):
    """A stand-in for an object store."""

    @classmethod
    def scheme(cls):
        return "memory"

    def has_dirs(self):
        return False

    def exists(self, path):
        return path in OBJECTS

    def _list(self, prefix):
        return [self.metadata(path) for path in list(OBJECTS) if path.startswith(prefix)]

    def metadata(self, path):
        return FileMetadata(path, len(OBJECTS[path]), 1.0)

    def open(self, path, **_):
        return io.BytesIO(OBJECTS[path])

    def create(self, path, **_):
        class Upload(io.BytesIO):
            def __exit__(self, *_):
                OBJECTS[path] = self.getvalue()

        return Upload()

    def delete(self, paths):
        for path in paths:
            del OBJECTS[path]


MemoryStore.__abstractmethods__ = frozenset()


def test_urls_as_input_output_and_campaign_folder(oimp, dump, tmp_path):
    OBJECTS["memory://bucket/dump/a.gz"] = gzip.compress((dump / "a.json").read_bytes())
    for _ in range(2):
        oimp("ingest", "memory://bucket/dump", "--out", "memory://bucket/log")
    assert oimp("inspect", "memory://bucket/log", "memory://bucket/dump/*.gz", "--json").json["activations"] == 3
    assert "no file system" in oimp("inspect", "nowhere://bucket/a", status=2).err
    local = init(oimp, tmp_path / "campaign", "--sink", tmp_path / "copy", roster=["7"])
    OBJECTS["memory://bucket/c/campaign.toml"] = (local / "campaign.toml").read_bytes()
    OBJECTS["memory://bucket/c/inbox/export"] = rows((1, 7, "x", 1), (9, 99, "", 25)).encode()
    oimp("run", "memory://bucket/c", "--until-idle")
    assert [oimp("status", "memory://bucket/c", "--json").json["reach"]] == reach_of(tmp_path / "copy") == [1]


def test_a_large_table_is_split_between_its_rows_and_its_rejects_keep_their_lines(oimp, tmp_path):
    text = '"' + "1,2,3,not a row\n" * 20 + 'the end"'
    lines = [f"{n % 500},{n % 500 // 20},{1000 + n},{text}\n" for n in range(40_000)]
    lines[30_000] = "oops\n"
    (path := tmp_path / "big.csv").write_text("post,author,user,text\n" + "".join(lines))
    assert len(plan.plan_reading([str(path)], ReadOptions(), 2).pieces) > 2
    found = oimp("inspect", path, "--json", "--", "--direct_num_workers=2").json
    assert (found["activations"], found["posts"]) == (39_999, 500)
    assert [reject["line"] for reject in found["rejects"]] == [2 + 21 * 30_000]
