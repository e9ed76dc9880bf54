"""The stream's event time, guarded so that one wrong timestamp cannot move it far ahead."""

import msgspec
import numpy as np

from ..ids import MISSING, Ints, distinct

MAX_STEP_ROUNDS = 3
CONFIRMING_RECORDS = 3
SKEW_MS = 300_000  # how far two correct clocks may differ
_MAX_DOUBTED = 256


class Watermark(msgspec.Struct):
    """One record may move the time by a few rounds, and not into the future. A larger move takes three records."""

    time_ms: int
    doubted: list[tuple[int, int]] = []  # (time, record) pairs that are too far ahead to accept yet

    def advance_to(self, time_ms: int, now_ms: int) -> int:
        """Advances to a trusted time, such as a collector's mark, capped at the present. Returns the capped time."""
        time_ms = min(time_ms, now_ms + SKEW_MS)
        self.time_ms = max(self.time_ms, time_ms)
        self.doubted = [each for each in self.doubted if each[0] > self.time_ms]
        return time_ms

    def observe(self, times: Ints, records: Ints, round_ms: int, now_ms: int) -> None:
        """`records` identifies each record, so that duplicates count only once towards a large move."""
        step, present = MAX_STEP_ROUNDS * round_ms, now_ms + SKEW_MS
        plausible = times[times <= min(self.time_ms + step, present)]
        self.time_ms = int(plausible.max(initial=self.time_ms))
        ahead = times > self.time_ms
        if not self.doubted and not ahead.any():
            return
        pairs = np.concatenate((np.array(self.doubted, np.int64).reshape(-1, 2), np.c_[times[ahead], records[ahead]]))
        pairs = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]
        pairs = pairs[np.r_[True, (pairs[1:] != pairs[:-1]).any(axis=1)]]
        for run in np.split(pairs[:, 0], np.flatnonzero(np.diff(pairs[:, 0]) > step) + 1):
            past = run[run <= present]
            follows_on = run[0] - self.time_ms <= step
            if len(past) >= (1 if follows_on else CONFIRMING_RECORDS):
                self.time_ms = max(self.time_ms, int(past[-1]))
            if (
                follows_on and len(run) >= CONFIRMING_RECORDS
            ):  # allows trial data with future dates, if it has no large gap
                self.time_ms = max(self.time_ms, int(run[-CONFIRMING_RECORDS]))
        self.doubted = [(time, record) for time, record in pairs[pairs[:, 0] > self.time_ms][:_MAX_DOUBTED].tolist()]


def time_samples(times: Ints, records: Ints, round_ms: int, now_ms: int) -> tuple[Ints, Ints]:
    """A small sample that moves a clock as far as all the records would: the first and last few of each period."""
    moments = distinct(times)
    stretches = 2 * (moments // round_ms) + (moments > now_ms + SKEW_MS)
    rows = np.flatnonzero(np.isin(times, moments[_near_an_end(stretches)]))
    rows = rows[np.lexsort((records[rows], times[rows]))]
    times, records = times[rows], records[rows]
    is_new = np.r_[True, (times[1:] != times[:-1]) | (records[1:] != records[:-1])][: len(rows)]
    keep = np.flatnonzero(is_new)[_near_an_end(times[is_new])]
    return times[keep], records[keep]


def _near_an_end(groups: Ints) -> Ints:
    """In a sorted array, the places of the first and the last few of each value."""
    places = np.arange(len(groups))
    from_first, to_last = places - groups.searchsorted(groups), groups.searchsorted(groups, "right") - 1 - places
    return np.flatnonzero(np.minimum(from_first, to_last) < CONFIRMING_RECORDS)


class Span(msgspec.Struct, frozen=True, array_like=True):
    """How the times of some records run, in the order in which they were written."""

    first: int
    last: int
    least: int
    most: int
    setback: int  # the most by which a time is earlier than one written before it

    @classmethod
    def of(cls, times: Ints) -> "Span | None":
        if not len(times):
            return None
        latest = np.maximum.accumulate(times)
        return cls(*map(int, (times[0], times[-1], times.min(), latest[-1], (latest - times).max())))

    def complete_to(self, tolerance_ms: int, before: int = MISSING) -> int:
        """How far a stream that has more to come is complete: to its latest time if it runs in order, else not at all.

        It was complete to `before` until these records came.
        """
        start, setback = (self.first, 0) if before == MISSING else (before, before - self.least)
        in_order = self.last >= start and max(self.setback, setback) <= max(tolerance_ms, 60_000)
        return max(self.most, before) if in_order else MISSING
