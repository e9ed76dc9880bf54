"""Jetstream as a live source, against a stand-in with synthetic events."""

import random
import signal
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from oimp_core.config.endpoints import Address
from oimp_core.formats.times import iso
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.filter import IntakeConfig
from oimp_core.store.campaign import CampaignStore
from oimp_pipelines.io import jetstream_socket, jetstream_source, jetstream_subscriber
from oimp_pipelines.io.sources import Sources
from tests import crashes, story
from tests.networks.jetstream import LIKE, NSID, POST, REPOST, Event, Jetstream, did, now_us, post, repost
from tests.story import issued, reach_of, records, wait_for
from tests.synthetic import START

ROSTER = [did(1), did(2)]
SECOND, HOUR = 10**6, 3600 * 10**6
T0 = int(START.timestamp()) * SECOND
HASTE = {
    "oimp_pipelines.io.jetstream_subscriber.QUIET_SECONDS": 0.1,
    "oimp_pipelines.io.jetstream_subscriber.QUIET_IN_REPLAY_SECONDS": 0.1,
    "oimp_pipelines.io.jetstream_subscriber.BACK_OFF_SECONDS": (0.01, 0.05),
    "oimp_pipelines.io.jetstream_socket._BLOCK_SECONDS": 0.03,
}
both_versions = pytest.mark.parametrize("version", [1, 2])


@pytest.fixture(autouse=True)
def haste(monkeypatch):
    for name, value in HASTE.items():
        monkeypatch.setattr(name, value)


def days(count):
    """Each day, a tagged post gets 20 new reposters, and an untagged one 20 that are `uncounted`. Many share a time."""
    events = [post(T0 - HOUR, did(99))]
    for day in range(count):
        morning = T0 + (24 * day + 8) * HOUR
        tagged, plain = post(morning, ROSTER[day % 2], "#synthetic"), post(morning, ROSTER[0])
        events += [tagged, plain, Event(morning, did(98)), repost(morning, did(97), tagged, LIKE)]
        for user in range(20):
            moment = morning + user // 2 * SECOND
            events += [repost(moment, did(1000 + 100 * day + user), each) for each in (tagged, plain)]
    return [*events, post(T0 + (24 * count + 1) * HOUR, did(99))]


def campaign(oimp, folder, source, *options):
    return story.init(oimp, folder, "--source", source, "--tag", "synthetic", *options, roster=ROSTER)


def status(oimp, folder):
    return oimp("status", folder, "--json").json


def gaps(oimp, folder):
    return [warning for warning in status(oimp, folder)["warnings"] if "could not replay" in warning]


def edit(folder, old, new):
    (folder / "campaign.toml").write_text((folder / "campaign.toml").read_text().replace(old, new))


@contextmanager
def sources(*folders):
    """Without the graph, and polled by the test."""
    with closing(Sources(threading.Event())) as all_sources, ExitStack() as stack:
        opened = []
        for store in map(CampaignStore, folders):
            source = all_sources.open(store, BatchBuilder(IntakeConfig.of(store), None))
            opened.append(stack.enter_context(closing(source)))
        yield opened


def poll(opened, until):
    def step():
        for source in opened:
            source.poll()
        return until()

    wait_for(step, 15)


def rest(*opened):
    since = time.monotonic()
    poll(opened, lambda: all(source.at_rest(since) for source in opened))
    return [source.builder.state.kept for source in opened]


@contextmanager
def firehose(server, original):
    stop = threading.Event()

    def pour():
        while not stop.wait(0.005):
            server.add([repost(now_us(), did(10_000 + len(server.log)), original)])

    thread = threading.Thread(target=pour)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@both_versions
@pytest.mark.slow
def test_kills_and_cut_connections_leave_the_records_of_an_undisturbed_run(oimp, tmp_path, version):
    events = days(6)
    with Jetstream(events, [version]) as server:
        calm = campaign(oimp, tmp_path / "calm", server.url)
        assert "Round 2" in oimp("run", calm, "--dry-run").out
        assert not reach_of(calm)
        oimp("run", calm, "--until-idle")
    assert reach_of(calm) == [20, 40, 60, 80, 100, 120]
    assert records(calm, "outcomes")[-1]["uncounted"]
    assert not gaps(oimp, calm)
    asked = next(each for each in server.requests if each.version == version)
    assert asked.query["wantedCollections" if version == 1 else "collections"] == [POST, REPOST]
    assert asked.cursor == T0 and asked.agent.startswith("oimp/0.")

    with Jetstream(events[:16], [version]) as server:
        shaken, server.cut_after = campaign(oimp, tmp_path / "shaken", server.url), 40
        oimp("run", shaken, "--until-idle")  # it stops between events that share a microsecond
        server.add(events[16:])
        for operation in random.Random(version).sample(range(1, 9), 2):
            process = crashes.start("run", shaken, die_at_operation=operation, below="state", constants=HASTE)
            assert crashes.finish(process, 20) == -signal.SIGKILL
        oimp("run", shaken, "--until-idle")
    assert issued(shaken) == issued(calm)
    assert status(oimp, shaken)["records"] == status(oimp, calm)["records"]
    assert not gaps(oimp, shaken) and not status(oimp, shaken)["rejected"]


@pytest.mark.parametrize(("version", "shift"), [(1, -3 * SECOND), (2, 3 * SECOND)])
def test_another_host_goes_on_by_time(oimp, tmp_path, version, shift):
    events = days(2)
    shifted = [replace(event, time_us=event.time_us + shift) for event in events]
    with Jetstream(events[:36], [2]) as first, Jetstream(shifted, [version], first_seq=990) as second:
        folder = campaign(oimp, tmp_path / "c", first.url)
        oimp("run", folder, "--until-idle")
        edit(folder, first.url, second.url)
        oimp("run", folder, "--until-idle")
    assert reach_of(folder) == [20, 40]
    assert status(oimp, folder)["records"] == 2 * 42 + 1 + (version == 1)  # which sends changes of identity, too
    assert not gaps(oimp, folder)


@pytest.mark.parametrize("first_seq", [1, 990, 1010])
def test_a_seq_is_not_trusted_after_the_server_was_built_anew(oimp, tmp_path, first_seq):
    events = days(2)
    with Jetstream(events[:30], [2]) as server, sources(campaign(oimp, tmp_path / "c", server.url)) as [source]:
        rest(source)
        server.freeze()
        server.add(events[30:])
        server.renumber(first_seq)
        server.drop()
        assert rest(source) == [2 * 42]
        assert [each.cursor < 10**15 for each in server.requests] == [False, True, False]


def test_a_seq_that_runs_backwards_loses_nothing(oimp, tmp_path):
    events = days(2)
    with Jetstream(events[:30], [2]) as server, sources(campaign(oimp, tmp_path / "c", server.url)) as [source]:
        server.count_from(1)
        server.add(events[30:])
        assert rest(source) == [2 * 42]
        assert [each.cursor >= 10**15 for each in server.requests] == [True, True]


@both_versions
def test_status_gives_the_times_of_a_gap(oimp, tmp_path, version):
    events = days(3)
    with Jetstream(events[:45], [version]) as server:
        stopped, late = (campaign(oimp, tmp_path / name, server.url) for name in ("stopped", "late"))
        oimp("run", stopped, "--until-idle")
        server.add(events[45:])
        server.forget_before(T0 + 48 * HOUR)
        oimp("run", stopped, late, "--until-idle")
        oimp("run", stopped, "--until-idle")
    [gap], [at_start] = gaps(oimp, stopped), gaps(oimp, late)
    assert "from 2024-03-01T08:00:09Z to 2024-03-03T08:00:00Z" in gap and "began before" not in gap
    assert "from 2024-03-01T00:00:00Z to 2024-03-03T08:00:00Z" in at_start and "began before" in at_start
    assert (reach_of(stopped), reach_of(late)) == ([20, 20, 40], [0, 0, 20])


@both_versions
def test_an_outage_or_a_silent_connection_is_not_idleness(oimp, tmp_path, monkeypatch, version):
    monkeypatch.setattr(jetstream_socket, "ANSWER_SECONDS", 0.5)
    events = days(2)
    with Jetstream(events[:20], [version]) as server, sources(campaign(oimp, tmp_path / "c", server.url)) as [source]:
        rest(source)
        server.is_down = True
        server.freeze()
        time.sleep(0.05)
        server.add(events[20:])
        since, asked = time.monotonic(), len(server.requests)
        poll([source], lambda: len(server.requests) > asked + 5)
        assert not source.at_rest(since)
        server.is_down = False
        assert rest(source) == [2 * 42]


def test_close_and_until_idle_read_a_firehose_up_to_the_present(oimp, tmp_path, monkeypatch):
    monkeypatch.setattr(jetstream_subscriber, "QUIET_SECONDS", 60)
    monkeypatch.setattr(jetstream_subscriber, "QUIET_IN_REPLAY_SECONDS", 60)
    original = post(now_us() - 60 * SECOND, ROSTER[0], "#synthetic")
    start = datetime.fromtimestamp(time.time() - 70, UTC).isoformat()
    with Jetstream([original]) as server, firehose(server, original):
        folder = campaign(oimp, tmp_path / "c", server.url, "--start", start)
        sent = len(server.log)
        oimp("run", folder, "--until-idle")
        assert status(oimp, folder)["records"] >= sent and not reach_of(folder)
        server.cut_after = 20  # so that the backlog takes many polls
        server.add([repost(now_us(), did(5000 + user), original) for user in range(300)])
        sent = len(server.log)
        oimp("close", folder)
    assert reach_of(folder)[0] >= sent - 1


@both_versions
def test_poison_is_set_aside_once_and_a_wild_time_skips_nothing(oimp, tmp_path, version):
    events = days(2)
    moment = events[29].time_us
    broken = replace(repost(moment, did(5), events[1]), record={"subject": {"uri": "nonsense"}})
    wild = [post(moment + 10**6 * HOUR, did(99)) for _ in range(2)]
    poison = [Event(moment, raw=b"{not json"), Event(moment, raw=b"{not json"), broken]
    with Jetstream([*events[:30], *poison, *wild], [version]) as server:
        folder = campaign(oimp, tmp_path / "c", server.url)
        oimp("run", folder, "--until-idle")
        server.add(events[30:])
        oimp("run", folder, "--until-idle")
    rejected = "".join(path.read_text() for path in folder.glob("rejected/*"))
    assert len(rejected.splitlines()) == 3
    assert rejected.count(f"the frame after {iso(moment // 1000)}") == 2
    assert (f"time_us {moment}" if version == 1 else "seq 1032") in rejected
    assert reach_of(folder) == [20, 40]


@pytest.mark.parametrize(("version", "honours_max_size"), [(1, True), (2, True), (2, False)])
def test_an_oversized_frame_is_reported_and_passed(oimp, tmp_path, monkeypatch, version, honours_max_size):
    for module in (jetstream_subscriber, jetstream_socket):
        monkeypatch.setattr(module, "MAX_FRAME", 1 << 20)
    events = days(2)
    huge = post(events[44].time_us + 5000, did(99), "x" * (2 << 20))
    with Jetstream([*events[:45], huge, *events[45:]], [version]) as server:
        server.honours_max_size = honours_max_size
        with sources(campaign(oimp, tmp_path / "c", server.url)) as [source]:
            assert rest(source) == [2 * 42]
    [fault] = source.builder.pop_faults()
    assert str(fault).endswith("the frame after 2024-03-01T08:00:09Z: larger than 1 MB")
    assert bool(source.builder.state.cursors["jetstream:"].gaps) != honours_max_size


def test_reading_stops_while_nothing_is_taken(oimp, tmp_path, monkeypatch):
    monkeypatch.setattr(jetstream_socket, "_BLOCK_FRAMES", 10)
    read, frame_of = [], jetstream_subscriber.frame_of
    monkeypatch.setattr(jetstream_subscriber, "frame_of", lambda *args: read.append(1) or frame_of(*args))
    with Jetstream(days(5), [2]) as server, sources(campaign(oimp, tmp_path / "c", server.url)) as [source]:
        wait_for(lambda: read)
        time.sleep(0.3)
        assert len(read) <= 10 * (jetstream_subscriber.BLOCKS_AHEAD + 1)
        assert rest(source) == [5 * 42]


def test_campaigns_share_a_connection_and_one_that_was_stuck_joins_again(oimp, tmp_path, monkeypatch):
    parsed, parse = [], jetstream_source.parse_messages
    monkeypatch.setattr(
        jetstream_source, "parse_messages", lambda contents, *rest: parsed.extend(contents) or parse(contents, *rest)
    )
    events = days(1)
    with Jetstream(events, [2]) as server:
        folders = [campaign(oimp, tmp_path / name, server.url) for name in "ab"]
        with sources(*folders) as [brisk, stuck]:
            assert rest(brisk, stuck) == [42, 42]
            assert len(server.requests) == 1 and len(parsed) == 43
            with firehose(server, events[1]):
                poll([brisk], lambda: brisk.builder.state.kept > 150)
                poll([stuck], lambda: server.connections == 2)
                poll([stuck, brisk], lambda: server.connections == 1 and not (stuck.is_ahead or brisk.is_ahead))
            assert rest(brisk, stuck) == [42 + len(server.log) - len(events)] * 2


def test_a_host_that_cannot_be_reached_is_an_error(oimp, tmp_path):
    with Jetstream(versions=[1]) as server:
        folder = campaign(oimp, tmp_path / "c", f"{server.url}/xrpc/{NSID}")
        assert "cannot be reached: HTTP 404" in oimp("run", folder, status=2).err
        server.is_down = True
        assert f"127.0.0.1:{server.port} cannot be reached: HTTP 503" in oimp("run", folder, "--dry-run", status=2).err


@pytest.mark.parametrize(
    ("given", "urls"),
    [
        ("jetstream://Relay.example/", [f"wss://relay.example/xrpc/{NSID}", "wss://relay.example/subscribe"]),
        ("jetstream://localhost:6008/subscribe", ["ws://localhost:6008/subscribe"]),
        (f"jetstream://[::1]:6008/xrpc/{NSID}", [f"ws://[::1]:6008/xrpc/{NSID}"]),
        ("jetstream://127.0.0.1.example/subscribe", ["wss://127.0.0.1.example/subscribe"]),
        ("ws://relay.example/behind/subscribe", ["ws://relay.example/behind/subscribe"]),
    ],
)
def test_addresses(given, urls):
    assert [endpoint.url for endpoint in Address.of(given).endpoints] == urls


def test_init_add_and_status_say_what_could_never_work(oimp, tmp_path):
    def refusal(roster, *options):
        (tmp_path / "roster.txt").write_text(roster)
        start = ("--start", START.isoformat())
        return oimp("init", tmp_path / "no", "--influencers", tmp_path / "roster.txt", *start, *options, status=2).err

    source = "jetstream://relay.example"
    told = refusal(did(1), "--source", "wss://me:hunter2@relay.example")
    assert "no credentials" in told and "hunter2" not in told
    assert "not a Jetstream address" in refusal(did(1), "--source", f"{source}:99999")
    assert "not Jetstream's" in refusal(did(1), "--source", f"{source}/other")
    assert "only be read" in refusal(did(1), "--sink", source)
    told = refusal(f"{did(1)}\nsynthetic.example", "--source", source)
    assert "synthetic.example" in told and did(1) not in told and "oimp init --history" in told
    assert not (tmp_path / "no").exists()
    assert "by DID" in oimp("add", campaign(oimp, tmp_path / "c", source), "synthetic.example", status=2).err
    edited = story.init(oimp, tmp_path / "edited", roster=["synthetic.example"])
    edit(edited, 'kind = "folder"\npath = "inbox"', f'kind = "jetstream"\naddress = "{source}"')
    assert any("by DID" in warning for warning in status(oimp, edited)["warnings"])
