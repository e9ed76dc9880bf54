"""Runs a job's campaigns: replays each journal, then reads new data. An error in one does not stop the rest."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum, auto

import msgspec

from ..campaign.messages import Batch, Signal
from ..config.endpoints import PubSub, Stdin
from ..errors import InputError, described
from ..store.campaign import CampaignStore
from ..store.snapshots import Snapshots
from ..views.state import CampaignState
from .source import BUSY, IDLE, spacing
from .writer import COMMIT_SECONDS, JournalWriter, OpenSource

RETRY_SECONDS = 30
_START_SECONDS = 5  # how long a campaign that is ready waits for the others


class RunMode(Enum):
    """How far a job reads."""

    TO_THE_END = auto()  # of each campaign
    UNTIL_IDLE = auto()  # or to the end, if that comes first
    CHANGES_ONLY = auto()

    def is_endless(self, store: CampaignStore) -> bool:
        return self == RunMode.TO_THE_END and not isinstance(store.settings.source, Stdin)


class _Stage(Enum):
    STARTING = auto()
    REPLAYING = auto()
    READY = auto()
    READING = auto()
    IDLE = auto()  # it has ended, or has read what there was; a change wakes it
    FAILED = auto()


class CampaignRunner:
    """One campaign's progress through the stages of a job."""

    def __init__(
        self, key: str, store: CampaignStore, mode: RunMode, open_source: OpenSource, stop: threading.Event, among: int
    ) -> None:
        """It is one `among` so many in its job."""
        self._key, self.store, self._mode, self._open_source = key, store, mode, open_source
        self._stop, self._snapshots = stop, Snapshots(store, spacing(among))
        self._label = f"{store.path}: " if among > 1 else ""
        self.is_piped = isinstance(store.settings.source, Stdin)
        self.stage = _Stage.STARTING
        self.writer: JournalWriter | None = None
        self.outgoing: list[Batch] = []
        self.retry_at = float("inf")
        self._next = 0  # the number of the batch that the graph gets next
        self._changes_seen = 0
        self._campaign = CampaignState(store, (), ())
        self._reads_past_the_end = False

    def replay(self) -> None:
        if self.stage == _Stage.STARTING:
            signal = self._snapshots.resume()
            self._next, self.stage = signal.batches, _Stage.REPLAYING
            self._signal(signal)
        elif batch := self.store.journal.get(self._next):
            self._send(batch)
        else:
            self._signal(self._snapshots.save(self._next, at_once=True))
            self.stage = _Stage.READY

    def open(self) -> None:
        campaign, changes_only = self._campaign.refresh(), self._mode == RunMode.CHANGES_ONLY
        self._changes_seen, self._reads_past_the_end = len(campaign.changes), changes_only or campaign.takes_late_rows
        if campaign.is_over and not self._reads_past_the_end:
            self.stage = _Stage.IDLE
            return
        start = self.store.journal.state_at(self._next, campaign.settings.schedule())
        source = None if changes_only else self._open_source
        until_idle = self._reads_past_the_end or not self._mode.is_endless(self.store)
        self.writer = JournalWriter(campaign, start, source, self._stop, until_idle=until_idle, label=self._label)
        self.stage = _Stage.READING
        if self.writer.is_due:  # the first batch, which is empty
            self.commit()

    def commit(self) -> None:
        assert self.writer
        if batch := self.writer.commit():
            self._send(batch)
        if self.writer.overtaken:
            self.leave(_Stage.REPLAYING)
        elif self.writer.finished:
            self._go_idle()
        else:
            self._signal(self._snapshots.save(self._next, at_once=False))

    def check_for_changes(self) -> None:
        """Stops reading if the campaign has ended, and wakes it if it was reopened or changed."""
        if self.stage == _Stage.READING and not self._reads_past_the_end and self._campaign.refresh().is_over:
            self._go_idle()
        elif self.stage == _Stage.IDLE and not self._stop.is_set():
            campaign = self._campaign.refresh()
            is_reopened = self._mode.is_endless(self.store) and not campaign.is_over
            self.stage = _Stage.READY if is_reopened or len(campaign.changes) > self._changes_seen else _Stage.IDLE

    def leave(self, stage: _Stage) -> None:
        """What the writer has not committed is read again by the next one."""
        writer, self.writer, self.stage = self.writer, None, stage
        if writer:
            self._changes_seen = writer.builder.state.changes
            writer.close()

    def _go_idle(self) -> None:
        self.leave(_Stage.IDLE)
        self._signal(self._snapshots.save(self._next, at_once=True))

    def _send(self, batch: Batch) -> None:
        self._snapshots.count(batch)
        self._next = batch.number + 1
        self.outgoing.append(msgspec.structs.replace(batch, campaign=self._key))

    def _signal(self, signal: Signal | None) -> None:
        if signal:
            self.outgoing.append(Batch(campaign=self._key, number=signal.batches, signal=signal))


class Supervisor:
    def __init__(
        self, campaigns: Mapping[str, CampaignStore], mode: RunMode, open_source: OpenSource, stop: threading.Event
    ) -> None:
        """`campaigns` has each under the key of its state in the graph."""
        self._is_alone, self._mode, self._stop = len(campaigns) == 1, mode, stop
        self._runners = [
            CampaignRunner(key, store, mode, open_source, stop, len(campaigns)) for key, store in campaigns.items()
        ]
        # What a pipe gave is lost until it is committed, and Pub/Sub sends it again.
        is_urgent = any(isinstance(store.settings.source, Stdin | PubSub) for store in campaigns.values())
        self._spacing = 1 if is_urgent else spacing(len(campaigns))
        self._commit_at, self._start_by = self._after(COMMIT_SECONDS), self._after(_START_SECONDS)
        self._look_at = self._poll_at = 0.0
        self.records = self.rejects = 0  # read so far

    @property
    def is_over(self) -> bool:
        if self._stop.is_set():
            return not self._in(_Stage.READING)
        return all(
            runner.stage in (_Stage.IDLE, _Stage.FAILED) and runner.retry_at == float("inf") for runner in self._runners
        )

    @property
    def event_time_ms(self) -> int | None:
        """The event time of the campaign that is furthest behind."""
        return min(
            (runner.writer.builder.state.clock.time_ms for runner in self._runners if runner.writer), default=None
        )

    def replay(self) -> list[Batch]:
        """The next batch of each journal that is still being replayed."""
        for runner in self._in(_Stage.STARTING, _Stage.REPLAYING) if not self._stop.is_set() else ():
            with self._guarded(runner):
                runner.replay()
        return self._outgoing()

    def read(self, is_wanted_back: Callable[[], bool]) -> list[Batch]:
        """Reads until some campaign has a batch, for a few seconds at most."""
        back_at = time.monotonic() + COMMIT_SECONDS
        while True:
            self._check_all()
            if time.monotonic() >= self._poll_at or self._stop.is_set():
                self._poll_all()
            if self.is_over:
                self._look_at = 0
                self._check_all()
            batches = self._outgoing()
            is_replaying = self._in(_Stage.STARTING, _Stage.REPLAYING) and not self._stop.is_set()
            if batches or time.monotonic() > back_at or is_replaying or self.is_over or is_wanted_back():
                return batches
            time.sleep(min(max(self._poll_at - time.monotonic(), 0), IDLE))

    def close(self) -> None:
        for runner in self._runners:
            runner.leave(_Stage.IDLE)

    def _in(self, *stages: _Stage) -> list[CampaignRunner]:
        return [runner for runner in self._runners if runner.stage in stages]

    def _outgoing(self) -> list[Batch]:
        batches = [batch for runner in self._runners for batch in runner.outgoing]
        for runner in self._runners:
            runner.outgoing = []
        if batches:  # the graph may answer with a record that ends a campaign
            self._look_at = self._poll_at = 0
        return batches

    def _after(self, seconds: float) -> float:
        return time.monotonic() + seconds * self._spacing

    def _poll_all(self) -> None:
        pauses = [self._advance(runner) for runner in self._in(_Stage.READING)]
        is_time = time.monotonic() > self._commit_at  # all commit together, to stay at the same position
        for runner in self._in(_Stage.READING):
            if runner.writer and (is_time or runner.writer.is_due):
                with self._guarded(runner):
                    runner.commit()
        if is_time:
            self._commit_at = self._after(COMMIT_SECONDS)
        self._poll_at = self._after(min(pauses, default=IDLE))

    def _advance(self, runner: CampaignRunner) -> float:
        assert runner.writer
        state, pause = runner.writer.builder.state, BUSY
        before = state.summary
        with self._guarded(runner):
            pause = runner.writer.advance()
        self.records += state.summary.records - before.records
        self.rejects += state.summary.rejected - before.rejected
        return pause

    def _check_all(self) -> None:
        if time.monotonic() >= self._look_at:
            self._look_at = self._after(2 * IDLE)
            for runner in self._runners:
                with self._guarded(runner):
                    self._check(runner)
        # Campaigns that start together share more reading. Piped ones must start together: a pipe is read only once.
        replaying = self._in(_Stage.STARTING, _Stage.REPLAYING)
        is_early, pipe_waits = time.monotonic() < self._start_by, any(each.is_piped for each in replaying)
        for runner in self._in(_Stage.READY) if not (self._stop.is_set() or (replaying and is_early)) else ():
            if not (pipe_waits and runner.is_piped):
                with self._guarded(runner):
                    runner.open()
                self._poll_at = 0

    def _check(self, runner: CampaignRunner) -> None:
        failure = None if self._is_alone else runner.store.failure.read()
        if failure and failure.needs_restart:
            runner.store.failure.note(failure.reason, needs_restart=True)  # tells of it, if its file is damaged
            runner.leave(_Stage.FAILED)
            runner.retry_at = float("inf")
        elif runner.stage == _Stage.FAILED and time.monotonic() > runner.retry_at:
            runner.stage, runner.retry_at = _Stage.STARTING, float("inf")
        else:
            if failure and runner.stage == _Stage.READING:
                runner.store.failure.clear()
            runner.check_for_changes()

    @contextmanager
    def _guarded(self, runner: CampaignRunner) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if self._is_alone:
                raise
            runner.leave(_Stage.FAILED)
            runner.store.failure.note(described(error), needs_restart=False)
            if self._mode.is_endless(runner.store):
                runner.retry_at = time.monotonic() + RETRY_SECONDS
