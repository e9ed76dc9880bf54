"""Files, ingests and campaigns in S3 and in Cloud Storage."""

import glob
import gzip
import io
import random
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest
from google.cloud import storage

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.filesystems.s3 import client
from oimp_core.formats.options import ReadOptions
from oimp_core.logs import plan
from oimp_pipelines.batch import child
from tests import stores
from tests.cluster.servers import (
    ENDPOINTS,
    S3,
    SCHEMES,
    flaky_network,
    free_port,
    new_folder,
    only_gs,
    only_s3,
    server,
    without_retries,
)
from tests.story import PRICES, rows
from tests.synthetic import START, jsonl, tweet


@pytest.fixture(params=SCHEMES)
def url(request, monkeypatch):
    return new_folder(request.param, monkeypatch)


@pytest.fixture
def tree(url):
    for name in stores.NAMES + stores.MARKERS:
        files.write(f"{url}/{name}", b"x" * (name in stores.NAMES))
    return url


def contents(folder, *parts):
    paths = (entry.path for part in parts for entry in files.match(f"{glob.escape(folder)}/{part}"))
    return {path.removeprefix(f"{folder}/"): files.read(path) for path in paths}


def test_a_url_matches_what_the_same_local_path_does(tree, tmp_path):
    stores.check_matches_as_on_a_disk(tree, tmp_path)


def test_remove_takes_no_path_for_a_glob(tree):
    stores.check_removes_no_glob(tree)


@only_s3
def test_more_keys_than_one_page_holds(url):
    paths, folder = [f"{url}/many/{number % 7}/{number}" for number in range(1010)], f"{url}/many"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: files.write(path, b"x"), paths))
    assert [entry.path for entry in files.match(f"{folder}/*")] == sorted(paths)
    files.remove(folder)
    assert not files.walk(url)


def test_an_object_reads_and_seeks_as_a_file_does(url):
    rng = random.Random(0)
    for size in (0, 1, 65_536, 700_000):
        files.write(f"{url}/a", data := rng.randbytes(size))
        with files.open_file(f"{url}/a") as remote, io.BytesIO(data) as local:
            for _ in range(30):
                if rng.random() < 0.4:
                    jump = rng.choice([(rng.randint(0, size + 9), 0), (-rng.randint(0, size), 2)])
                    assert remote.seek(*jump) == local.seek(*jump)
                count = rng.choice([-1, 0, 1, 5000, 70_000])
                assert (remote.read(count), remote.tell()) == (local.read(count), local.tell())
    with pytest.raises(FileNotFoundError):
        files.read(f"{url}/nothing")


def test_a_replaced_object_is_never_mixed_with_the_old_or_taken_for_it(url):
    files.write(f"{url}/a", b"1" * 200_000)
    before = files.walk(url)
    with pytest.raises(InputError, match="replaced"), files.open_file(f"{url}/a") as file:
        files.write(f"{url}/a", b"2" * 200_000)
        file.read()
    assert files.walk(url) != before


def test_a_files_time_is_right_in_summer(url):
    files.write(f"{url}/a", b"x")
    for zone in stores.ZONES:
        with stores.time_zone(zone):
            [alone], [listed] = files.match(f"{url}/a"), files.walk(url)
        assert alone.modified == listed.modified == pytest.approx(time.time(), abs=120)


@only_gs
def test_an_object_with_a_content_encoding_is_read_as_it_is_stored(oimp, url):
    blob = storage.Client.create_anonymous_client().bucket("oimp").blob(f"{url}/a.csv".removeprefix("gs://oimp/"))
    blob.content_encoding = "gzip"
    blob.upload_from_string(packed := gzip.compress(rows(*((1, 7, n, n / 99) for n in range(100, 30_100))).encode()))
    assert len(packed) > 1 << 16 and files.read(f"{url}/a.csv") == packed
    assert oimp("inspect", url, "--json").json["activations"] == 30_000


@only_gs
def test_an_object_that_is_too_large_for_one_request(url):
    data = random.Random(0).randbytes(9 << 20)
    assert [files.write(f"{url}/a", data, replace=False) for _ in range(2)] == [True, False]
    assert files.read(f"{url}/a") == data


def test_reading_does_not_import_beam(url):
    files.write(f"{url}/a", b"x")
    script = "import sys, oimp_pipelines; from oimp_core import files; print(files.read(sys.argv[1]), *sys.modules)"
    read, *modules = subprocess.check_output([sys.executable, "-c", script, f"{url}/a"], text=True).split()
    assert read == "b'x'"
    assert "apache_beam" not in modules


def test_a_conditional_write_that_is_sent_again_still_knows_whether_it_won(url, monkeypatch):
    mishaps, kinds = [], ["no answer", "conflict" if url.startswith("s3") else "down"]
    with flaky_network(url, monkeypatch, lambda _: mishaps.pop() if mishaps else None):
        for mishap, wins in product(kinds, (True, False)):
            mishaps.append(mishap)
            assert files.write(f"{url}/{mishap}", b"the same", replace=False) == wins
            assert not mishaps


def test_a_download_that_is_cut_off_is_made_again(url, monkeypatch):
    files.write(f"{url}/a", data := random.Random(0).randbytes(200_000))
    mishaps = [None, "cut", None, "cut"]
    with flaky_network(url, monkeypatch, lambda request: mishaps.pop() if "Range" in request.headers else None):
        assert files.read(f"{url}/a") == data
    assert not mishaps


def test_an_outage_does_not_pass_for_a_damaged_archive(oimp, url, monkeypatch):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for post in range(1, 5):
            archive.writestr(f"{post}.csv", rows(*((post, 7, user, 1) for user in range(100, 30_000))))
    files.write(f"{url}/a.zip", packed.getvalue())
    without_retries(monkeypatch)

    def down_in_the_middle(request):
        first, _, last = request.headers.get("Range", "0-0").removeprefix("bytes=").partition("-")
        return "down" if int(first) <= len(packed.getvalue()) * 0.6 <= int(last) else None

    with flaky_network(url, monkeypatch, down_in_the_middle):
        assert "does not answer" in oimp("inspect", f"{url}/a.zip", status=2).err


def test_ingest_from_and_to_a_store_in_ranges_and_child_processes(oimp, url, tmp_path, monkeypatch):
    posts = [tweet(100 + number, 7 + number % 3) for number in range(40)]
    dump = {
        "big.jsonl": jsonl(*(tweet(10_000 + n, 1000 + n, 1, posts[n % 40]) for n in range(24_000))) + b"{oops\n",
        "a folder/more [1].csv": rows((1, 7, "x", 1)).encode(),
    }
    for root in (url, tmp_path):
        for name, content in dump.items():
            files.write(f"{root}/dump/{name}", content)
    assert sum(bool(piece.span) for piece in plan.plan_reading([f"{url}/dump/"], ReadOptions(), 2).pieces) > 1
    children, start = [], child._start
    monkeypatch.setattr(child, "_start", lambda: children.append(start()) or children[-1])
    for root in (url, url, tmp_path):  # the second replaces the first
        found = oimp("ingest", f"{root}/dump/", "--out", f"{root}/log", "--json", "--", "--direct_num_workers=2").json
        assert (found["activations"], [reject["line"] for reject in found["rejects"]]) == (24_001, [24_001])
        assert children
    remote, local = (oimp("inspect", f"{root}/log", "--json").json for root in (url, tmp_path))
    assert remote["activations"] == 24_001
    assert remote | {"rejects": None} == local | {"rejects": None}
    assert "is in use" in oimp("ingest", tmp_path / "dump", "--out", f"{url}/dump", status=2).err
    assert "is in use" in oimp("ingest", tmp_path / "dump", "--out", f"{url}/dump/big.jsonl", status=2).err


def test_a_campaign_in_a_store_writes_what_a_local_one_does(oimp, url, tmp_path, monkeypatch):
    monkeypatch.setattr("oimp_core.sources.folder.QUIET_SECONDS", 0)
    told = []
    for root in (url, tmp_path):
        folder = f"{root}/spring [1]"
        files.write(f"{root}/roster.csv", PRICES.encode())
        init = ("init", folder, "--influencers", f"{root}/roster.csv", "--start", START.isoformat(), "--budget", 900)
        oimp(*init, "--sink", f"{root}/copy")
        assert "holds a campaign already" in oimp(*init, status=2).err
        oimp("decline", folder, oimp("status", folder, "--json").json["seeds"][0]["influencer"])
        files.write(f"{folder}/inbox/wrong.csv", rows((8, 103, 5, 50)).encode())
        oimp("run", folder, "--until-idle")
        assert len(files.walk(f"{folder}/outcomes")) == 2
        oimp("undo", folder)
        files.write(f"{folder}/inbox/march/day 1.csv", rows((9, 102, "", 1), (9, 102, 7, 2), (9, 102, 8, 3)).encode())
        oimp("close", folder, "--round", 1)
        oimp("report", folder)
        assert files.read(f"{folder}/report.html").lower().startswith(b"<!doctype html")
        status = oimp("status", folder, "--json").json
        assert (status["round"], status["reach"]) == (2, 2)
        kept = contents(folder, "decisions", "outcomes", "amendments", "*.csv", "inbox", "undone/*/inbox")
        assert {"undone/000001/inbox/wrong.csv", "amendments/000001.json", "payments.csv"} <= kept.keys()
        steps = [step["lines"] for step in oimp("log", folder, "--json").json["steps"]]
        told.append((kept, contents(str(root), "copy"), steps))
    assert told[0] == told[1]


def refusals(oimp, folder, tmp_path):
    """What a batch command, a campaign's start and a look at one say."""
    (roster := tmp_path / "roster.csv").write_text(PRICES)
    for command in (["inspect"], ["init", "--influencers", roster, "--start", "2024-03-01"], ["status"]):
        began = time.monotonic()
        yield oimp(*command, folder, status=2).err
        assert time.monotonic() - began < 10


def test_a_missing_bucket(oimp, url, tmp_path):
    scheme, empty = url[:5], url.rpartition("/")[2]
    assert all("the bucket absent does not exist" in said for said in refusals(oimp, f"{scheme}absent/c", tmp_path))
    assert all(f"Write it like {scheme}bucket" in said for said in refusals(oimp, f"{scheme}a b/c", tmp_path))
    if scheme == "s3://":
        client().create_bucket(Bucket=empty)
    else:
        storage.Client.create_anonymous_client().create_bucket(empty, project="synthetic")
    assert f"{scheme}{empty} does not exist" in oimp("inspect", f"{scheme}{empty}", status=2).err


def test_an_endpoint_that_cannot_be_reached(oimp, url, tmp_path, monkeypatch):
    monkeypatch.setenv("OIMP_GCS_RETRY_SECONDS", "0.5")
    monkeypatch.setenv(ENDPOINTS[url[:2]], endpoint := f"http://127.0.0.1:{free_port()}")
    assert all(f"{endpoint} does not answer" in said for said in refusals(oimp, url, tmp_path))


def test_a_request_that_is_forbidden(oimp, url, tmp_path, monkeypatch):
    with flaky_network(url, monkeypatch, lambda _: "denied"):
        assert all("refused the credentials" in said for said in refusals(oimp, url, tmp_path))


@only_s3
def test_credentials_that_are_refused_or_incomplete(oimp, url, tmp_path, monkeypatch):
    strict = {"OIMP_S3_SERVER_PORT": str(free_port()), "OIMP_CLUSTER_DIR": str(tmp_path)}
    server(S3, "start", **strict, INITIAL_NO_AUTH_ACTION_COUNT="0")  # it knows no user
    try:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{strict['OIMP_S3_SERVER_PORT']}")
        assert all("refused the credentials" in said for said in refusals(oimp, url, tmp_path))
    finally:
        server(S3, "stop", **strict)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "AWS_SECRET_ACCESS_KEY" in oimp("status", url, status=2).err
