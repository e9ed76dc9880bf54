import uuid

import pytest

from tests.cluster.flink import rest


@pytest.fixture
def name():
    """Of the Flink job, which is cancelled if the test leaves it running."""
    yield (name := f"test{uuid.uuid4().hex}")
    for job in rest("/jobs/overview")["jobs"]:
        if job["name"] == name and job["state"] not in ("FINISHED", "CANCELED", "FAILED"):
            rest(f"/jobs/{job['jid']}", "PATCH")
