"""Cancels a job through Flink's REST API. Beam's job server, asked to cancel, only stops waiting for it."""

import json
from urllib.request import Request, urlopen

_SECONDS = 30
_OVER = ("FINISHED", "CANCELED", "FAILED")


def cancel_job(master: str, name: str) -> bool:
    """Whether Flink knows the job, and has been told."""
    api = master if "://" in master else f"http://{master}"
    try:
        with urlopen(f"{api}/jobs/overview", timeout=_SECONDS) as answer:
            jobs = [job for job in json.load(answer)["jobs"] if job["name"] == name]
        for job in jobs:
            if job["state"] not in _OVER:
                urlopen(Request(f"{api}/jobs/{job['jid']}", method="PATCH"), timeout=_SECONDS).close()
    except OSError:
        return False
    return bool(jobs)
