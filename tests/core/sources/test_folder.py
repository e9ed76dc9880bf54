import gzip
import itertools
import os
import random
import threading
import time

import pytest

from oimp_core.config.settings import settings_from
from oimp_core.intake.writer import JournalWriter
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.inbox import SETTLE_SECONDS
from oimp_core.views.state import CampaignState
from oimp_pipelines.io.sources import Sources
from tests.story import rows
from tests.synthetic import START, jsonl, tweet

SETTINGS = settings_from({"name": "test", "start": START, "round_length": "1d", "roster": [7]})
USERS = list(range(100, 160))
TWEETS = jsonl(*(tweet(user, user, 1 + user / 100, tweet(1, 7, 1)) for user in USERS))
TABLE = rows(*((1, 7, user, 1 + user / 100) for user in USERS)).encode()
USERS_LAST = ("post,author,user\n" + "".join(f"1,7,{user}\n" for user in USERS)).encode()


class Runs:
    """Successive runs of the reader over one folder."""

    def __init__(self, folder):
        self.folder, self.batches = folder, []
        (folder / "inbox").mkdir()

    def write(self, name, content, age=5):
        (self.folder / "inbox" / name).write_bytes(content)
        os.utime(self.folder / "inbox" / name, (time.time() - age,) * 2)

    def run(self):
        store, stop = CampaignStore(self.folder, SETTINGS), threading.Event()
        start = store.journal.state_at(len(self.batches), SETTINGS.schedule())
        writer = JournalWriter(CampaignState.read(store), start, Sources(stop).open, stop, until_idle=True)
        while not writer.finished:
            writer.gather()
            self.batches += filter(None, [writer.commit()])
        return writer.builder.state

    @property
    def users(self):
        return [user for batch in self.batches for user in batch.events["user"].tolist()]

    @property
    def closed(self):
        return SETTINGS.schedule().closed_at(self.batches[-1].event_time)


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        *(TWEETS, TWEETS.rstrip(), TABLE, TABLE.rstrip(), gzip.compress(TWEETS), gzip.compress(TABLE.rstrip())),
        *(USERS_LAST, USERS_LAST.decode().encode("utf-16"), USERS_LAST.replace(b"\n", b"\r")),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("seed", range(4))
def test_a_file_that_grows_by_any_steps_gives_each_record_and_no_false_one(runs, content, seed):
    for size in [*sorted(random.Random(seed).sample(range(len(content)), 8)), len(content)]:
        runs.write("growing", content[:size])
        runs.run()
    runs.write("growing", content, age=SETTLE_SECONDS)
    state = runs.run()
    assert set(runs.users) == set(USERS)
    assert len(runs.users) < len(USERS) + 10
    assert (state.summary.rejected, state.summary.damaged_files) == (0, 0)


def test_an_appended_bad_line_has_its_true_number_and_counts_once(runs):
    runs.write("feed", TWEETS)
    runs.run()
    runs.write("feed", TWEETS + b"oops\n")
    runs.run()
    runs.write("feed", TWEETS + b"oops\n" + TWEETS)
    assert [fault.line for fault in runs.run().summary.rejects] == [61]


def test_a_replaced_file_is_read_from_its_start(runs):
    runs.write("export.csv", rows((1, 7, 1, 1)).encode())
    runs.run()
    runs.write("export.csv", TABLE)
    runs.run()
    assert runs.users == [1, *USERS]


def test_a_half_copied_file_out_of_order_closes_no_round_until_it_is_whole(runs):
    content = rows((9, 9, 9, 50), (1, 7, 1, 1), (1, 7, 2, 1)).encode()
    runs.write("export.csv", content[:-9])
    runs.run()
    assert runs.closed == 0
    runs.write("export.csv", content)
    runs.run()
    assert (runs.closed, set(runs.users)) == (2, {1, 2})


def test_a_collector_that_writes_in_order_closes_rounds_while_it_writes(runs):
    runs.write("stream", TWEETS[:-9], age=20)
    runs.run()
    runs.write("stream", TWEETS + jsonl(tweet(9, 9, 25)) + b'{"created_at":')
    runs.run()
    assert runs.closed == 1


@pytest.mark.parametrize("cut", [0, 9])
def test_a_copy_that_stalls_closes_no_round_even_if_its_first_half_is_in_order(runs, monkeypatch, cut):
    monkeypatch.setattr("oimp_core.sources.folder.QUIET_SECONDS", 1.5)
    first = rows((1, 7, 1, 1), (9, 9, 9, 25), (9, 9, 8, 26)).encode()
    runs.write("export.csv", first[: len(first) - cut], age=0)
    rest = threading.Timer(0.5, runs.write, ["export.csv", first + b"1,7,2,2024-03-01 02:00\n", 0])
    rest.start()
    runs.run()
    rest.join()
    runs.run()
    closing = [bool(SETTINGS.schedule().closed_at(batch.event_time)) for batch in runs.batches].index(True)
    assert {user for batch in runs.batches[: closing + 1] for user in batch.events["user"].tolist()} == {1, 2}


def test_files_that_keep_coming_in_order_do_not_hold_the_rounds_for_ever(runs, monkeypatch):
    monkeypatch.setattr("oimp_core.sources.folder.QUIET_SECONDS", 0.5)
    stop = threading.Event()

    def collect():
        for number in itertools.count():
            runs.write(f"{number}.csv", rows((9, 9, number, 25)).encode(), age=0)
            if stop.wait(0.1):
                return

    collector = threading.Thread(target=collect)
    collector.start()
    time.sleep(0.05)
    runs.run()
    stop.set()
    collector.join()
    assert runs.closed == 1


def test_a_copy_with_new_dates_is_not_read_again_but_an_edit_of_the_same_size_is(runs):
    content = rows(*((1, 7, user, 1) for user in range(100_000, 160_000))).encode()
    for age in (9, 8):
        runs.write("export.csv", content, age=age)
        assert runs.run().summary.records == 60_000
    runs.write("export.csv", content.replace(b",102500,", b",999999,"))
    runs.run()
    assert 999_999 in runs.users


def test_a_cut_file_that_is_never_finished_is_reported(runs):
    runs.write("a.gz", gzip.compress(TWEETS)[:-200], age=100)
    runs.write("b.json", TWEETS[:-50], age=100)
    runs.write("c.jsonl.part", b"not ready")
    runs.write("notes.txt", b"a stray file", age=100)
    state = runs.run()
    assert (state.summary.damaged_files, state.summary.rejected) == (1, 1)
    assert [name for cursor in state.cursors.values() for name, seen in cursor.items() if seen.skipped] == ["notes.txt"]
