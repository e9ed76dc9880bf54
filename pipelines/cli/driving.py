"""Runs a live campaign for a command, or waits for the job that runs it already."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Amendment, Decision
from oimp_core.errors import InputError
from oimp_core.live import tenant
from oimp_core.live.integrity import open_campaign
from oimp_core.live.journal import Journal
from oimp_core.live.position import Position
from oimp_core.live.reader import STOP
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


def drive(path: str, settings: Settings, *, until_idle: bool, detach: bool = False, changes_only: bool = False) -> None:
    """The caller holds the campaign's lock."""
    if settings.source == Folder() and not files.is_url(path):
        os.makedirs(f"{path}/inbox", exist_ok=True)  # it may have been emptied by deleting it
    with _stopping_cleanly(), _announcing(path, settings, decisions=not changes_only):
        from ..live.job import run_campaign
        from ..runners import Runner

        runner = Runner(() if changes_only else BEAM_ARGS)
        run_campaign(path, settings, runner, until_idle=until_idle, detach=detach, changes_only=changes_only)
    write_tables(path, settings)


def carry_out(path: str, settings: Settings, is_done: Callable[[], object], *, changes_only: bool) -> None:
    """For a change that is recorded. Whoever holds the campaign may leave without it, so the lock is tried again."""
    end = time.monotonic() + _PATIENCE_SECONDS
    while not is_done():
        try:
            with tenant.alone(path):
                return drive(path, settings, until_idle=True, changes_only=changes_only)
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


@contextmanager
def _announcing(path: str, settings: Settings, *, decisions: bool) -> Iterator[None]:
    """Tells of new decisions, keeps the tables current, and passes on the intake's warnings."""
    records = RecordFolder(path)
    round, amendments = records.last_round(Decision), records.last_round(Amendment)
    tabled, tables_due = (round, amendments), 0.0

    def follow() -> None:
        nonlocal round, amendments, tabled, tables_due
        handles = None
        while decisions and (decision := records.get(Decision, round + 1)):
            round, handles = decision.round, handles_of(path, settings) if handles is None else handles
            seeds = ", ".join(label(seed.influencer, handles.get(seed.influencer)) for seed in decision.seeds)
            warn(f"Round {round}: ask {seeds or 'no one'}")
        amendments += files.exists(records.path_of(Amendment, amendments + 1))
        if decisions and (round, amendments) != tabled and (began := time.monotonic()) > tables_due:
            write_tables(path, settings)
            tabled, tables_due = (round, amendments), began + 50 * (time.monotonic() - began)  # at most 2% of the time

    log, handler = logging.getLogger("oimp"), _ToTerminal()
    log.addHandler(handler)
    log.propagate = False
    try:
        with repeating(follow, 0.5):
            yield
    finally:
        log.removeHandler(handler)
