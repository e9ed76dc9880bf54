"""oimp's commands as the containers run them: as a user with no name and no home, on read-only packages.

This is the checkout's environment in namespaces of its own. The image itself is not built.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.story import reach_of, rows
from tests.test_deploy import ROOT, SERVICES

pytestmark = pytest.mark.offline

READ_ONLY = """
while [ "$1" != -- ]; do mount --bind -o ro "$1" "$1" || exit; shift; done
shift && cd "$HOME" && exec "$@"
"""
COMMANDS = """
import json, os, sys
import oimp_core
from oimp_pipelines.cli.main import main

assert os.getuid() == int(sys.argv[1])
assert not any(os.access(each, os.W_OK) for each in (".", os.environ["HOME"], sys.prefix, *oimp_core.__path__))
for command in json.loads(sys.argv[2]):
    try:
        main(command)
    except SystemExit as end:
        assert not end.code, command

from oimp_core.graphs import pmc, ssa
assert ssa._draw.stats.cache_path is None  # numba has indeed found no folder
"""


def test_the_commands_need_no_home_and_write_no_package(oimp, tmp_path):
    user, group = SERVICES["oimp"]["user"].split(":")
    (home := tmp_path / "nowhere").mkdir()
    (data := tmp_path / "data").mkdir()
    (data / "graph.txt").write_text("".join(f"h{hub} u{hub * 3 + n}\n" for hub in range(6) for n in range(4 + hub)))
    (data / "roster.txt").write_text("7\n")
    (data / "day.csv").write_text(rows((1, 7, 100, 1), (1, 7, 101, 2)))
    simulate = f"simulate {data}/graph.txt --model wc -k 3 --rounds 4 --runs 2 --policy gt-ucb --json"
    commands = [
        f"synth --out {data}/dump --tweets 2000",
        f"ingest {data}/dump --out {data}/log",
        f"replay {data}/log -k 3 --rounds 3 --out {data}/replay",
        f"init {data}/c --influencers {data}/roster.txt --start 2024-03-01",
        f"take {data}/c {data}/day.csv",
        f"close {data}/c",
        f"report {data}/c",
        simulate,
    ]
    as_user = ["unshare", f"--map-user={user}", f"--map-group={group}", sys.executable, "-c", COMMANDS, user]
    isolated = ["unshare", "--mount", "sh", "-c", READ_ONLY, "sh", ROOT.resolve(), Path(sys.prefix), home, "--"]
    done = subprocess.run(
        [*isolated, *as_user, json.dumps([each.split() for each in commands])],
        env={"PATH": "/usr/bin:/bin:/usr/sbin:/sbin", "HOME": str(home)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert (len(reach_of(data / "replay")), reach_of(data / "c")) == (3, [2])
    assert done.stdout.endswith(oimp(*simulate.split()).out)
