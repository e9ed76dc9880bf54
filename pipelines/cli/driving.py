"""Runs a live campaign for a command, or waits for the job that runs it already."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Decision
from oimp_core.errors import InputError
from oimp_core.live import holdups, tenant
from oimp_core.live.desk import Extent
from oimp_core.live.inlet import STOP
from oimp_core.live.integrity import open_campaign
from oimp_core.live.journal import Journal
from oimp_core.live.position import Position
from oimp_core.live.settings import Folder, Settings
from oimp_core.live.status import handles_of, status_of
from oimp_core.live.tables import write_tables
from oimp_core.selection.roster import label

from .options import BEAM_ARGS
from .status import say_headline
from .terminal import repeating, warn

_PATIENCE_SECONDS = 60  # for a running job to take a change up
_STOP_SECONDS = 5  # after Ctrl-C, for a local job to stop by itself


def opened(folder: str) -> tuple[str, Settings, Position]:
    settings = open_campaign(path := files.absolute(folder))
    return path, settings, Position.read(path, settings)


def drive(
    campaigns: Mapping[str, Settings], extent: Extent, *, readers: int | None = None, detach: bool = False
) -> None:
    """The caller holds their locks."""
    for path, settings in campaigns.items():
        if settings.source == Folder() and not files.is_url(path):
            os.makedirs(f"{path}/inbox", exist_ok=True)  # it may have been emptied by deleting it
    changes_only = extent == Extent.CHANGES_ONLY
    with _stopping_cleanly(), _announcing({} if changes_only else campaigns, is_brief=extent != Extent.TO_THE_END):
        from ..live.job import run_campaigns
        from ..runners import Runner

        run_campaigns(campaigns, Runner(() if changes_only else BEAM_ARGS), extent, readers=readers, detach=detach)


def drive_alone(path: str, settings: Settings, extent: Extent) -> None:
    """Raises `tenant.Busy` if a job is running the campaign."""
    with tenant.alone(path):
        drive({path: settings}, extent)
        write_tables(path, settings)


def carry_out(path: str, settings: Settings, is_done: Callable[[], object], *, changes_only: bool) -> None:
    """For a change that is recorded. Whoever holds the campaign may leave without it, so the lock is tried again."""
    end = time.monotonic() + _PATIENCE_SECONDS
    while not is_done():
        try:
            return drive_alone(path, settings, Extent.CHANGES_ONLY if changes_only else Extent.UNTIL_IDLE)
        except tenant.Busy:
            if time.monotonic() > end:
                return warn(
                    "The change is recorded, but the job that runs the campaign has not taken it up yet. It will when "
                    "it has caught up. If it has stopped at the campaign's end, start it again with --take-over."
                )
            time.sleep(0.1)
    write_tables(path, settings)


def conclude(path: str, settings: Settings) -> None:
    state = Journal(path).load_state()
    if (holdup := holdups.of(path)) and not STOP.is_set():
        raise InputError(holdup.reason)
    if state and state.faults and not STOP.is_set():
        raise InputError(state.faults[0])
    say_headline(status_of(path, settings))


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A job that is deep in a replay is broken off, which is as safe as any crash. A cluster's needs time to cancel."""
    impatience = threading.Timer(_STOP_SECONDS, signal.raise_signal, [signal.SIGINT])

    def stop(*_: object) -> None:
        if STOP.is_set():
            raise KeyboardInterrupt
        STOP.set()
        if not BEAM_ARGS:
            impatience.start()

    STOP.clear()
    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        impatience.cancel()
        for number, handler in previous.items():
            signal.signal(number, handler)


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


class _Announcer:
    """Tells of a campaign's new decisions, and keeps its tables current."""

    def __init__(self, path: str, settings: Settings, prefix: str, peers: int, *, keeps_tables: bool) -> None:
        self._path, self._settings, self._records, self._prefix = path, settings, RecordFolder(path), prefix
        self._round, self._amendments = self._records.last_round(Decision), self._records.last_round(Amendment)
        self._tabled, self._peers = (self._round, self._amendments), peers
        self._tables_due = 0.0 if keeps_tables else float("inf")

    def follow(self) -> None:
        handles = None
        while decision := self._records.get(Decision, self._round + 1):
            self._round = decision.round
            handles = handles_of(self._path, self._settings) if handles is None else handles
            seeds = ", ".join(label(seed.influencer, handles.get(seed.influencer)) for seed in decision.seeds)
            warn(f"{self._prefix}Round {self._round}: ask {seeds or 'no one'}")
        self._amendments += files.exists(self._records.path_of(Amendment, self._amendments + 1))
        if (self._round, self._amendments) != self._tabled and (began := time.monotonic()) > self._tables_due:
            write_tables(self._path, self._settings)
            self._tabled = self._round, self._amendments
            self._tables_due = began + 50 * self._peers * (time.monotonic() - began)  # at most 2% of the time


@contextmanager
def _announcing(campaigns: Mapping[str, Settings], *, is_brief: bool) -> Iterator[None]:
    """Also passes on the intake's warnings. A brief run's tables can wait for its end."""
    count = len(campaigns)
    announcers = [
        _Announcer(path, each, f"{path}: " * (count > 1), count, keeps_tables=not is_brief)
        for path, each in campaigns.items()
    ]

    def follow() -> None:
        for announcer in announcers:
            with suppress(InputError, OSError):  # the job meets the same trouble, and reports it
                announcer.follow()

    log, handler = logging.getLogger("oimp"), _ToTerminal()
    log.addHandler(handler)
    log.propagate = False
    try:
        with repeating(follow, 0.5):
            yield
    finally:
        log.removeHandler(handler)
