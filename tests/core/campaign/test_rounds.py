import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from oimp_core import Schedule, Terms
from oimp_core.campaign import rounds
from oimp_core.campaign.messages import EVENT, Batch
from oimp_core.ids import MISSING
from oimp_core.store.intake_state import Watermark

LENGTH, GRACE = 100, 30
SCHEDULE = Schedule(0, LENGTH, GRACE)


class Assembler:
    def __init__(self):
        self.rounds = rounds.Rounds(Terms(["1", "2"]), SCHEDULE, rounds.RoundsState())
        self.book, self.held, self.closed = rounds.PostBook(), [], []

    def send(self, events, mark, partition=0, partitions=1):
        """Events are (post, author, user, time)."""
        packed = np.array([(*event, MISSING, True) for event in events], EVENT)
        batch = Batch(campaign="c", number=0, partition=partition, event_time=mark, events=packed)
        self.held += self.rounds.take(batch)
        last = self.rounds.last_complete(partitions)
        if last > self.rounds.state.closed or self.rounds.crowded:
            closed = self.rounds.close(self.held, self.book, last)
            self.closed += [(r.facts, {play: users.tolist() for play, users in r.spreads.items()}) for r in closed]


event = st.tuples(st.integers(0, 7), st.booleans(), st.integers(10, 20), st.integers(0, 599), st.integers(0, GRACE))


@given(st.lists(event, max_size=40), st.integers(1, 5))
def test_rounds_do_not_depend_on_batches_or_on_order_within_grace(drawn, size):
    arrivals = sorted(
        (time + delay, (post, 1 + post % 2 if known else MISSING, user, time))
        for post, known, user, time, delay in drawn
    )
    events = [event for _, event in arrivals]
    at_once, trickled = Assembler(), Assembler()
    at_once.send(events[::-1], 1000)
    for start in range(0, len(events), size):
        trickled.send(events[start : start + size], max(event[3] for event in events[: start + size]))
    trickled.send([], 1000)
    assert trickled.closed == at_once.closed


def test_a_round_waits_for_every_partition():
    assembler = Assembler()
    assembler.send([(5, 1, 10, 1)], 500, partition=0, partitions=2)
    assert len(assembler.closed) == 1  # round 0, which only starts the campaign
    assembler.send([(5, 1, 11, 2)], 130, partition=1, partitions=2)
    assert [spreads for _, spreads in assembler.closed] == [{}, {1: [10, 11]}]


def test_a_retweet_waits_for_the_record_that_names_its_author():
    assembler = Assembler()
    assembler.send([(5, MISSING, 10, 1), (6, MISSING, 10, 1), (5, 1, 11, 150)], 1000)
    assert [spreads for _, spreads in assembler.closed[1:3]] == [{}, {1: [10, 11]}]
    assert assembler.closed[-1][0].uncounted == {"unattributed": 1}
    assert assembler.held == []


def test_what_waits_for_a_post_that_never_shows_is_bounded_and_counted(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_WAITING", 50)
    assembler = Assembler()
    for batch in range(100):
        assembler.send([(5, 1, batch, 1), *((1000 + batch, MISSING, user, 1) for user in range(20))], 0)
        assert sum(np.count_nonzero(parcel.open().events["author"] == MISSING) for parcel in assembler.held) <= 100
    assembler.send([], 130)
    facts, spreads = assembler.closed[1]
    assert (facts.uncounted, len(spreads[1])) == ({"unattributed": 2000}, 99)  # user 1 is the author


def clock_after(*batches, now=10**9):
    clock = Watermark(0)
    for times in batches:
        clock.observe(np.array(times), np.array(times), LENGTH, now)
    return clock.time_ms


def test_the_watermark_needs_three_records_for_a_jump_and_never_jumps_into_the_future():
    assert clock_after([50, 300, 590, 5000, 5000, 5000, 9000]) == 590
    assert clock_after([5000], [5001]) == 0
    assert clock_after([5000], [5001], [5002]) == 5002
    assert clock_after([10**7, 10**7 + 1, 10**7 + 2], now=100) == 0


@given(st.lists(st.integers(0, 4000), min_size=1, max_size=20))
def test_the_clock_does_not_depend_on_batches(times):
    assert clock_after(times) == clock_after(*([time] for time in times))
