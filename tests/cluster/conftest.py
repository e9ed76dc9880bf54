import socket
import uuid

import psutil
import pytest

from tests.cluster.flink import rest

LOOPBACK = {"127.0.0.1", "::1"}


def pytest_configure(config):
    config.addinivalue_line("markers", "offline: needs a network that has only loopback, as deploy/offline makes")


def pytest_runtest_setup(item):
    """Prism listens on every interface, and Google's clients can ask a metadata server for credentials."""
    if item.get_closest_marker("offline"):
        addresses = (each for interface in psutil.net_if_addrs().values() for each in interface)
        if {each.address for each in addresses if each.family in (socket.AF_INET, socket.AF_INET6)} - LOOPBACK:
            pytest.fail("this test needs a network of its own. Run it with deploy/test-cluster.", pytrace=False)


@pytest.fixture
def name():
    """Of the Flink job, which is cancelled if the test leaves it running."""
    yield (name := f"test{uuid.uuid4().hex}")
    for job in rest("/jobs/overview")["jobs"]:
        if job["name"] == name and job["state"] not in ("FINISHED", "CANCELED", "FAILED"):
            rest(f"/jobs/{job['jid']}", "PATCH")
