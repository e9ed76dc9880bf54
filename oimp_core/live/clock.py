"""The stream's event time, which one wild timestamp cannot run away with."""

import msgspec
import numpy as np

from ..ids import MISSING, Ints

MAX_STEP_ROUNDS = 3
WITNESSES = 3
SKEW_MS = 300_000  # by which honest clocks may differ
_MAX_DOUBTED = 256


class Clock(msgspec.Struct):
    """One record may move the time by a few rounds, and not into the future. A larger move takes three records."""

    time_ms: int
    doubted: list[tuple[int, int]] = []  # (time, record) that lie ahead, and are not believed yet

    def observe(self, times: Ints, records: Ints, round_ms: int, now_ms: int) -> None:
        """`records` tells records apart, so that a duplicate is no second witness."""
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
            if len(past) >= (1 if follows_on else WITNESSES):
                self.time_ms = max(self.time_ms, int(past[-1]))
            if follows_on and len(run) >= WITNESSES:  # a rehearsal with future dates
                self.time_ms = max(self.time_ms, int(run[-WITNESSES]))
        self.doubted = [(time, record) for time, record in pairs[pairs[:, 0] > self.time_ms][:_MAX_DOUBTED].tolist()]


def complete_to(times: Ints, tolerance_ms: int) -> int:
    """How far a stream that has more to come is complete: to its latest time if it runs in order, else not at all."""
    if not len(times):
        return MISSING
    latest = np.maximum.accumulate(times)
    in_order = times[-1] >= times[0] and (latest - times).max() <= max(tolerance_ms, 60_000)
    return int(latest[-1]) if in_order else MISSING
