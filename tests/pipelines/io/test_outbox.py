"""Which topic gets which record, with stand-ins for the topics. tests/cluster has two real brokers."""

from collections import defaultdict

import pytest

from oimp_pipelines.io import outbox
from tests.story import init, records

FIRST, SECOND = "127.0.0.1:1", "127.0.0.1:2"


@pytest.fixture
def topics(monkeypatch):
    ids = defaultdict(list)

    class Publisher:
        def __init__(self, sink, topic, stop):
            self.ids = ids[sink.brokers]

        def holds(self, id):
            return id in self.ids

        def publish(self, id, content):
            self.ids.append(id)

    monkeypatch.setattr(outbox, "open_publisher", Publisher)
    return ids


def send_to(folder, *brokers):
    settings = (folder / "campaign.toml").read_text().split("\n[[sink]]")[0]
    sinks = "".join(f'\n[[sink]]\nkind = "kafka"\nbrokers = "{each}"\ntopic = "decisions"\n' for each in brokers)
    (folder / "campaign.toml").write_text(settings + sinks)


@pytest.mark.parametrize("brokers_are_noted", [True, False], ids=["0.3", "0.2"])
@pytest.mark.parametrize("order", [(FIRST, SECOND), (SECOND, FIRST)])
@pytest.mark.slow
def test_topics_of_one_name_on_two_brokers_each_get_every_record_once(oimp, tmp_path, topics, order, brokers_are_noted):
    send_to(folder := init(oimp, tmp_path / "campaign"), FIRST)
    oimp("close", folder)
    if not brokers_are_noted:
        (folder / "state/published/brokers.json").unlink()
    for brokers in (order, order[::-1]):
        send_to(folder, *brokers)
        oimp("close", folder)
        assert topics[FIRST] == topics[SECOND] == [decision["id"] for decision in records(folder, "decisions")]


def test_a_sink_whose_address_is_edited_gets_nothing_again(oimp, tmp_path, topics):
    folder = init(oimp, tmp_path / "campaign")
    for brokers in (FIRST, SECOND):
        send_to(folder, brokers)
        oimp("close", folder)
    assert topics[FIRST] + topics[SECOND] == [decision["id"] for decision in records(folder, "decisions")]
