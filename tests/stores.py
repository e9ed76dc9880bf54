"""A tree of files, and the patterns that must find the same of them on a disk and in an object store."""

import os
import time
from contextlib import contextmanager
from unittest import mock

from oimp_core import files

ZONES = ["CET-1CEST,M3.5.0,M10.5.0/3", "AEST-10AEDT,M10.1.0,M4.1.0/3"]  # it is always summer in one of them
NAMES = [
    "dump/a.json",
    "dump/.hidden",
    "dump/.cache/b.json",
    "dump/2024/c.json",
    "dump/2024/03/d e.json",
    "dump/2024/03/é+%20#.csv",
    "dump/x[1]/f.json",
    "dump/x1/g.json",
    "dump/y[1].json",
    "dump/y1.json",
    "dump-old/h.json",
    "dumpling",
]
MARKERS = ["dump/", "dump/2024/", "dump/empty/", "dump/2024_$folder$"]
PATTERNS = [
    *("dump", "dump/", "dum", "dump/20", "dump/a.json", "dump/a.json/", "dump/empty", "nothing", "nothing/*"),
    *("dump/*", "dump*", "dump*/", "dump/*/", "dump/20??", "dump/*.json", "dump/.*", "*/2024", "dump/*/*.json"),
    *("dump/**", "dump/**/", "**/03", "dump/**/*.json", "dump/**.json", "**/03/* *", "dump/**/c.json"),
    *("dump/x[1]", "dump/x[1]/", "dump/x[0-9]", "dump/x[[]1]/*", "dump/y[1].json", "dump/y[!2].json", "dump/x["),
]


@contextmanager
def time_zone(zone):
    try:
        with mock.patch.dict(os.environ, TZ=zone):
            time.tzset()
            yield
    finally:
        time.tzset()


def check_matches_as_on_a_disk(url, folder):
    """`url` holds NAMES and MARKERS."""
    for name in NAMES:
        files.write(f"{folder}/{name}", b"x")
    (folder / "dump/empty").mkdir()
    for pattern in PATTERNS:
        local = sorted({entry.path.removeprefix(f"{folder}/") for entry in files.match(f"{folder}/{pattern}")})
        assert [entry.path.removeprefix(f"{url}/") for entry in files.match(f"{url}/{pattern}")] == local, pattern
    for name in ("dump", "dump/", "dump/x[1]", "dump/*", "dum", "dump/empty", "dump/2024"):
        local = [entry.path.removeprefix(f"{folder}/") for entry in files.walk(f"{folder}/{name}")]
        assert [entry.path.removeprefix(f"{url}/") for entry in files.walk(f"{url}/{name}")] == local, name
        assert files.exists(f"{url}/{name}") == files.exists(f"{folder}/{name}"), name


def check_removes_no_glob(url):
    """`url` holds NAMES."""
    files.write(f"{url}/dumpling/below", b"x")
    for name in ("dump/*", "dum", "dump/x[1]", "dump/y[1].json", "dumpling", "dump/2024"):
        files.remove(f"{url}/{name}")
    assert {entry.path.removeprefix(f"{url}/") for entry in files.walk(url)} == {
        *("dump/a.json", "dump/.hidden", "dump/.cache/b.json", "dump/x1/g.json", "dump/y1.json"),
        *("dump-old/h.json", "dumpling/below"),
    }
