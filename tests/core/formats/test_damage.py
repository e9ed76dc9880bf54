import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import tarfile
import zipfile
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oimp_core import InputError
from oimp_core.formats.containers import archives
from oimp_core.formats.containers.streams import zstd
from oimp_core.formats.options import LabelFilter, ReadOptions
from oimp_core.formats.reader import Piece, read_piece
from oimp_core.simulation import synth
from tests.core.formats.test_formats import SAMPLES
from tests.core.formats.test_tables import CLEAN, parquet, workbook
from tests.synthetic import Read, jsonl, tweet

LINES = list(synth.lines(300, 5, seed=0))
PARTS = [b"".join(LINES[start : start + 100]) for start in (0, 100, 200)]
WHOLE = Read(b"".join(LINES)).triples
CODECS = {"gzip": gzip.compress, "bz2": lambda data: bz2.compress(data, 1), "xz": lzma.compress, "zstd": zstd.compress}


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for number, content in enumerate(members):
            (header := tarfile.TarInfo(f"../{'long' * 30 * (number % 2)}/{number}")).size = len(content)
            archive.addfile(header, io.BytesIO(content))
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for number, content in enumerate(members):
            archive.writestr(f"part/{number}", content)
    return file.getvalue()


PACKED = {name: b"".join(map(pack, PARTS)) for name, pack in CODECS.items()} | {
    "tar": tar(PARTS),
    "tar of bz2": tar([bz2.compress(part, 1) for part in PARTS]),
    "tar.gz": gzip.compress(tar(PARTS)),
    "two tars": tar(PARTS[:1]) + tar(PARTS[1:]),
    "zip": zipped(PARTS),
    "zip of gz": zipped(map(gzip.compress, PARTS), zipfile.ZIP_STORED),
    "zip in tar": tar([zipped(PARTS)]),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_container_gives_its_contents_and_a_cut_one_what_it_can(name):
    whole, cut = Read(PACKED[name], chunk=5000), Read(PACKED[name][: len(PACKED[name]) * 4 // 7])
    assert (whole.triples, whole.summary.damage, whole.rejects) == (WHOLE, [], [])
    assert 90 < len(cut.triples) < len(WHOLE)
    assert cut.triples == WHOLE[: len(cut.triples)]
    assert "cut short" in cut.summary.damage[0].reason


@pytest.mark.parametrize("name", [*CODECS, "tar.gz", "zip"])
def test_a_flipped_byte_is_noticed(name):
    content = bytearray(PACKED[name])
    content[len(content) // 2] ^= 0xFF
    read = Read(bytes(content))
    assert read.summary.damaged_files >= 1
    assert read.triples[:60] == WHOLE[:60]


def test_a_tar_that_is_cut_between_members_or_has_a_bad_header_is_noticed():
    content = tar(PARTS)
    second = archives.member_starts(io.BytesIO(content), content)[2]
    assert Read(content[:second]).summary.damaged_files == 1
    read = Read(content[:second] + b"junk" + content[second + 4 :])
    assert (read.summary.damaged_files, read.triples) == (1, Read(PARTS[0] + PARTS[1]).triples)


def test_stray_members_are_skipped_and_endless_packing_is_refused():
    assert Read(zipped([b"Read me", PARTS[0], b""])).summary.skipped_files == 2
    content = PARTS[0]
    for _ in range(12):
        content = gzip.compress(content, 1)
    assert "limit" in Read(content).summary.damage[0].reason


SEEDS = [
    *(content.encode() if isinstance(content, str) else content for content, _ in SAMPLES.values()),
    *(pack(CLEAN.encode()) for pack in CODECS.values()),
    jsonl(
        tweet(1, 2), tweet(3, 4, 1, tweet(1, 2)), {"data": [{"id": "1", "author_id": "2"}], "includes": {"tweets": []}}
    ),
    CLEAN.encode(),
    CLEAN.encode("utf-16"),
    b"1 2 3 RT\n4 5 6 RT\n",
    b"1\t2\t3\n4\n",
    tar([CLEAN.encode()]),
    zipped([CLEAN.encode()]),
    workbook([1, 2, 3]),
    parquet(post=[1], author=["a"], user=[2.0]),
]
edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 9),
        st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b"[", b",", b"9" * 30, b"null"]),
    ),
    max_size=4,
)


@settings(max_examples=1200)
@given(st.sampled_from(SEEDS) | st.binary(max_size=60), edits)
@pytest.mark.slow
def test_no_bytes_crash_a_reader(content, changes):
    for where, length, new in changes:
        start = int(where * len(content))
        content = content[:start] + new + content[start + length :]
    with suppress(InputError):
        assert all(post is not None for post, _, _ in Read(content).triples)


def swapped(value, draw):
    """The record, with some of its values replaced by values of other types."""
    if draw(st.integers(0, 11)) == 0:
        return draw(st.sampled_from([None, True, -1, 1e300, 10**400, "", "\ud83d", "1/2/3", [], [1], {}, {"id": []}]))
    if isinstance(value, dict):
        return {key: swapped(item, draw) for key, item in value.items()}
    return [swapped(item, draw) for item in value] if isinstance(value, list) else value


@settings(max_examples=600)
@given(
    st.sampled_from([json.loads(line) for seed in SEEDS if seed.startswith(b"{") for line in seed.splitlines()]),
    st.data(),
)
def test_no_field_of_the_wrong_type_costs_more_than_its_record(record, data):
    read = Read(jsonl(tweet(1, 2), swapped(record, data.draw), tweet(8, 9)), labels=LabelFilter(("a",), ("b",)))
    assert (read.triples[0], read.triples[-1]) == (("1", "2", None), ("8", "9", None))
    assert {line for line, _ in read.rejects} <= {2}


def read_in_spans(path, cuts, **options):
    """The rows, and the rejects with their true line numbers."""
    rows, rejects, lines = [], [], 0
    for span in pairwise(sorted({0, *cuts, path.stat().st_size})):
        batches = list(read_piece(Piece(bytes(path), "file", 0, span=span), ReadOptions(**options)))
        rows += [row for parsed in batches for row in parsed.events.to_pylist()]
        rejects += [(lines + each.line, each.reason) for parsed in batches for each in parsed.receipt.rejects]
        lines += sum(parsed.receipt.lines for parsed in batches)
        assert not any(parsed.receipt.damage for parsed in batches)
    return rows, rejects


def test_splitting_at_any_offset_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("oimp_core.formats.containers.streams.CHUNK", 16)
    row = b'{"post":1,"author":2,"user":%d}'
    content = b"\xef\xbb\xbf" + row % 3 + b"\r\n\n{cut\n" + row % 4 + b"\n\n\n" + row % 5
    (path := tmp_path / "file").write_bytes(content)
    whole = Read(content)
    for offset in range(len(content)):
        assert read_in_spans(path, [offset, min(offset + 3, len(content))]) == (whole.rows, whole.rejects)


@pytest.mark.parametrize("name", ["tar", "two tars", "zip"])
def test_archives_can_be_split_between_members(tmp_path, name):
    (path := tmp_path / "file").write_bytes(content := PACKED[name])
    assert read_in_spans(path, archives.member_starts(io.BytesIO(content), content)) == (Read(content).rows, [])


CAPPED = """
import os, sys
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.reader import Piece, read_piece
if os.name == "posix":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20,) * 2)
for parsed in read_piece(Piece(sys.argv[1].encode(), "bomb", 0), ReadOptions()):
    print(len(parsed.events), parsed.receipt.rejects, parsed.receipt.damage)
"""


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b'{"text":"', b'"}\n' + jsonl(tweet(1, 2))),
        (b"post,author,user\n", b"\n1,2,3\n"),
        (b'[\n{"text":"', b'"},\n' + jsonl(tweet(1, 2)) + b"]"),
    ],
    ids=["lines", "table", "array"],
)
@pytest.mark.slow
def test_a_2_gb_line_is_refused_under_a_memory_cap_and_reading_goes_on(tmp_path, before, after):
    (tmp_path / "bomb").write_bytes(
        gzip.compress(before) + gzip.compress(b"a" * (16 << 20)) * 128 + gzip.compress(after)
    )
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path / "bomb"], capture_output=True, text=True)
    assert sum(int(line.split()[0]) for line in done.stdout.splitlines()) == 1, done.stderr
    assert "longer than the limit of 64 MiB" in done.stdout


@pytest.mark.parametrize("content", [b"[" * 100_000, b'{"a":' * 100_000])
def test_100_000_nested_brackets_are_refused(content):
    try:
        told = Read(content).summary.damage[0].reason
    except InputError as error:
        told = str(error)
    assert "nested deeper than the limit" in told
