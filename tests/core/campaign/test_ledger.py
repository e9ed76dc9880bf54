import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from oimp_core import Schedule, wire
from oimp_core.campaign.ledger import Delta, KeyedLedger
from oimp_core.config.settings import Filter
from oimp_core.formats.options import ReadOptions
from oimp_core.intake.filter import filter_for
from oimp_core.intake.readers import FileTask, KafkaTask, ReadRequest
from oimp_core.store.intake_state import FileCursor, Learned, Watermark, time_samples

PLAYS = st.tuples(
    st.integers(1, 5), st.sets(st.integers(-60, 60), max_size=9) | st.sets(st.integers(-60, 60), min_size=40)
)


TURNS = st.lists(st.lists(PLAYS, max_size=4).map(dict), max_size=4)


def arrays(turn):
    return {play: np.array(list(users), int) for play, users in turn.items()}


@given(TURNS, TURNS, st.randoms())
def test_a_ledger_that_is_rebuilt_from_its_entries_counts_as_sets_do(past, coming, rng):
    ledger = KeyedLedger()
    entries = [entry for turn in past for entry in ledger.record(arrays(turn), Delta())]
    rebuilt, spreads = KeyedLedger.of(rng.sample(entries, len(entries)), None), {}
    for number, turn in enumerate(past + coming):
        expected, delta, added = Delta(), Delta(), {}
        for play, users in sorted(turn.items()):
            added[play] = users - spreads.setdefault(play, set())
            owners = [[other for other, spread in spreads.items() if user in spread] for user in added[play]]
            expected.added[play], expected.new[play] = len(owners), owners.count([])
            expected.thirds += sum(len(each) == 2 for each in owners)
            for [owner] in (each for each in owners if len(each) == 1):
                expected.lost[owner] = expected.lost.get(owner, 0) + 1
            spreads[play] |= users
        if number >= len(past):
            found = {entry.play: set(entry.users) for entry in rebuilt.record(arrays(turn), delta)}
            assert (delta, found) == (expected, {play: users for play, users in added.items() if users})


ROUND, NOW = 1_000_000, 20_500_000
TIMES = st.integers(0, 30).flatmap(lambda at: st.lists(st.integers(at * ROUND, (at + 2) * ROUND), max_size=25))
RECORDS = st.lists(TIMES, max_size=3).map(lambda runs: [time // 50_000 * 50_000 for run in runs for time in run])


@given(st.lists(RECORDS, max_size=4), st.randoms())
def test_a_few_samples_move_the_watermark_as_far_as_all_the_records(blocks, rng):
    by_all, by_few = Watermark(0), Watermark(0)
    for block in blocks:
        times, records = np.array(block, int), np.array([rng.randrange(3) for _ in block], int)
        by_all.observe(times, records, ROUND, NOW)
        by_few.observe(*time_samples(times, records, ROUND, NOW), ROUND, NOW)
        assert by_few.time_ms == by_all.time_ms


def test_a_read_request_reaches_a_clusters_reader_whole():
    wanted, options = (
        Filter(["Spring"], ["shop.example"], [5]),
        ReadOptions(columns={"post": "Tweet"}, date_order="dmy"),
    )
    wanted_events = filter_for({"7": "synthetic", "@other": None}, Schedule(), wanted, options).knowing(
        Learned({9: "@other"}, {6})
    )
    assert (
        wanted_events.labels.matches(pa.array([ReadOptions().packed((["spring"], [], ""))])).to_pylist(),
        "9" in wanted_events.names,
    ) == (
        [True],
        True,
    )
    for task in (FileTask("a", b"/\xff", 3, 1.5, FileCursor(2), True, 4), KafkaTask("host", "topic", {3: (5, 8)})):
        request = ReadRequest("id", task, [wanted_events], "spool")
        assert wire.decode(wire.encode(request), ReadRequest) == request
