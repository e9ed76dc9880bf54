"""Pub/Sub as source and sink, through Google's client, on Google's test server."""

import json
import os
import random
import signal
import threading
import time
import uuid
from contextlib import contextmanager

import pytest
from google.cloud import pubsub_v1

from oimp_pipelines.io import pubsub
from tests import crashes
from tests.cluster.servers import GOOGLE, free_port, point_at, server
from tests.story import drop, init, issued, make_story, reach_of, records, seeds_of, wait_for
from tests.synthetic import jsonl, tweet

pytestmark = pytest.mark.offline

STORY = make_story(6)
MODULE = pubsub.__name__


class Topic:
    """With one subscription."""

    def __init__(self, ack_seconds=1):
        name, self.ack_seconds = f"t{uuid.uuid4().hex}", ack_seconds
        self.topic, self.subscription = f"projects/synthetic/topics/{name}", f"projects/synthetic/subscriptions/{name}"
        self.create()

    def create(self):
        self.publisher, self.subscriber = pubsub_v1.PublisherClient(), pubsub_v1.SubscriberClient()
        self._taken = []
        self.publisher.create_topic(name=self.topic)
        self.subscriber.create_subscription(
            name=self.subscription, topic=self.topic, ack_deadline_seconds=self.ack_seconds
        )

    def send(self, messages):
        contents = [each if isinstance(each, bytes) else jsonl(each) for each in messages]
        for sent in [self.publisher.publish(self.topic, content) for content in contents]:
            sent.result()

    def pull(self):
        """All that can be had now. It comes back after the deadline."""
        request = {"subscription": self.subscription, "max_messages": 10_000}
        return list(self.subscriber.pull(request=request).received_messages)

    def set_deadline(self, received, seconds):
        ids = [each.ack_id for each in received]
        self.subscriber.modify_ack_deadline(subscription=self.subscription, ack_ids=ids, ack_deadline_seconds=seconds)

    def contents(self):
        """All so far, in the order of publishing, without the repeats that a subscriber is to drop."""
        self._taken += self.pull()
        messages = sorted((each.message for each in self._taken), key=lambda each: int(each.message_id[1:]))
        assert all(json.loads(each.data)["id"] == each.attributes["id"] for each in messages)
        return [json.loads(data) for data in dict.fromkeys(each.data for each in messages)]


@pytest.fixture(autouse=True)
def emulator(monkeypatch):
    point_at(GOOGLE, monkeypatch)


@pytest.fixture
def own_server(tmp_path, monkeypatch, emulator):
    """One that a test may freeze or stop."""
    variables = {"OIMP_GOOGLE_PORT": str(free_port()), "OIMP_CLUSTER_DIR": str(tmp_path)}
    point_at(GOOGLE, monkeypatch, **variables)
    server(GOOGLE, "start", **variables)
    yield lambda action: server(GOOGLE, action, **variables)
    server(GOOGLE, "stop", **variables)


def campaign(oimp, folder, source, *options, settle="2s"):
    init(oimp, folder, "--source", f"pubsub://{source.subscription}", *options)
    settings = folder / "campaign.toml"
    settings.write_text(settings.read_text().replace('settle = "1m"', f'settle = "{settle}"'))
    return folder


def shuffled(days):
    """The message that closes the last round may come first."""
    tweets = [*(each for day in days for each in STORY.days[day]), STORY.closer(days[-1] + 1)]
    return random.Random(0).sample(tweets, len(tweets))


@contextmanager
def running(folder, **constants):
    """Yields the process, and a function that waits until it has said something."""
    (log := folder.with_name("log")).touch()
    constants = {f"{MODULE}.{name}": value for name, value in constants.items()}
    job = crashes.start("run", folder, log=str(log), constants=constants, environment=dict(os.environ))
    try:
        yield job, lambda text: wait_for(lambda: text in log.read_text(), 30)
    finally:
        job.kill()
        job.join()
    assert "Traceback" not in log.read_text()


def test_a_backlog_out_of_order_gives_the_records_that_a_folder_gives(oimp, tmp_path):
    source, decisions, outcomes = Topic(), Topic(), Topic()
    folder = campaign(oimp, tmp_path / "c", source, "--rounds", 6, "--sink", f"pubsub://{decisions.topic}")
    settings = folder / "campaign.toml"
    topic = f'topic = "{decisions.topic}"'
    settings.write_text(settings.read_text().replace(topic, f'{topic}\noutcomes_topic = "{outcomes.topic}"'))
    long = [tweet(number, 99, 1) | {"padding": "x" * 6000} for number in range(1, 2500)]  # pulls of over 4 MB
    source.send(sent := [b"\xff poison", *shuffled(range(6)), *long])
    oimp("run", folder, "--until-idle")
    assert (seeds_of(folder), reach_of(folder)) == (STORY.seeds, STORY.reach)
    assert (decisions.contents(), outcomes.contents()) == (records(folder, "decisions"), records(folder, "outcomes"))
    assert f"{source.subscription}, message m" in next((folder / "rejected").iterdir()).read_text()

    (tmp_path / "local").mkdir()
    local = init(oimp, tmp_path / "local/c", "--rounds", 6)
    (tmp_path / "all.jsonl").write_bytes(jsonl(*sent[1:]))
    oimp("take", local, tmp_path / "all.jsonl")
    assert issued(folder) == issued(local)
    time.sleep(source.ack_seconds)
    assert not source.pull()


def test_what_a_killed_job_had_not_journalled_comes_again_and_counts_once(oimp, tmp_path):
    source, sink = Topic(), Topic()
    folder = campaign(oimp, tmp_path / "c", source, "--sink", f"pubsub://{sink.topic}")
    source.send(sent := shuffled(range(6)))

    def killed(below, operation):
        run = ("run", folder, "--until-idle")
        job = crashes.start(*run, below=f"{folder}/{below}", die_at_operation=operation, environment=dict(os.environ))
        assert crashes.finish(job) == -signal.SIGKILL

    killed("state/journal/000000/", 2)  # just before the first messages are in the journal
    time.sleep(source.ack_seconds)
    again = source.pull()
    assert len(again) == len(sent) and not any(each.ack_id.endswith(":1") for each in again)  # a second delivery
    killed("state/published", 4)  # between a record's publishing and its receipt
    source.send(sent[::3])
    oimp("run", folder, "--until-idle")
    assert (seeds_of(folder)[:6], reach_of(folder)) == (STORY.seeds, STORY.reach)
    assert sink.contents() == records(folder, "decisions")


@pytest.mark.parametrize("lull", ["empty pulls", "pulls that time out", "only new messages"])
def test_a_round_waits_for_a_backlog_that_a_lull_hides(oimp, tmp_path, monkeypatch, lull):
    source = Topic(ack_seconds=60)
    folder = campaign(oimp, tmp_path / "c", source)
    source.send(STORY.days[0])
    hidden = source.pull()
    source.send([STORY.closer(1)])
    monkeypatch.setattr(pubsub, "_SKEW_SECONDS", 0)
    if lull == "pulls that time out":
        monkeypatch.setattr(pubsub, "_REQUEST_SECONDS", 0.45)  # the server holds an empty pull for 0.5 s
    is_over = threading.Event()

    def meanwhile():
        wait_for(lambda: records(folder, "decisions"))
        release_at = time.monotonic() + 1
        while not is_over.wait(0.1):
            if hidden and time.monotonic() > release_at:
                source.set_deadline(hidden, 0)
                hidden.clear()
            if lull == "only new messages" and not reach_of(folder):
                source.send([tweet(1, 99, 25)])

    (helper := threading.Thread(target=meanwhile)).start()
    try:
        said = oimp("run", folder, "--until-idle").err
    finally:
        is_over.set()
        helper.join()
    assert reach_of(folder) == STORY.reach[:1] != [0]
    assert "repeats a message only after 60 seconds" in said


def test_a_server_that_hangs_closes_no_round_and_one_that_is_gone_loses_none(oimp, tmp_path, own_server):
    source, sink = Topic(ack_seconds=60), Topic()
    folder = campaign(oimp, tmp_path / "c", source, "--sink", f"pubsub://{sink.topic}", settle="3s")
    pid = int((tmp_path / "pubsub.pid").read_text().split()[0])
    source.send(STORY.days[0])
    hidden = source.pull()
    with running(folder, _REQUEST_SECONDS=1) as (job, said):
        wait_for(sink.contents)
        source.send([STORY.closer(1)])
        time.sleep(1)
        os.kill(pid, signal.SIGSTOP)  # pulls now time out, as they can on an empty subscription
        said(f"does not answer for {source.subscription}")
        time.sleep(2)
        assert not reach_of(folder)
        os.kill(pid, signal.SIGCONT)
        source.set_deadline(hidden, 0)
        assert wait_for(lambda: reach_of(folder)) == STORY.reach[:1]
        wait_for(lambda: sink.contents() == records(folder, "decisions")[:2] and len(records(folder, "decisions")) > 1)

        own_server("stop")
        own_server("start")  # it has forgotten the subscription
        assert crashes.finish(job) == 2
        said(f"refuses {source.subscription} (NotFound")
    source.create()
    sink.create()
    source.send(shuffled(range(1, 3)))
    oimp("run", folder, "--until-idle")
    assert (reach_of(folder), sink.contents()) == (STORY.reach[:3], records(folder, "decisions")[2:])


def test_a_job_can_be_stopped_while_its_sink_is_away_and_the_next_sends_the_rest(oimp, tmp_path, own_server):
    sink = Topic()
    folder = init(oimp, tmp_path / "c", "--sink", f"pubsub://{sink.topic}")
    with running(folder) as (job, said):
        wait_for(sink.contents)
        own_server("stop")
        drop(folder, "a.jsonl", jsonl(*shuffled(range(2))), age=60)
        said(f"does not answer for {sink.topic}")
        job.terminate()
        assert crashes.finish(job, 10) == 0
        said("a sink has not taken all its records")
    own_server("start")
    sink.create()
    oimp("run", folder, "--until-idle")
    assert (reach_of(folder), sink.contents()) == (STORY.reach[:2], records(folder, "decisions")[1:])


@pytest.mark.parametrize(("option", "kind"), [("--source", "subscriptions"), ("--sink", "topics")])
def test_a_wrong_name_or_address_is_told(oimp, tmp_path, monkeypatch, option, kind):
    name = f"projects/synthetic/{kind}/missing"
    folder = init(oimp, tmp_path / "c", option, f"pubsub://{name}")
    assert f"refuses {name} (NotFound" in oimp("run", folder, "--until-idle", status=2).err
    monkeypatch.setenv("PUBSUB_EMULATOR_HOST", address := f"127.0.0.1:{free_port()}")
    monkeypatch.setattr(pubsub, "_CONNECT_SECONDS", 0.5)
    said = oimp("run", folder, "--until-idle", status=2).err
    assert f"oimp: Pub/Sub at {address} does not answer for {name}" in said
