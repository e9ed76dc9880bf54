"""A plugin for Beam's Python workers, which counts the CPU time of each step. `live_steps` reads its reports."""

import fcntl
import json
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from apache_beam.runners.worker.bundle_processor import BundleProcessor

from oimp_core.intake.batches import BatchBuilder
from oimp_core.sources import messages
from oimp_pipelines.io.sources import Reader

from .steps import READ, step_of

_counts = Counter[str]()
_at_work: dict[int, tuple[str, float]] = {}  # by the clock of a thread: its step, and the time of its last charge
_lock = threading.Lock()
_process_bundle, _results = BundleProcessor.process_bundle, Reader.results
_add_lines, _account = messages.add_lines, BatchBuilder.account


def _charge() -> None:
    """Each thread's time goes to the step that it is in, also in the middle of a bundle."""
    for clock, (step, since) in _at_work.items():
        now = time.clock_gettime(clock)
        _counts[step] += now - since
        _at_work[clock] = step, now


def _enter(step: str | None) -> str | None:
    """Returns the step that this thread was in."""
    clock = time.pthread_getcpuclockid(threading.get_ident())
    with _lock:
        _charge()
        outer, _ = _at_work.pop(clock, (None, 0))
        if step:
            _at_work[clock] = step, time.clock_gettime(clock)
    return outer


@contextmanager
def _in_step(step: str) -> Iterator[None]:
    outer = _enter(step)
    try:
        yield
    finally:
        _enter(outer)


def _turn() -> AbstractContextManager[object]:
    """A reader that has the machine to itself keeps its caches, as it would on a core of its own."""
    with_turns = os.environ.get("OIMP_PROBE_TURNS")
    return _locked(with_turns) if with_turns else nullcontext()


@contextmanager
def _locked(path: str) -> Iterator[None]:
    with open(path, "w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def process_bundle(self: BundleProcessor, *args: Any) -> Any:
    with _in_step(step_of(" ".join(each.unique_name for each in self.process_bundle_descriptor.transforms.values()))):
        return _process_bundle(self, *args)


def results(self: Reader, request: Any) -> Iterator[Any]:
    """A job with one reader does the reading inside its source."""
    found = _results(self, request)
    while True:
        with _turn(), _in_step(READ):
            result = next(found, None)
        if result is None:
            return
        yield result


def add_lines(lines: Any, *args: Any) -> None:
    _add_lines(lines, *args)
    _counts["parsed"] += len(lines)


def account(self: BatchBuilder, receipt: Any, *args: Any) -> None:
    _account(self, receipt, *args)
    _counts["taken"] += sum(receipt.formats.values())


def report() -> None:
    path = Path(os.environ["OIMP_PROBE_FOLDER"], str(os.getpid()))
    while True:
        with _lock:
            _charge()
        path.write_text(json.dumps(dict(_counts) | {"all": time.process_time() - time.thread_time()}))
        path.replace(path.with_suffix(".json"))
        time.sleep(0.1)


BundleProcessor.process_bundle, Reader.results = process_bundle, results
messages.add_lines, BatchBuilder.account = add_lines, account
threading.Thread(target=report, daemon=True).start()
