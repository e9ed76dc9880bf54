"""Static checks of what could not be run: the images, the Compose file, the Kubernetes manifest and Dataflow."""

import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import apache_beam as beam
import kubernetes_validate
import pytest
import yaml
from apache_beam.portability.api import beam_runner_api_pb2

from oimp_core.live.settings import load_settings
from oimp_pipelines.live.feed import Extent
from oimp_pipelines.live.job import live_graph
from oimp_pipelines.runners import Runner
from tests.story import init
from tests.synthetic import make_log, table_of

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()

DRY_RUN = """
import json, runpy, socket, sys

def refuse(event, _):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        print("USED THE NETWORK", event)
        raise OSError("sockets are blocked")

sys.addaudithook(refuse)
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner
translate = DataflowRunner.run_pipeline

def recorded(self, *args, **kwargs):
    result = translate(self, *args, **kwargs)
    steps = {each.unique_name: each.spec.urn for each in self.proto_pipeline.components.transforms.values()}
    images = [each.payload.decode(errors="ignore") for each in self.proto_pipeline.components.environments.values()]
    print(json.dumps({"steps": steps, "images": images, "streaming": self.job.options.get_all_options()["streaming"]}))
    return result

DataflowRunner.run_pipeline = recorded
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def dry_run(**parameters):
    declared = {each["name"] for each in json.loads((DEPLOY / "dataflow/metadata.json").read_text())["parameters"]}
    parameters["sdk_container_image"] = "oimp-dataflow"
    assert parameters.keys() <= declared
    service = {"runner": "DataflowRunner", "project": "synthetic", "region": "europe-west1", "dry_run": True}
    service |= {"temp_location": "gs://synthetic/temp", "staging_location": "gs://synthetic/staging"}
    options = [f"--{name}={value}" for name, value in (parameters | service).items()]
    command = [sys.executable, "-c", DRY_RUN, DEPLOY / "dataflow/launcher.py", *options, "--no_auth"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "USED THE NETWORK" not in done.stdout
    job = json.loads(done.stdout.splitlines()[0])
    assert all("oimp-dataflow" in image for image in job["images"])
    return job


@pytest.mark.parametrize(("command", "last_step"), [("ingest", "WriteManifest"), ("influencers", "ChooseRoster")])
def test_the_batch_jobs_translate_for_dataflow(tmp_path, command, last_step):
    (tmp_path / "log.csv").write_text(table_of(make_log()))
    job = dry_run(command=command, input=tmp_path / "log.csv", out=tmp_path / "out", oimp_options="--strict")
    assert (last_step in job["steps"], job["streaming"]) == (True, False)


def test_the_pubsub_job_translates_for_dataflow(oimp, tmp_path):
    folder = init(
        oimp,
        tmp_path / "c",
        "--source",
        "pubsub://projects/synthetic/subscriptions/tweets",
        "--sink",
        "pubsub://projects/synthetic/topics/decisions",
    )
    job = dry_run(command="run", input=folder)
    assert job["streaming"]
    assert "beam:transform:pubsub_read:v1" in job["steps"].values()
    assert {"Source/Mark", "ChooseSeeds/GtUcb", "PublishRecords/Publish"} <= job["steps"].keys()


def test_what_names_the_state_in_a_savepoint_has_not_changed(oimp, tmp_path):
    """Flink finds an operator's state by the name of its input, and then by these ids."""
    folder, pipeline = init(oimp, tmp_path / "c"), beam.Pipeline()
    live_graph(pipeline, str(folder), load_settings(str(folder)), Runner(), Extent.TO_THE_END)
    components, found = pipeline.to_runner_api().components, {}
    for step in components.transforms.values():
        if step.spec.urn == "beam:transform:pardo:v1":
            payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
            if payload.state_specs or payload.restriction_coder_id:
                [source] = step.inputs.values()
                found[step.unique_name] = components.pcollections[source].unique_name, sorted(payload.state_specs)
    assert found == {
        "Source/Read": ("17Source/Partitions.None", []),
        "AssembleRounds/Assemble": (
            "28AssembleRounds/KeyByCampaign.None",
            ["early", "held", "posts", "progress", "stamp", "turns"],
        ),
        "CountHapaxes/Count": ("23CountHapaxes/KeyByShard.None", ["early", "entries", "stamp", "turns"]),
        "ChooseSeeds/GtUcb": ("25ChooseSeeds/KeyByCampaign.None", ["counters", "early", "turns"]),
    }


def test_beam_has_one_version_everywhere():
    beam_version = version("apache-beam")
    assert f"apache-beam=={beam_version}" in (ROOT / "constraints.txt").read_text()
    assert f"<version>{beam_version}</version>" in (DEPLOY / "flink/pom.xml").read_text()
    assert f"_sdk:{beam_version} " in DOCKERFILE


def test_the_images_copy_only_what_exists():
    sources = [path for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for path in line.split()]
    assert len(sources) > 5
    assert [path for path in sources if not (ROOT / path).exists()] == []


def test_the_compose_file_follows_the_specification():
    path = DEPLOY / "flink/compose.yaml"
    subprocess.run([sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path], check=True)
    targets = {
        service["build"]["target"]
        for service in yaml.safe_load(path.read_text())["services"].values()
        if "build" in service
    }
    assert targets <= set(re.findall(r"^FROM .* AS (\w+)$", DOCKERFILE, re.M))


def test_the_kubernetes_objects_and_pod_templates_follow_their_schemas():
    objects = list(yaml.safe_load_all((DEPLOY / "flink/kubernetes.yaml").read_text()))
    [flink] = [each for each in objects if each["kind"] == "FlinkDeployment"]
    pods = [
        {"apiVersion": "v1", "kind": "Pod", **flink["spec"][role]["podTemplate"]}
        for role in ("jobManager", "taskManager")
    ]
    for each in [*pods, *(each for each in objects if each is not flink)]:
        kubernetes_validate.validate(each, "1.31", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(pods[0] | {"spec": {"containerz": []}}, "1.31", strict=True)
