"""The cluster that `deploy/flink/cluster` runs on loopback."""

import json
import os
import subprocess
from http.client import HTTPConnection

from tests.cluster.kafka import DEPLOY

PORT = int(os.environ.get("OIMP_FLINK_PORT", 18081))


def cluster(*args):
    return subprocess.run([DEPLOY / "flink/cluster", *args], check=True, stdout=subprocess.PIPE, text=True).stdout


def on_flink(parallelism=2, *more):
    return ["--", *cluster("options").split(), f"--parallelism={parallelism}", *more]


def rest(path, method="GET"):
    connection = HTTPConnection("127.0.0.1", PORT, timeout=60)
    try:
        connection.request(method, path)
        return json.load(connection.getresponse())
    finally:
        connection.close()


def job_named(name, state="RUNNING"):
    return next(
        (job["jid"] for job in rest("/jobs/overview")["jobs"] if (job["name"], job["state"]) == (name, state)), None
    )
