"""Where a pipeline runs."""

import json
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from urllib.request import Request, urlopen

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    FlinkRunnerOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    StandardOptions,
    WorkerOptions,
)
from apache_beam.runners.runner import PipelineResult

from oimp_core import files
from oimp_core.errors import InputError, excerpt

from . import beam_internals
from .machine import cores

# Beam's own DirectRunner first tries to download Prism, and so is one engine online and another offline.
_IN_PROCESS = {"", "direct", "directrunner", "fnapirunner"}
_REMOTE_WORKERS = 8  # a guess that only sets how finely work is cut
# Flink's own defaults would never checkpoint or restart, and would hold each stage's output for a second.
_FLINK_STREAMING = {"max_parallelism": 128}  # it must not change between savepoints
_BUNDLE_TIME = "max_bundle_time_mills"
_FLINK_ENDLESS = {
    "checkpointing_interval": 10_000,
    "min_pause_between_checkpoints": 1_000,
    # Otherwise, output that a checkpoint interrupts waits for the next input, which in a closed loop never comes.
    "finish_bundle_before_checkpointing": None,
    "externalized_checkpoints_enabled": None,
    "retain_externalized_checkpoints_on_cancellation": None,
    "number_of_execution_retries": 1_000_000,
    "execution_retry_delay": 5_000,
}
_SECONDS = 30
_OVER = ("FINISHED", "CANCELED", "FAILED")


beam_internals.hush_job_server_options([*_FLINK_STREAMING, *_FLINK_ENDLESS, _BUNDLE_TIME, "savepoint_path"])


class Runner:
    """The options that the user gave after `--`, with our defaults."""

    def __init__(self, beam_args: Sequence[str] = ()) -> None:
        self._args = list(beam_args)
        self.options = PipelineOptions(self._args)
        self.name = (self.options.view_as(StandardOptions).runner or "").lower()
        self.is_local = self.name in _IN_PROCESS
        self.is_dataflow, self._is_prism = "dataflow" in self.name, "prism" in self.name
        self._environment = self.options.view_as(PortableOptions).environment_type
        # Such a job runs its steps in this process, and so ends with it.
        self.works_here = self.is_local or (self._is_prism and self._environment in (None, "LOOPBACK"))
        named = self.options.view_as(GoogleCloudOptions)
        self._job_name = named.job_name = named.job_name or f"oimp-{uuid.uuid4().hex[:12]}"
        if self.is_local:
            self._refuse_unknown_options()

    def for_streaming(self, *, endless: bool) -> "Runner":
        """A job that ends by itself gets no checkpoints: with them, Flink would keep it alive for ever."""
        if self.is_local:
            return self
        defaults: dict[str, int | None] = {"streaming": None}
        if not (self.is_dataflow or self._is_prism):
            defaults |= _FLINK_STREAMING | (_FLINK_ENDLESS if endless else {})
            # Each copy of each step wakes twice in this time, even if it is idle. So more copies get a longer one.
            defaults[_BUNDLE_TIME] = min(max(25 * self.parallelism, 50), 250)
        missing = {name: value for name, value in defaults.items() if not self.was_given(name)}
        return Runner([*self._args, *(f"--{name}" if v is None else f"--{name}={v}" for name, v in missing.items())])

    def was_given(self, option: str) -> bool:
        return any(arg.partition("=")[0] == f"--{option}" for arg in self._args)

    @property
    def workers(self) -> int:
        if not self.is_local:
            return _REMOTE_WORKERS
        return (
            self.was_given("direct_num_workers") and self.options.view_as(DirectOptions).direct_num_workers
        ) or cores()

    @property
    def parallelism(self) -> int:
        """The cluster's parallelism, as far as the options tell."""
        workers = self.options.view_as(WorkerOptions)
        given = self.options.view_as(FlinkRunnerOptions).parallelism, workers.max_num_workers, workers.num_workers
        return max(
            (count for count in given if count and count > 0), default=_REMOTE_WORKERS if self.is_dataflow else 1
        )

    def run(self, build: Callable[[beam.Pipeline], object], *, parallel: bool = False) -> PipelineResult:
        """Build the pipeline, run it and wait for it. On the local runner, `parallel` uses a thread for each core."""
        result = self.submit(build, parallel=parallel)
        if not self.works_here:
            self.wait(result)
        return result

    def submit(self, build: Callable[[beam.Pipeline], object], *, parallel: bool = False) -> PipelineResult:
        """If the steps run in this process, this is the whole run."""
        if self.is_local:
            self.options.view_as(DirectOptions).direct_num_workers = self.workers if parallel else 1
        try:
            pipeline = beam.Pipeline(beam_internals.in_process_runner() if self.is_local else None, self.options)
        except ValueError as error:
            raise InputError(f"the options after -- were refused: {error}") from None
        build(pipeline)
        if self.works_here and self._is_prism:
            return beam_internals.run_on_prism(pipeline)
        with beam_internals.plain_errors(), beam_internals.without_state_cache():
            return pipeline.run()

    def wait(self, result: PipelineResult) -> None:
        try:
            with beam_internals.plain_errors():
                result.wait_until_finish()
        except KeyboardInterrupt:
            self.cancel(result)
            raise

    def cancel(self, result: PipelineResult) -> bool:
        """Whether the job on the cluster is known to stop."""
        master, name = self.options.view_as(FlinkRunnerOptions).flink_master, self._job_name
        if "flink" not in self.name or not (self.was_given("flink_master") or self.was_given("job_endpoint")):
            result.cancel()
        elif not (self.was_given("flink_master") and cancel_job(master, name)):
            print(f"The Flink job {name} may still run. Cancel it in Flink, or give --flink_master.", file=sys.stderr)
            return False
        return True

    def check_can_detach(self) -> None:
        if self.works_here or self._environment == "LOOPBACK":
            raise InputError("--detach needs a cluster with workers of its own. Name one after --: see docs/deploy.md.")

    def new_scratch(self) -> str:
        """A folder that the launcher and every worker can reach."""
        shared = self.options.view_as(GoogleCloudOptions).temp_location
        if not shared and not self.works_here:
            raise InputError("this runner needs a folder that all its workers share. Add --temp_location=... after --.")
        return f"{files.absolute(shared)}/oimp-{uuid.uuid4().hex}" if shared else tempfile.mkdtemp(prefix="oimp-")

    @contextmanager
    def scratch(self) -> Iterator[str]:
        folder = self.new_scratch()
        try:
            yield folder
        finally:
            files.remove(folder)

    def _refuse_unknown_options(self) -> None:
        unknown: list[str] = []
        known = beam_internals.known_options(self.options)
        for arg in self._args:
            name = arg.removeprefix("--").partition("=")[0]
            if arg.startswith("--") and not any(option.startswith(name.removeprefix("no_")) for option in known):
                unknown.append(arg)
        if unknown:
            raise InputError(f"{excerpt(unknown[0])} is not a Beam option. oimp's own options go before the --.")


def cancel_job(master: str, name: str) -> bool:
    """Whether Flink knows the job, and has been told."""
    api = master if "://" in master else f"http://{master}"
    try:
        with urlopen(f"{api}/jobs/overview", timeout=_SECONDS) as answer:
            jobs = [job for job in json.load(answer)["jobs"] if job["name"] == name]
        for job in jobs:
            if job["state"] not in _OVER:
                urlopen(Request(f"{api}/jobs/{job['jid']}", method="PATCH"), timeout=_SECONDS).close()
    except OSError:
        return False
    return bool(jobs)
