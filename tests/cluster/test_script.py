"""deploy/test-cluster leaves nothing behind, however it ends."""

import os
import signal
import subprocess

import psutil
import pytest

from tests.cluster.servers import DEPLOY, free_port
from tests.story import wait_for

pytestmark = pytest.mark.offline

# In pytest's place. It starts a process that no pid file names, as Flink and Beam do.
PYTEST = """#!/bin/sh
nohup sleep 600 >/dev/null 2>&1 &
{ echo $$ $!; cut -d' ' -f1 "$OIMP_CLUSTER_DIR"/*.pid; } >draft && mv draft pids
[ "$ENDING" = wait ] && exec sleep 600
exit "$ENDING"
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "deploy").symlink_to(DEPLOY)
    (tmp_path / "tmp").mkdir()
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/pytest").write_text(PYTEST)
    (tmp_path / ".venv/bin/pytest").chmod(0o755)

    def started(**variables):
        return subprocess.Popen(
            ["bash", tmp_path / "deploy/test-cluster"],
            env=os.environ | {"SERVERS": "google", "TMPDIR": str(tmp_path / "tmp")} | variables,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return started


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("ending", "status"), [("0", 0), ("1", 1), ("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_every_process_ends_with_the_script(tmp_path, start, ending, status):
    script = start(ENDING=ending if ending.isdigit() else "wait")
    wait_for((tmp_path / "pids").exists)
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    if not ending.isdigit():
        assert not any(map(is_gone, pids))
        script.send_signal(signal.Signals[ending])
    assert (script.wait(30), len(pids)) == (status, 4)
    wait_for(lambda: all(map(is_gone, pids)) and not any((tmp_path / "tmp").iterdir()), 10)


def test_a_server_that_does_not_start_takes_the_earlier_ones_with_it(tmp_path, start, capfd):
    port = str(free_port())
    assert start(SERVERS="s3 bluesky", OIMP_S3_SERVER_PORT=port, OIMP_BLUESKY_PORT=port).wait(60) == 1
    out, err = capfd.readouterr()
    assert "S3 is at" in out and f"Port {port} is taken" in err
    assert not [each for each in psutil.net_connections() if each.status == "LISTEN" and each.laddr.port == int(port)]
    assert not ((tmp_path / "pids").exists() or any((tmp_path / "tmp").iterdir()))
