"""The collectors run against stand-ins here. Bluesky's own servers are in tests/cluster."""

import pytest

from oimp_core.collect import client
from tests.networks import services
from tests.networks.services import TOKEN


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(client, "PAUSES", (0.01,) * 4)
    monkeypatch.setenv("OIMP_X_TOKEN", TOKEN)
    monkeypatch.setenv("OIMP_PSEUDONYM_KEY", "a synthetic secret key")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


def serving(kind):
    yield (service := kind())
    service.close()


@pytest.fixture(params=[services.Bluesky, services.Mastodon, services.X], ids=lambda kind: kind.name)
def service(request):
    yield from serving(request.param)


@pytest.fixture
def mastodon():
    yield from serving(services.Mastodon)


@pytest.fixture
def x():
    yield from serving(services.X)
