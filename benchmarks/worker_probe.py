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
_thread = threading.local()
_process_bundle, _results = BundleProcessor.process_bundle, Reader.results
_add_lines, _account = messages.add_lines, BatchBuilder.account


def _charge() -> None:
    """The thread's time since the last charge goes to the step that it is in."""
    now = time.thread_time()
    if step := getattr(_thread, "step", None):
        _counts[step] += now - _thread.since
    _thread.since = now


@contextmanager
def _in_step(step: str) -> Iterator[None]:
    _charge()
    outer, _thread.step = getattr(_thread, "step", None), step
    try:
        yield
    finally:
        _charge()
        _thread.step = outer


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
    _charge()


def account(self: BatchBuilder, receipt: Any, *args: Any) -> None:
    _account(self, receipt, *args)
    _counts["taken"] += sum(receipt.formats.values())


def report() -> None:
    path = Path(os.environ["OIMP_PROBE_FOLDER"], str(os.getpid()))
    while True:
        path.write_text(json.dumps(dict(_counts) | {"all": time.process_time() - time.thread_time()}))
        path.replace(path.with_suffix(".json"))
        time.sleep(0.1)


BundleProcessor.process_bundle, Reader.results = process_bundle, results
messages.add_lines, BatchBuilder.account = add_lines, account
threading.Thread(target=report, daemon=True).start()
