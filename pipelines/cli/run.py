"""oimp run and oimp close."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import msgspec
from typer import Option

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Change, Decision, Outcome
from oimp_core.errors import InputError
from oimp_core.live import tenant
from oimp_core.live.changes import open_round, record_change
from oimp_core.live.fixed import check_and_fix
from oimp_core.live.journal import Journal
from oimp_core.live.reader import STOP
from oimp_core.live.settings import Folder, Settings, Stdin, load_settings
from oimp_core.live.status import handles_of, status_of
from oimp_core.selection.roster import label

from .options import BEAM_ARGS, CampaignFolder, Detach
from .status import say_headline
from .terminal import repeating, say, warn

_CLOSE_PATIENCE_SECONDS = 60


def run(
    folder: CampaignFolder,
    *,
    until_idle: Annotated[bool, Option("--until-idle", help="Take in what is there, and exit.")] = False,
    detach: Detach = False,
    take_over: Annotated[bool, Option("--take-over", help="The cluster job that ran it has been stopped.")] = False,
) -> None:
    """Run the live campaign, until it ends or Ctrl-C."""
    path, settings = files.absolute(folder), load_settings(folder)
    if take_over:
        tenant.forget(path)
    with tenant.alone(path):
        _run(path, settings, until_idle, detach)
    if detach:
        return say(f"The job is submitted, and runs on. Follow it with oimp status {folder}")
    _conclude(path, settings)


def close(folder: CampaignFolder) -> None:
    """Close the open round now, with what has come in."""
    path, settings = files.absolute(folder), load_settings(folder)
    round = open_round(path)
    check_and_fix(path, settings)
    record_change(path, settings, Change("close", round))
    if isinstance(settings.source, Stdin):  # there is nothing to take in
        settings = msgspec.structs.replace(settings, source=Folder())
    try:
        with tenant.alone(path):
            _run(path, settings, until_idle=True)
    except tenant.Busy:
        records, end = RecordFolder(path), time.monotonic() + _CLOSE_PATIENCE_SECONDS
        while not ((outcome := records.get(Outcome, round)) and (outcome.ended or records.get(Decision, round + 1))):
            if time.monotonic() > end:
                warn(f"The running job has not closed round {round} yet. It will when it has caught up.")
                break
            time.sleep(0.1)
    _conclude(path, settings)


def _run(path: str, settings: Settings, until_idle: bool, detach: bool = False) -> None:
    check_and_fix(path, settings)
    with _stopping_cleanly(), _announcing(path, settings):
        from ..live.job import run_campaign
        from ..runners import Runner

        run_campaign(path, settings, Runner(BEAM_ARGS), until_idle=until_idle, detach=detach)
    records = RecordFolder(path)
    records.write_rounds_csv(records.all(Outcome))


def _conclude(path: str, settings: Settings) -> None:
    state = Journal(path).load_state()
    if state and state.problems and not STOP.is_set():
        raise InputError(state.problems[0])
    say_headline(status_of(path, settings))


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    def stop(*_: object) -> None:
        if STOP.is_set():
            raise KeyboardInterrupt
        STOP.set()

    STOP.clear()
    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def _announcing(path: str, settings: Settings) -> Iterator[None]:
    """Tells of new decisions, and passes on the intake's warnings."""
    records = RecordFolder(path)
    round = records.last_round(Decision)

    def follow() -> None:
        nonlocal round
        while decision := records.get(Decision, round + 1):
            round, handles = decision.round, handles_of(path, settings)
            seeds = ", ".join(label(seed.influencer, handles.get(seed.influencer)) for seed in decision.seeds)
            warn(f"Round {round}: ask {seeds or 'no one'}")

    log, handler = logging.getLogger("oimp"), _ToTerminal()
    log.addHandler(handler)
    log.propagate = False
    try:
        with repeating(follow, 0.5):
            yield
    finally:
        log.removeHandler(handler)
