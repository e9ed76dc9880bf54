import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from oimp_core.intake.readers import ReadQueue
from oimp_core.sources import messages
from tests import crashes
from tests.cluster.kafka import BROKERS, CLIENT, PORT, Topic, broker
from tests.story import ROSTER, init, issued, make_story, reach_of, records, seeds_of, wait_for
from tests.synthetic import jsonl, tweet

STORY = make_story(12)
WAVES = [range(0, 4), range(4, 9), range(9, 12)]


def send_wave(topic, wave, partitions=5):
    """Out of order across five busy partitions, with a poison message and a wild timestamp."""
    tweets = [each for day in wave for each in STORY.days[day]] + [STORY.closer(wave[-1] + 1)]
    topic.send(
        [b"\xff poison", None, tweet(1, 99, 24 * 900), *random.Random(0).sample(tweets, len(tweets))], partitions
    )


def campaign(oimp, folder):
    source, sink = Topic(partitions=8), Topic()
    return init(oimp, folder, "--rounds", 12, "--source", source.url, "--sink", sink.url), source, sink


def test_campaigns_at_different_positions_share_a_growing_topic_among_any_readers(oimp, tmp_path, monkeypatch):
    monkeypatch.setattr("oimp_pipelines.io.kafka_source.RANGE", 32)
    source, options = Topic(partitions=5), [(), ("--policy", "random"), ("--rounds", 3)]
    alone, shared = (
        [init(oimp, tmp_path / f"{way}-{n}", "--source", source.url, *more) for n, more in enumerate(options)]
        for way in ("alone", "shared")
    )
    for wave, readers, folders in zip(WAVES, (2, 1, 3), (shared[:1], shared[::2], shared), strict=True):
        source.grow(source.partitions + 1)
        send_wave(source, wave, source.partitions)
        oimp("run", *folders, "--until-idle", "--readers", readers)
    for one, other in zip(alone, shared, strict=True):
        oimp("run", one, "--until-idle", "--readers", 1)
        assert issued(one) == issued(other)
    assert (seeds_of(shared[0])[:12], reach_of(shared[0])) == (STORY.seeds, STORY.reach)
    assert {oimp("status", folder, "--json").json["rejected"] for folder in (*alone[:2], *shared[:2])} == {3}


def test_many_campaigns_on_a_busy_topic_share_each_parse(oimp, tmp_path, monkeypatch):
    """The topic grows while the job goes from one campaign to the next, and slowly enough for new looks at it."""
    source, parsed, add_lines, take = Topic(partitions=3), [], messages.add_lines, ReadQueue.take
    monkeypatch.setattr("oimp_core.intake.source._CAMPAIGNS_AT_FULL_PACE", 15)
    monkeypatch.setattr(messages, "add_lines", lambda lines, *more: parsed.extend(lines) or add_lines(lines, *more))
    monkeypatch.setattr(ReadQueue, "take", lambda queue: time.sleep(0.01) or take(queue))
    folders = [init(oimp, tmp_path / f"c{n}", "--rounds", 2, "--source", source.url) for n in range(30)]
    tweets = [*STORY.days[0], *STORY.days[1], STORY.closer(2)]

    def send():
        wait_for((folders[-1] / "state/intake.json").exists)
        for each in tweets:
            source.send([each])
            time.sleep(5 / len(tweets))

    with ThreadPoolExecutor() as threads:
        threads.submit(send)
        oimp("run", *folders, "--readers", 1)
    assert [reach_of(folder) for folder in folders] == [STORY.reach[:2]] * 30
    assert len(tweets) <= len(parsed) < 2 * len(tweets)


def test_a_source_or_a_sink_that_is_down_holds_no_other_campaign_back(oimp, tmp_path, monkeypatch):
    monkeypatch.setattr("oimp_pipelines.io.kafka.CONNECT_SECONDS", 3)
    good, source, sink = campaign(oimp, tmp_path / "good")
    missing = f"kafka://{BROKERS}/missing"
    mute = init(oimp, tmp_path / "mute", "--source", source.url, "--sink", missing)
    deaf = init(oimp, tmp_path / "deaf", "--source", missing)
    send_wave(source, range(3))
    result = oimp("run", mute, deaf, good, "--until-idle", status=2)
    assert (reach_of(good), sink.contents()) == (STORY.reach[:3], records(good, "decisions"))
    assert all(f"oimp: {folder}: the Kafka topic missing" in result.err for folder in (mute, deaf))


def test_a_topic_that_was_made_anew_is_read_from_its_start(oimp, tmp_path):
    """It is longer than the old one, so the old offsets are valid in it."""
    folder, source, _ = campaign(oimp, tmp_path / "campaign")
    send_wave(source, range(1))
    oimp("run", folder, "--until-idle")
    source.delete()
    source.create()
    send_wave(source, range(1, 9))
    assert "the topic was made anew" in oimp("run", folder, "--until-idle").err
    assert reach_of(folder) == STORY.reach[:9]
    assert any("made anew" in warning for warning in oimp("status", folder, "--json").json["warnings"])


def test_other_brokers_behind_the_same_name_are_read_from_their_start(oimp, tmp_path):
    folder = init(oimp, tmp_path / "campaign", "--source", (source := Topic(partitions=5)).url)
    send_wave(source, range(1))
    oimp("run", folder, "--until-idle")
    broker("clean")
    broker("start")
    source.admin = AdminClient(CLIENT)
    source.create()
    send_wave(source, range(1, 9))
    assert "other brokers" in oimp("run", folder, "--until-idle").err
    assert reach_of(folder) == STORY.reach[:9]


def test_a_message_that_needs_an_option_is_set_aside_with_its_offset(oimp, tmp_path, monkeypatch):
    monkeypatch.setenv("OIMP_KAFKA_SERVICE_HOST", "127.0.0.1")  # as Kubernetes sets them
    monkeypatch.setenv("OIMP_KAFKA_BOOTSTRAP_PORT_9092_TCP_ADDR", "127.0.0.1")
    folder = init(oimp, tmp_path / "campaign", "--source", (source := Topic()).url)
    times = ["2024-03-01T09:00Z", "04/03/24 10:00", "2024-03-01T11:00Z", "2024-03-02T01:00Z"]
    source.send({"post": 1, "author": ROSTER[0], "user": user, "time": each} for user, each in enumerate(times))
    assert "partition 0, offset 1: the order of day" in oimp("run", folder, "--until-idle").err
    assert reach_of(folder) == [2]


def test_the_broker_is_killed_mid_campaign(oimp, tmp_path):
    folder, source, sink = campaign(oimp, tmp_path / "campaign")
    process = crashes.start("run", folder)
    for day in range(12):
        source.send(STORY.days[day], 5)
        source.send([STORY.closer(day + 1)])
        if day == 5:
            broker("kill")
            broker("start")
        wait_for(lambda day=day: len(reach_of(folder)) > day, 90)
    assert crashes.finish(process) == 0
    assert (seeds_of(folder), reach_of(folder)) == (STORY.seeds, STORY.reach)
    assert sink.contents() == records(folder, "decisions")


def test_a_new_partition_and_a_transaction_hold_the_round_only_until_they_are_read(oimp, tmp_path):
    folder, source, _ = campaign(oimp, tmp_path / "campaign")
    process = crashes.start("run", folder)
    send_wave(source, range(1))
    wait_for(lambda: reach_of(folder))
    source.grow(9)
    producer = Producer(CLIENT | {"transactional.id": source.name})
    producer.init_transactions(60)
    producer.begin_transaction()
    for each in STORY.days[1]:
        producer.produce(source.name, jsonl(each), partition=8)
    producer.flush(60)
    source.send([STORY.closer(2)])
    time.sleep(1)
    assert len(reach_of(folder)) == 1  # what the transaction holds came before the closing event
    producer.commit_transaction(60)
    wait_for(lambda: len(reach_of(folder)) == 2)
    os.kill(process.pid, signal.SIGINT)
    assert (crashes.finish(process), reach_of(folder)) == (0, STORY.reach[:2])


def test_offsets_are_committed_and_a_gap_is_reported(oimp, tmp_path):
    folder, source, _ = campaign(oimp, tmp_path / "campaign")
    source.send([tweet(1, 99), tweet(2, 99)], 1)
    oimp("run", folder, "--until-idle")
    group = Consumer(CLIENT | {"group.id": f"oimp-{oimp('status', folder, '--json').json['name']}"})
    wait_for(lambda: group.committed([TopicPartition(source.name, 0)], 30)[0].offset == 2)
    group.close()
    source.send([tweet(3, 99)], 1)
    source.expire()
    assert "offsets 2 to 2 were deleted before they were read" in oimp("run", folder, "--until-idle").err


def test_a_topic_that_does_not_exist_is_named(oimp, tmp_path, monkeypatch):
    monkeypatch.setattr("oimp_pipelines.io.kafka.CONNECT_SECONDS", 3)
    folder = init(oimp, tmp_path / "campaign", "--source", f"kafka://127.0.0.1:{PORT}/mistyped")
    assert "topic mistyped" in oimp("run", folder, "--until-idle", status=2).err


def test_a_decline_goes_to_the_topic_and_a_dry_run_consumes_nothing(oimp, tmp_path):
    folder, source, sink = campaign(oimp, tmp_path / "campaign")
    oimp("decline", folder, STORY.seeds[0][0])
    assert sink.contents() == records(folder, "decisions") + records(folder, "amendments")
    send_wave(source, range(2))
    assert "Close round 2" in oimp("run", folder, "--dry-run").out
    oimp("run", folder, "--until-idle")
    assert reach_of(folder) == STORY.reach[:2]
    assert "needs a folder" in oimp("undo", folder, status=2).err


def test_a_topic_of_the_same_name_on_other_brokers_gets_every_record_too(oimp, tmp_path):
    other = {"OIMP_BROKER_PORT": str(PORT + 4), "OIMP_CLUSTER_DIR": str(tmp_path / "broker")}
    broker("start", **other)
    try:
        folder = init(oimp, tmp_path / "campaign", "--sink", (first := Topic()).url)
        oimp("close", folder)
        (folder / "state/published/brokers.json").unlink()  # as release 0.2 leaves it
        second, settings = Topic(name=first.name, brokers=f"127.0.0.1:{PORT + 4}"), folder / "campaign.toml"
        sink = f'[[sink]]\nkind = "kafka"\nbrokers = "127.0.0.1:{PORT + 4}"\ntopic = "{first.name}"\n\n'
        settings.write_text(settings.read_text().replace("\n[[sink]]", f"\n{sink}[[sink]]"))
        oimp("close", folder)
        assert first.contents() == second.contents() == records(folder, "decisions")
    finally:
        broker("clean", **other)
