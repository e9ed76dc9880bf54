"""All of oimp's uses of Beam's undocumented behaviour. tests/pipelines/test_beam_internals.py checks each one.

Importing this module does not import Beam, so that `oimp --help` and `oimp status` do not wait for it.
"""

import calendar
import logging
import sys
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.abc import MetaPathFinder
from typing import TYPE_CHECKING, Any

from oimp_core.errors import InputError

if TYPE_CHECKING:
    from apache_beam.io.filesystem import FileMetadata
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.pipeline import Pipeline
    from apache_beam.runners.runner import PipelineResult, PipelineRunner

_OPTIONS_LOGGER = "apache_beam.options.pipeline_options"
_FAILURE_LOGGERS = ("apache_beam.runners.common", "apache_beam.runners.portability.fn_api_runner")
_STEP_NOTE = " [while running"
_IN_A_TRACEBACK = f"{InputError.__module__}.{InputError.__name__}: "
# Where they are installed, importing Beam imports all of these, which takes longer than Beam itself.
_CLOUD_CLIENTS = ("google.cloud", "google.auth", "google.api_core", "apitools", "boto3", "azure", "hdfs")


class _NoClouds(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        beam = sys.modules.get("apache_beam")
        if name.startswith(_CLOUD_CLIENTS) and beam and not hasattr(beam, "Pipeline"):  # set when its import ends
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def hide_cloud_clients() -> None:
    """Hides the cloud client libraries while Beam is being imported, which makes that import faster."""
    sys.meta_path.insert(0, _NoClouds())


def hush_missing_bigquery() -> None:
    """Importing Beam warns of a missing client for BigQuery, which oimp does not use."""
    logging.getLogger().addFilter(lambda record: not str(record.msg).startswith("apitools not found"))


def hush_job_server_options(names: Collection[str]) -> None:
    """Silences Beam's warning about the job server's options, which comes before Beam has asked the server for them."""
    logging.getLogger(_OPTIONS_LOGGER).addFilter(
        lambda record: not any(f"--{name}" in record.getMessage() for name in names)
    )


def known_options(options: "PipelineOptions") -> list[str]:
    """Without Beam's warnings of the unknown ones."""
    with _logging_from(logging.ERROR, _OPTIONS_LOGGER):
        return list(options.get_all_options())


def in_process_runner() -> "PipelineRunner":
    from apache_beam.runners.portability.fn_api_runner import FnApiRunner

    return FnApiRunner()


def run_on_prism(pipeline: "Pipeline") -> "PipelineResult":
    """To its end. Beam would show a failure as several tracebacks, and so too Prism's own end at Ctrl-C."""
    import grpc
    from apache_beam.runners.worker import sdk_worker

    def unless_beams(record: logging.LogRecord) -> bool:
        return not (record.name.startswith(("PrismRunner", "SdkWorker")) or "apache_beam" in record.pathname)

    def unless_cut_off(failure: threading.ExceptHookArgs) -> None:
        if not isinstance(failure.exc_value, grpc.RpcError):
            usual_hook(failure)

    with plain_errors(), ExitStack() as restore:
        usual_hook, threading.excepthook = threading.excepthook, unless_cut_off
        restore.callback(setattr, threading, "excepthook", usual_hook)
        sdk_worker.print = lambda *_, **__: None  # it prints only a step's traceback, which the job's error has too
        restore.callback(vars(sdk_worker).pop, "print", None)
        for handler in logging.getLogger().handlers:
            handler.addFilter(unless_beams)
            restore.callback(handler.removeFilter, unless_beams)
        try:
            result = pipeline.run()
        except (ValueError, RuntimeError, OSError) as error:
            raise InputError(f"Prism did not start the job. Check --prism_location. Beam says: {error}") from None
        try:
            result.wait_until_finish()
        except (grpc.RpcError, KeyboardInterrupt) as error:
            restore.pop_all()  # the workers' threads have yet to fail
            if isinstance(error, KeyboardInterrupt):
                raise
            raise InputError("Prism stopped before the job's end. Run the command again.") from None
        return result


def gcs_client(file_system: Any) -> Any:
    """Google's client inside Beam's file system, which has the job's credentials, and can write on a condition."""
    return file_system._gcsIO().client


def modified_at(item: "FileMetadata") -> float:
    """For a cloud's files, Beam reads UTC as local time and takes off the winter's offset: an hour early in summer."""
    seconds: float = item.last_updated_in_seconds
    if not (seconds and item.path.startswith("azfs://")):  # gs:// and s3:// do not go through Beam
        return seconds
    return calendar.timegm(time.localtime(seconds + time.timezone)) + seconds % 1


@contextmanager
def without_state_cache() -> Iterator[None]:
    """FnApiRunner has no option for this. Its cache weighs each write by walking all modules, which takes 2 ms."""
    from apache_beam.runners.portability.fn_api_runner import worker_handlers

    size, worker_handlers.STATE_CACHE_SIZE_MB = worker_handlers.STATE_CACHE_SIZE_MB, 0
    try:
        yield
    finally:
        worker_handlers.STATE_CACHE_SIZE_MB = size


@contextmanager
def plain_errors() -> Iterator[None]:
    """Beam logs a step's exception with its traceback, and appends the step's name to the message."""
    import grpc

    try:
        with _logging_from(logging.CRITICAL, *_FAILURE_LOGGERS):
            yield
    except InputError as error:
        if isinstance(error.__context__, InputError) and _STEP_NOTE in str(error):
            raise error.__context__ from None
        raise InputError(str(error).partition(_STEP_NOTE)[0]) if _STEP_NOTE in str(error) else error from None
    except grpc.FutureTimeoutError:
        raise InputError("the job server does not answer. Check --job_endpoint, and that the cluster runs.") from None
    except RuntimeError as error:
        if isinstance(error.__context__, OSError) and _STEP_NOTE in str(error):
            raise error.__context__ from None
        _, found, message = str(error).rpartition(_IN_A_TRACEBACK)  # from another process, only text arrives
        if not found:
            raise
        raise InputError(message.partition(_STEP_NOTE)[0].partition("\n")[0]) from None


@contextmanager
def _logging_from(level: int, *names: str) -> Iterator[None]:
    before = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in before:
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, earlier in before.items():
            logger.setLevel(earlier)
