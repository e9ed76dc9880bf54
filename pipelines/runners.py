"""Where a pipeline runs."""

import logging
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, GoogleCloudOptions, PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner, worker_handlers
from apache_beam.runners.runner import PipelineResult

from oimp_core import files
from oimp_core.errors import InputError, excerpt

# Beam's own DirectRunner first tries to download Prism, and so is one engine online and another offline.
_IN_PROCESS = {"", "direct", "directrunner", "fnapirunner"}
_REMOTE_WORKERS = 8  # a guess that only sets how finely work is cut


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    """The options that the user gave after `--`, with our defaults."""

    def __init__(self, beam_args: Sequence[str] = ()) -> None:
        self._args = list(beam_args)
        self.options = PipelineOptions(self._args)
        self.name = (self.options.view_as(StandardOptions).runner or "").lower()
        self.is_local = self.name in _IN_PROCESS
        self.is_dataflow = "dataflow" in self.name
        if self.is_local:
            self._refuse_unknown_options()

    def was_given(self, option: str) -> bool:
        return any(arg.partition("=")[0] == f"--{option}" for arg in self._args)

    @property
    def workers(self) -> int:
        if not self.is_local:
            return _REMOTE_WORKERS
        return (
            self.was_given("direct_num_workers") and self.options.view_as(DirectOptions).direct_num_workers
        ) or cores()

    def run(self, build: Callable[[beam.Pipeline], object], *, parallel: bool = False) -> PipelineResult:
        """Build the pipeline, run it and wait for it. On the local runner, `parallel` uses a thread for each core."""
        if self.is_local:
            self.options.view_as(DirectOptions).direct_num_workers = self.workers if parallel else 1
        try:
            pipeline = beam.Pipeline(FnApiRunner() if self.is_local else None, self.options)
        except ValueError as error:
            raise InputError(f"the options after -- were refused: {error}") from None
        build(pipeline)
        with _plain_errors(quiet=self.is_local), _without_state_cache():
            result = pipeline.run()
            result.wait_until_finish()
        return result

    @contextmanager
    def scratch(self) -> Iterator[str]:
        """A folder that the launcher and every worker can reach, removed afterwards."""
        shared = self.options.view_as(GoogleCloudOptions).temp_location
        if not shared and not self.is_local:
            raise InputError("this runner needs a folder that all its workers share. Add --temp_location=... after --.")
        folder = f"{files.absolute(shared)}/oimp-{uuid.uuid4().hex}" if shared else tempfile.mkdtemp(prefix="oimp-")
        try:
            yield folder
        finally:
            files.remove(folder)

    def _refuse_unknown_options(self) -> None:
        unknown: list[str] = []
        logger = logging.getLogger("apache_beam.options.pipeline_options")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            known = self.options.get_all_options()
        finally:
            logger.setLevel(level)
        for arg in self._args:
            name = arg.removeprefix("--").partition("=")[0]
            if arg.startswith("--") and not any(option.startswith(name.removeprefix("no_")) for option in known):
                unknown.append(arg)
        if unknown:
            raise InputError(f"{excerpt(unknown[0])} is no Beam option. oimp's own options go before the --.")


@contextmanager
def _without_state_cache() -> Iterator[None]:
    """FnApiRunner has no option for this. Its cache weighs each write by walking all modules, which takes 2 ms."""
    size, worker_handlers.STATE_CACHE_SIZE_MB = worker_handlers.STATE_CACHE_SIZE_MB, 0
    try:
        yield
    finally:
        worker_handlers.STATE_CACHE_SIZE_MB = size


@contextmanager
def _plain_errors(*, quiet: bool) -> Iterator[None]:
    """Beam logs a step's exception with its traceback, and appends the step's name to the message."""
    loggers = [logging.getLogger(f"apache_beam.runners.{name}") for name in ("common", "portability.fn_api_runner")]
    levels = [logger.level for logger in loggers]
    for logger in loggers if quiet else ():
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    except InputError as error:
        raise InputError(str(error).partition(" [while running")[0]) from None
    except RuntimeError as error:
        if isinstance(error.__context__, OSError) and " [while running" in str(error):
            raise error.__context__ from None
        _, found, message = str(error).rpartition("oimp_core.errors.InputError: ")
        if not found:
            raise
        raise InputError(message.partition(" [while running")[0].partition("\n")[0]) from None
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
