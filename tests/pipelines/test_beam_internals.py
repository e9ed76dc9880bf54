"""What oimp relies on and Beam does not promise. Each remedy is also shown to be needed still."""

import errno
import json
import logging
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from queue import Queue
from types import SimpleNamespace

import apache_beam as beam
import grpc
import pytest
from apache_beam.io.azure.blobstorageio import BlobStorageIO
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.gcp import gcsio
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import (
    beam_fn_api_pb2,
    beam_fn_api_pb2_grpc,
    beam_provision_api_pb2,
    beam_provision_api_pb2_grpc,
)
from apache_beam.runners.portability.fn_api_runner.worker_handlers import StateServicer
from apache_beam.runners.worker.sdk_worker import SdkHarness
from apache_beam.runners.worker.statecache import StateCache
from apache_beam.transforms.userstate import BagStateSpec

from oimp_core import files
from oimp_core.errors import InputError
from oimp_pipelines import beam_internals
from tests import stores
from tests.story import init, wait_for

ROOT = Path(__file__).parents[2]


def python(code, *args):
    done = subprocess.run([sys.executable, "-c", code, *args], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def run(step):
    pipeline = beam.Pipeline(beam_internals.in_process_runner(), PipelineOptions([]))
    _ = pipeline | beam.Create([("key", b"x" * 1000)]) | step
    pipeline.run().wait_until_finish()


def failing(kind, *args):
    def fail(_):
        raise kind(*args)

    return beam.Map(fail)


class Remember(beam.DoFn):
    def process(self, element, bag=beam.DoFn.StateParam(BagStateSpec("bag", beam.coders.BytesCoder()))):
        bag.clear()
        bag.add(element[1])


def test_no_other_module_reaches_into_beam():
    inside = re.compile(r"apache_beam\.(runners\.(?!runner\b)|portability|internal)|[\"']apache_beam|\[while running")
    found = [path.name for path in (ROOT / "pipelines").rglob("*.py") if inside.search(path.read_text())]
    assert found == ["beam_internals.py"]


@pytest.mark.parametrize("command", ["--help", "status"])
def test_the_quick_commands_do_not_import_beam(oimp, tmp_path, command):
    code = """
import atexit, sys
atexit.register(lambda: print(sorted({"apache_beam", "grpc"} & sys.modules.keys())))
from oimp_pipelines.cli.main import main
main()
"""
    assert python(code, command, init(oimp, tmp_path / "campaign")).stdout.splitlines()[-1] == "[]"


IMPORT_BEAM = """
import json, logging, sys
from oimp_pipelines import beam_internals
if "hide" in sys.argv:
    beam_internals.hide_cloud_clients()
if "unfiltered" in sys.argv:
    logging.getLogger().filters.clear()
import apache_beam
print(json.dumps([name for name in ("google.auth", "google.cloud.storage", "apitools") if name in sys.modules]))
import google.auth
"""


@pytest.mark.slow
def test_beam_imports_quietly_without_the_cloud_clients_which_can_be_had_afterwards():
    assert len(json.loads(python(IMPORT_BEAM).stdout)) == 3
    hidden = python(IMPORT_BEAM, "hide")
    assert (json.loads(hidden.stdout), hidden.stderr) == ([], "")
    assert "apitools not found" in python(IMPORT_BEAM, "hide", "unfiltered").stderr


def test_only_the_job_servers_options_go_without_a_warning(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("apache_beam.options.pipeline_options"), "filters", [])
    beam_internals.hush_job_server_options(["of_the_server"])
    PipelineOptions(["--of_the_server=1"]).get_all_options()
    assert caplog.text == ""
    PipelineOptions(["--of_no_one=1"]).get_all_options()
    assert "--of_no_one" in caplog.text


def test_the_known_options_are_listed_in_silence(caplog):
    options = PipelineOptions(["--mistyped=1"])
    known = beam_internals.known_options(options)
    assert ("direct_num_workers" in known, "mistyped" in known, caplog.text) == (True, False, "")
    options.get_all_options()
    assert "--mistyped" in caplog.text


@pytest.mark.parametrize(("zone", "summer"), list(zip(stores.ZONES, (7, 1), strict=True)))
def test_a_files_time_which_beam_gives_an_hour_early_in_summer_is_put_right(zone, summer):
    for month in (1, 7):
        true = datetime(2024, month, 15, 23, 30, 0, 250_000, UTC)
        with stores.time_zone(zone):
            item = FileMetadata("azfs://synthetic/container/a", 1, BlobStorageIO._updated_to_seconds(true))
            assert beam_internals.modified_at(item) == true.timestamp()
        assert true.timestamp() - item.last_updated_in_seconds == 3600 * (month == summer)


def test_gs_urls_get_the_client_that_beam_makes_with_the_jobs_credentials(monkeypatch):
    def bucket(name):
        raise InputError(f"Beam's client was asked for {name}")

    monkeypatch.delenv("STORAGE_EMULATOR_HOST", raising=False)
    monkeypatch.setattr(gcsio, "create_storage_client", lambda *_: SimpleNamespace(bucket=bucket))
    with pytest.raises(InputError, match="Beam's client was asked for synthetic"), ThreadPoolExecutor(1) as thread:
        thread.submit(files.exists, "gs://synthetic/a.json").result()  # a client is kept for each thread


def test_the_state_cache_is_off_for_a_while(monkeypatch):
    put, writes = StateCache.put, []
    monkeypatch.setattr(StateCache, "put", lambda *args: (writes.append(args), put(*args)))
    with beam_internals.without_state_cache():
        run(beam.ParDo(Remember()))
    assert not writes
    run(beam.ParDo(Remember()))
    assert writes


@pytest.mark.parametrize("plain", [True, False])
def test_an_input_error_loses_the_steps_name_and_is_not_logged(caplog, plain):
    with pytest.raises(InputError) as caught, beam_internals.plain_errors() if plain else nullcontext():
        run(failing(InputError, "mend this."))
    assert (str(caught.value) == "mend this.", caplog.text == "") == (plain, plain)


def test_an_os_error_keeps_its_number_and_file():
    step = failing(OSError, errno.ENOSPC, "full", "journal")
    with pytest.raises(RuntimeError):
        run(step)
    with pytest.raises(OSError) as caught, beam_internals.plain_errors():
        run(step)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, "journal")


def test_an_input_error_is_found_in_the_text_that_a_remote_worker_sends():
    """A worker reports the traceback, and the launcher raises that text."""
    harness = SimpleNamespace(_responses=Queue())
    SdkHarness._execute(
        harness, lambda: run(failing(InputError, "mend this.")), beam_fn_api_pb2.InstructionRequest(instruction_id="1")
    )
    with pytest.raises(InputError, match=r"^mend this\.$"), beam_internals.plain_errors():
        raise RuntimeError(f"Pipeline failed: {harness._responses.get_nowait().error}")


def test_a_fault_of_our_own_is_not_taken_for_the_users():
    with pytest.raises(RuntimeError, match="a bug"), beam_internals.plain_errors():
        run(failing(RuntimeError, "a bug"))


@pytest.fixture
def server():
    with ThreadPoolExecutor(8) as threads:
        server = grpc.server(threads)
        yield server, f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.stop(0).wait()


def test_a_job_server_that_does_not_answer_is_named(server):
    _, never_started = server
    options = ["--runner=PortableRunner", f"--job_endpoint={never_started}", "--job_server_timeout=1"]
    pipeline = beam.Pipeline(
        options=PipelineOptions([*options, "--environment_type=EXTERNAL", "--environment_config=x"])
    )
    with pytest.raises(InputError, match="the job server does not answer"), beam_internals.plain_errors():
        pipeline.run()


def test_the_benchmark_sees_the_state_that_the_local_runner_holds(monkeypatch):
    """benchmarks/live_scale.py wraps these two methods."""
    append, clear, appended, cleared = StateServicer.append_raw, StateServicer.clear, {}, []

    def noted_append(self, key, data):
        appended[key.SerializeToString()] = len(data)
        return append(self, key, data)

    def noted_clear(self, key):
        cleared.append(key.SerializeToString())
        return clear(self, key)

    monkeypatch.setattr(StateServicer, "append_raw", noted_append)
    monkeypatch.setattr(StateServicer, "clear", noted_clear)
    run(beam.ParDo(Remember()))
    assert [appended[key] for key in cleared] == [pytest.approx(1000, abs=10)]


class TaskManager(beam_fn_api_pb2_grpc.BeamFnControlServicer):
    """As much of one as a worker needs to start."""

    def __init__(self, address):
        self.address, self.callers, self.has_logged_the_options = address, {}, threading.Event()

    def _note(self, service, context):
        self.callers[service] = dict(context.invocation_metadata()).get("worker_id")

    def GetProvisionInfo(self, request, context):
        self._note("provision", context)
        response = beam_provision_api_pb2.GetProvisionInfoResponse()
        response.info.control_endpoint.url = response.info.logging_endpoint.url = self.address
        response.info.pipeline_options.update({"beam:option:job_name:v1": "synthetic-job"})
        return response

    def Control(self, responses, context):
        self._note("control", context)
        list(responses)  # holds the call open
        return iter(())

    def Logging(self, batches, context):
        for batch in batches:
            if any("synthetic-job" in entry.message for entry in batch.log_entries):
                self.has_logged_the_options.set()
        return iter(())


def test_the_flink_worker_reports_to_its_taskmanager_and_ends_with_it(server):
    server, address = server
    manager = TaskManager(address)
    beam_provision_api_pb2_grpc.add_ProvisionServiceServicer_to_server(manager, server)
    beam_fn_api_pb2_grpc.add_BeamFnControlServicer_to_server(manager, server)
    beam_fn_api_pb2_grpc.add_BeamFnLoggingServicer_to_server(manager, server)
    server.start()
    command = [sys.executable, ROOT / "deploy/flink/worker.py", "--id=1-1", f"--provision_endpoint={address}"]
    with subprocess.Popen(command) as worker:
        try:
            wait_for(lambda: "control" in manager.callers or worker.poll() is not None)
            assert manager.callers == {"provision": "1-1", "control": "1-1"}
            assert manager.has_logged_the_options.wait(30)
            server.stop(0)
            worker.wait(60)
        finally:
            worker.kill()
