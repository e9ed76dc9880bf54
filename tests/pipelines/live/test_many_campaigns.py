import os
import signal
import socket
import subprocess
import sys
import threading
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from oimp_core.sources import tailer
from oimp_core.store.campaign import CampaignStore
from oimp_pipelines.io import outbox
from oimp_pipelines.live import publish
from tests import crashes
from tests.story import ROSTER, drop, init, issued, make_story, reach_of, records, rows, seeds_of, wait_for
from tests.synthetic import jsonl, tweet

STORY = make_story(6)
A = ROSTER[0]


@pytest.fixture
def home(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path


def sharing(oimp, home, name, *options, **more):
    return init(oimp, home / name, "--source", home / "inbox", *options, **more)


def dressed(record):
    """Each post gets a hashtag by its id, and each user a handle."""
    post = record.get("retweeted_status", record)
    tags = [{"text": ("spring", "autumn", "Spring")[post["id"] % 3]}]
    record = record | {"user": record["user"] | {"screen_name": f"Synthetic_{record['user']['id']}"}}
    if "retweeted_status" in record:
        return record | {"retweeted_status": dressed(post)}
    return record | {"entities": {"hashtags": tags}}


def drop_days(home, days):
    for day in days:
        drop(home, f"{day}.jsonl", jsonl(*map(dressed, STORY.days[day]), STORY.closer(day + 1)))


def journal_of(folder):
    journal = CampaignStore(folder).journal
    return [row for batch in journal.first(len(journal.numbers())) for row in batch.events.tolist()]


@pytest.mark.parametrize("readers", [1, 3])
@pytest.mark.slow
def test_each_campaign_writes_what_it_would_alone_and_a_file_is_parsed_once(oimp, home, monkeypatch, readers):
    (home / "staff.txt").write_text("".join(f"@synthetic_{user}\n" for user in range(1000, 1400, 3)))
    kinds = [
        ((), ROSTER),
        (("--policy", "random"), ROSTER),  # it has the first one's name
        (("--hashtag", "spring"), ROSTER),
        (("--hashtag", "autumn", "--seeds-per-round", 2), ROSTER[:3]),
        (("--exclude-users", home / "staff.txt"), ROSTER),
        (("--round-length", "12h", "--rounds", 3), ROSTER),
        ((), [f"@synthetic_{member}" for member in ROSTER[2:]]),
    ]
    alone, shared = (
        [sharing(oimp, home, f"{way}{n}", *options, roster=roster) for n, (options, roster) in enumerate(kinds)]
        for way in ("alone", "shared")
    )
    drop_days(home, range(2))
    oimp("run", *shared[::2], "--until-idle", "--readers", readers)
    drop_days(home, range(2, 6))
    parsed, visit = [], tailer.FileTailer
    monkeypatch.setattr(
        tailer, "FileTailer", lambda name, *more, **how: parsed.append(name) or visit(name, *more, **how)
    )
    oimp("run", *shared, "--until-idle", "--readers", readers)
    assert sorted(parsed) == ([] if readers > 1 else [f"{day}.jsonl" for day in range(6)])
    for one, other in zip(alone, shared, strict=True):
        oimp("run", one, "--until-idle", "--readers", 1)
        assert issued(one) == issued(other)
    assert (seeds_of(shared[0])[:6], reach_of(shared[0])) == (STORY.seeds, STORY.reach)
    assert len({reach_of(folder)[-1] for folder in shared[1:]} - {0}) == len(kinds) - 1


def test_what_one_file_teaches_holds_for_the_next_though_another_reader_had_it(oimp, home):
    post = dressed(tweet(1, 55, 1))
    drop(home, "a.jsonl", jsonl(post))
    for number in range(8):
        drop(home, f"b{number}.csv", rows((1, 55, 100 + number, 2), (9, 99, "", 25)))
    folders = [sharing(oimp, home, f"with{readers}", roster=["@synthetic_55"]) for readers in (1, 3)]
    for folder, readers in zip(folders, (1, 3), strict=True):
        oimp("run", folder, "--until-idle", "--readers", readers)
    assert (reach_of(folders[1]), journal_of(folders[1])) == ([8], journal_of(folders[0]))


@pytest.mark.slow
def test_a_run_that_is_killed_within_a_large_file_takes_no_row_twice(oimp, home):
    folder = sharing(oimp, home, "campaign")
    drop(home, "large.jsonl", b"".join(b'{"post":1,"author":%b,"user":%d}\n' % (A.encode(), u) for u in range(250_000)))
    killed = crashes.start("run", folder, "--until-idle", "--readers", 1, die_at_operation=4, below="/journal/")
    assert (crashes.finish(killed), 0 < len(journal_of(folder)) < 250_000) == (-signal.SIGKILL, True)
    oimp("run", folder, "--until-idle", "--readers", 2)
    assert [row[2] for row in journal_of(folder)] == list(range(250_000))


def failing(seen):
    if seen.round == 3 and os.environ.get("SYNTHETIC_FAULT"):
        raise ZeroDivisionError("a slip")
    return seen.hapaxes, seen.hapaxes * 0


def test_no_kind_of_trouble_with_one_campaign_holds_another_back(oimp, home, monkeypatch):
    monkeypatch.setenv("SYNTHETIC_FAULT", "1")
    good, locked, edited = (sharing(oimp, home, name) for name in ("good", "locked", "edited"))
    slipping = sharing(oimp, home, "slipping", "--policy", f"{__name__}:failing")
    unclear, lost = init(oimp, home / "unclear"), init(oimp, home / "lost", "--source", home / "unmounted")
    drop(unclear, "dates.csv", f"post,author,user,time\n1,{A},2,04/03/24 10:00\n")
    (edited / "campaign.toml").write_text("rounds = ")
    drop_days(home, range(6))
    troubled = {
        locked: "another oimp run",
        edited: "not valid TOML",
        slipping: "ZeroDivisionError: a slip",
        unclear: "date-order",
        lost: "does not exist",
        home / "mistyped": "has no campaign.toml",
    }
    with CampaignStore(locked).locks.running():
        result = oimp("run", *troubled, good, f"{good}/", "--until-idle", status=2)
    assert reach_of(good) == STORY.reach
    told = dict(line.split(": ", 2)[1:] for line in result.err.splitlines() if line.startswith("oimp: /"))
    assert [cause in told[str(folder)] for folder, cause in troubled.items()] == [True] * 6
    assert "6 of 7 campaigns" in result.err
    assert ("a slip" in oimp("status", slipping).err, reach_of(slipping)) == (True, STORY.reach[:1])
    monkeypatch.delenv("SYNTHETIC_FAULT")
    oimp("run", slipping, good, "--until-idle")
    assert ("a slip" in oimp("status", slipping).err, reach_of(slipping)) == (False, STORY.reach)


def test_a_sink_that_hangs_holds_no_other_back_and_later_gets_all_in_order(oimp, home, monkeypatch):
    published = []

    class Publisher:
        def holds(self, id):
            wait_for(lambda: len(reach_of(other)) == 6)
            return False

        def publish(self, id, content):
            assert threading.current_thread().daemon
            published.append(id)

    monkeypatch.setattr(outbox, "open_publisher", lambda *_: Publisher())
    monkeypatch.setattr(publish, "PATIENCE_SECONDS", 0.1)
    slow, other = sharing(oimp, home, "a", "--sink", "kafka://127.0.0.1:1/topic"), sharing(oimp, home, "b")
    drop_days(home, range(6))
    oimp("run", slow, other, "--until-idle")
    assert published == [decision["id"] for decision in records(slow, "decisions")]


def test_a_campaign_ends_and_is_reopened_while_its_job_goes_on_and_serves_metrics(oimp, home):
    short, long = sharing(oimp, home, "short", "--rounds", 2), sharing(oimp, home, "long", "--rounds", 6)
    job = crashes.start("run", short, long, "--metrics-port", 0, log=home / "log")
    drop_days(home, range(2))
    drop(home, "bad.jsonl", jsonl(tweet(1, 99)) + b"oops\n")
    wait_for(lambda: len(reach_of(short)) == len(reach_of(long)) == 2)
    drop_days(home, [2])
    wait_for(lambda: len(reach_of(long)) == 3)
    address = (home / "log").read_text().split()[3]
    assert address.startswith("http://127.0.0.1:")
    with build_opener(ProxyHandler({})).open(address) as page:
        families = text_string_to_metric_families(page.read().decode())
    found = {each.name: each.value for f in families for each in f.samples if each.labels["folder"] == str(long)}
    status = oimp("status", long, "--json").json
    assert found.pop("oimp_lag_ms") > 365 * 86_400_000
    assert found == {
        "oimp_records_total": status["records"],
        "oimp_rejects_total": 1,
        "oimp_late_total": status["late"],
        "oimp_reach": STORY.reach[2],
        "oimp_round": 3,
        "oimp_stuck": 0,
    }
    port = address.split(":")[2].split("/")[0]
    assert "in use" in oimp("run", sharing(oimp, home, "third"), "--metrics-port", port, status=2).err
    oimp("set", short, "--rounds", 5)
    drop_days(home, range(3, 6))
    assert (crashes.finish(job), reach_of(short), reach_of(long)) == (0, STORY.reach[:5], STORY.reach)


def test_a_damaged_note_of_a_failure_halts_only_its_own_campaign(oimp, home):
    good, damaged = (sharing(oimp, home, name, "--rounds", 6) for name in ("good", "damaged"))
    job = crashes.start("run", damaged, good, log=home / "log")
    drop_days(home, range(2))
    wait_for(lambda: len(reach_of(good)) == len(reach_of(damaged)) == 2)
    (damaged / "state/holdup.json").write_text('{"version": 1, "reas')
    wait_for(lambda: "holdup.json" in (home / "log").read_text())
    drop_days(home, range(2, 6))
    assert (crashes.finish(job), reach_of(good), reach_of(damaged)) == (2, STORY.reach, STORY.reach[:2])
    oimp("run", damaged, good)
    assert reach_of(damaged) == STORY.reach


def test_a_read_error_on_standard_input_ends_the_run_and_keeps_the_whole_lines(oimp, home):
    folder, command = init(oimp, home / "piped", "--source", "-"), [sys.executable, "-m", "oimp_pipelines", "run"]
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(rows((1, A, 7, 5), (1, A, 8, 6)).encode() + f"1,{A},12".encode())
        theirs.sendall(b"unread")  # so that closing resets the connection
        ours.close()
        run = subprocess.run([*command, folder], stdin=theirs, capture_output=True, text=True, timeout=60)
    assert (run.returncode, "standard input cannot be read to its end" in run.stderr) == (2, True)
    oimp("close", folder)
    assert reach_of(folder) == [2]


def test_campaigns_share_a_pipe(oimp, home):
    folders = [init(oimp, home / name, "--source", "-", *more) for name, more in (("a", ()), ("b", ("--rounds", 2)))]
    content = jsonl(*(each for day in STORY.days for each in day), STORY.closer(6))
    subprocess.run([sys.executable, "-m", "oimp_pipelines", "run", *folders], input=content, check=True)
    assert [reach_of(folder) for folder in folders] == [STORY.reach, STORY.reach[:2]]


def test_campaigns_cannot_share_a_subscription(oimp, home):
    folders = [init(oimp, home / name, "--source", "pubsub://projects/p/subscriptions/s") for name in "ab"]
    assert "a subscription of its own" in oimp("run", *folders, status=2).err
