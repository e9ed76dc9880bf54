"""Runs a job's campaigns: replays each journal, then reads new data. One campaign's trouble does not stop the rest."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import msgspec

from .. import files
from ..campaign.messages import Batch, Signal
from ..errors import InputError, described
from . import holdups
from .changes import change_path, read_changes
from .inlet import BUSY, IDLE, STOP, Inlet
from .intake import Intake
from .journal import Journal
from .position import EndWatch, Position
from .recorder import COMMIT_SECONDS, Recorder
from .settings import Folder, Settings, Stdin
from .snapshots import Snapshots

RETRY_SECONDS = 30
_START_SECONDS = 5  # how long a campaign that is ready waits for the others


class Extent(Enum):
    """How far a job reads."""

    TO_THE_END = auto()  # of each campaign
    UNTIL_IDLE = auto()  # or to the end, if that comes first
    CHANGES_ONLY = auto()


@dataclass(frozen=True)
class LiveCampaign:
    folder: str
    settings: Settings
    key: str  # of its state in the graph: its name, unless another campaign of the job has the same

    def takes_late_rows(self) -> bool:
        """Whether the campaign has ended but still reads data, to report late rows or settle the last bookings."""
        if not EndWatch(self.folder)():
            return False
        return isinstance(self.settings.source, Folder) or bool(Position.read(self.folder, self.settings).bookings)

    def is_endless(self, extent: Extent) -> bool:
        return extent == Extent.TO_THE_END and not isinstance(self.settings.source, Stdin)


class _Stage(Enum):
    STARTING = auto()
    REPLAYING = auto()
    READY = auto()
    READING = auto()
    RESTING = auto()  # it has ended, or has read what there was; a change wakes it
    STUCK = auto()


OpenSource = Callable[[LiveCampaign, Intake], Inlet]


class _Seat:
    """One campaign's progress through the stages of a job."""

    def __init__(self, campaign: LiveCampaign, extent: Extent, open_source: OpenSource, label: str) -> None:
        self.campaign, self._extent, self._open_source, self._label = campaign, extent, open_source, label
        self._journal, self._snapshots = Journal(campaign.folder), Snapshots(campaign.folder, campaign.settings)
        self.stage = _Stage.STARTING
        self.recorder: Recorder | None = None
        self.outgoing: list[Batch] = []
        self.retry_at = float("inf")
        self._next = 0  # the number of the batch that the graph gets next
        self._changes_seen = 0
        self._has_ended = EndWatch(campaign.folder)
        self._reads_past_the_end = False

    def replay(self) -> None:
        if self.stage == _Stage.STARTING:
            signal = self._snapshots.resume()
            self._next, self.stage = signal.batches, _Stage.REPLAYING
            self._signal(signal)
        elif batch := self._journal.get(self._next):
            self._send(batch)
        else:
            self._signal(self._snapshots.save(self._next, at_once=True))
            self.stage = _Stage.READY

    def open(self) -> None:
        campaign, extent = self.campaign, self._extent
        self._changes_seen = len(read_changes(campaign.folder))
        self._reads_past_the_end = extent == Extent.CHANGES_ONLY or campaign.takes_late_rows()
        if self._has_ended() and not self._reads_past_the_end:
            self.stage = _Stage.RESTING
            return
        inlet = None if extent == Extent.CHANGES_ONLY else partial(self._open_source, campaign)
        until_idle = self._reads_past_the_end or not campaign.is_endless(extent)
        self.recorder = Recorder(
            campaign.folder, campaign.settings, self._next, inlet, until_idle=until_idle, label=self._label
        )
        self.stage = _Stage.READING
        if self.recorder.is_due:  # the first batch, which is empty
            self.commit()

    def commit(self) -> None:
        assert self.recorder
        if batch := self.recorder.commit():
            self._send(batch)
        if self.recorder.overtaken:
            self.leave(_Stage.REPLAYING)
        elif self.recorder.finished:
            self._rest()
        else:
            self._signal(self._snapshots.save(self._next, at_once=False))

    def look_around(self) -> None:
        """Stops reading if the campaign has ended, and wakes it if it was reopened or changed."""
        if self.stage == _Stage.READING and not self._reads_past_the_end and self._has_ended():
            self._rest()
        elif self.stage == _Stage.RESTING and not STOP.is_set():
            is_reopened = self.campaign.is_endless(self._extent) and not self._has_ended()
            self.stage = _Stage.READY if is_reopened or self._has_new_change() else _Stage.RESTING

    def leave(self, stage: _Stage) -> None:
        """What the recorder has not committed is read again by the next one."""
        recorder, self.recorder, self.stage = self.recorder, None, stage
        if recorder:
            self._changes_seen = recorder.intake.state.changes
            recorder.close()

    def _rest(self) -> None:
        self.leave(_Stage.RESTING)
        self._signal(self._snapshots.save(self._next, at_once=True))

    def _has_new_change(self) -> bool:
        return files.exists(change_path(self.campaign.folder, self._changes_seen + 1))

    def _send(self, batch: Batch) -> None:
        self._snapshots.count(batch)
        self._next = batch.number + 1
        self.outgoing.append(msgspec.structs.replace(batch, campaign=self.campaign.key))

    def _signal(self, signal: Signal | None) -> None:
        if signal:
            self.outgoing.append(Batch(campaign=self.campaign.key, number=signal.batches, signal=signal))


class Desk:
    def __init__(self, campaigns: Sequence[LiveCampaign], extent: Extent, open_source: OpenSource) -> None:
        self._is_alone, self._extent = len(campaigns) == 1, extent
        self._seats = [
            _Seat(each, extent, open_source, "" if self._is_alone else f"{each.folder}: ") for each in campaigns
        ]
        self._commit_at = time.monotonic() + COMMIT_SECONDS
        self._look_at, self._start_by = 0.0, time.monotonic() + _START_SECONDS
        self.records = self.rejects = 0  # read so far

    @property
    def is_over(self) -> bool:
        if STOP.is_set():
            return not self._in(_Stage.READING)
        return all(
            seat.stage in (_Stage.RESTING, _Stage.STUCK) and seat.retry_at == float("inf") for seat in self._seats
        )

    @property
    def event_time_ms(self) -> int | None:
        """The event time of the campaign that is furthest behind."""
        return min((seat.recorder.intake.state.clock.time_ms for seat in self._seats if seat.recorder), default=None)

    def replay(self) -> list[Batch]:
        """The next batch of each journal that is still being replayed."""
        for seat in self._in(_Stage.STARTING, _Stage.REPLAYING) if not STOP.is_set() else ():
            with self._guarded(seat):
                seat.replay()
        return self._outgoing()

    def read(self, is_wanted_back: Callable[[], bool]) -> list[Batch]:
        """Reads until some campaign has a batch, for a few seconds at most."""
        self._look_at = 0
        while True:
            self._look_around()
            pauses = [self._advance(seat) for seat in self._in(_Stage.READING)]
            is_time = time.monotonic() > self._commit_at  # all commit together, to stay at the same position
            for seat in self._in(_Stage.READING):
                if seat.recorder and (is_time or seat.recorder.is_due):
                    with self._guarded(seat):
                        seat.commit()
            if is_time:
                self._commit_at = time.monotonic() + COMMIT_SECONDS
            if self.is_over:
                self._look_at = 0
                self._look_around()
            batches = self._outgoing()
            is_replaying = self._in(_Stage.STARTING, _Stage.REPLAYING) and not STOP.is_set()
            if batches or is_time or is_replaying or self.is_over or is_wanted_back():
                return batches
            time.sleep(min(pauses, default=IDLE))

    def close(self) -> None:
        for seat in self._seats:
            seat.leave(_Stage.RESTING)

    def _in(self, *stages: _Stage) -> list[_Seat]:
        return [seat for seat in self._seats if seat.stage in stages]

    def _outgoing(self) -> list[Batch]:
        batches = [batch for seat in self._seats for batch in seat.outgoing]
        for seat in self._seats:
            seat.outgoing = []
        return batches

    def _advance(self, seat: _Seat) -> float:
        assert seat.recorder
        state, pause = seat.recorder.intake.state, BUSY
        before = state.summary
        with self._guarded(seat):
            pause = seat.recorder.advance()
        self.records += state.summary.records - before.records
        self.rejects += state.summary.rejected - before.rejected
        return pause

    def _look_around(self) -> None:
        if time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + 2 * IDLE
            for seat in self._seats:
                with self._guarded(seat):
                    self._look_after(seat)
        # Campaigns that start together share more reading. Piped ones must start together: a pipe is read only once.
        replaying = self._in(_Stage.STARTING, _Stage.REPLAYING)
        is_early, pipe_waits = time.monotonic() < self._start_by, any(map(_is_piped, replaying))
        for seat in self._in(_Stage.READY) if not (STOP.is_set() or (replaying and is_early)) else ():
            if not (pipe_waits and _is_piped(seat)):
                with self._guarded(seat):
                    seat.open()

    def _look_after(self, seat: _Seat) -> None:
        holdup = None if self._is_alone else holdups.of(seat.campaign.folder)
        if holdup and holdup.needs_restart:
            seat.leave(_Stage.STUCK)
            seat.retry_at = float("inf")
        elif seat.stage == _Stage.STUCK and time.monotonic() > seat.retry_at:
            seat.stage, seat.retry_at = _Stage.STARTING, float("inf")
        else:
            if holdup and seat.stage == _Stage.READING:
                holdups.clear(seat.campaign.folder)
            seat.look_around()

    @contextmanager
    def _guarded(self, seat: _Seat) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if self._is_alone:
                raise
            seat.leave(_Stage.STUCK)
            holdups.note(seat.campaign.folder, described(error), needs_restart=False)
            if seat.campaign.is_endless(self._extent):
                seat.retry_at = time.monotonic() + RETRY_SECONDS


def _is_piped(seat: _Seat) -> bool:
    return isinstance(seat.campaign.settings.source, Stdin)
