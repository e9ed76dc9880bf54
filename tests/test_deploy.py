"""Static checks of what could not be run: the images, the Compose file, the Kubernetes manifest and Dataflow."""

import json
import re
import runpy
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import apache_beam as beam
import kubernetes_validate
import pytest
import yaml
from apache_beam.portability.api import beam_runner_api_pb2

from oimp_core.intake.supervisor import RunMode
from oimp_core.store.campaign import CampaignStore
from oimp_pipelines.live.feed import LiveFeed
from oimp_pipelines.live.job import by_key, live_graph
from oimp_pipelines.runners import Runner
from tests.story import init
from tests.synthetic import make_log, table_of

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
MANUAL = (ROOT / "docs/deploy.md").read_text()
SERVICES = yaml.safe_load((DEPLOY / "flink/compose.yaml").read_text())["services"]
PARAMETERS = {each["name"]: each for each in json.loads((DEPLOY / "dataflow/metadata.json").read_text())["parameters"]}
launcher_command = runpy.run_path(str(DEPLOY / "dataflow/launcher.py"))["command"]

DRY_RUN = """
import json, runpy, socket, sys

def refuse(event, _):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        print("USED THE NETWORK", event)
        raise OSError("sockets are blocked")

sys.addaudithook(refuse)
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner
from apache_beam.runners.dataflow.internal.apiclient import Job
Job.job_id_for_name = lambda self, name: f"id-of-{name}"  # or else it would ask the service
translate = DataflowRunner.run_pipeline

def recorded(self, *args, **kwargs):
    result = translate(self, *args, **kwargs)
    steps = {each.unique_name: each.spec.urn for each in self.proto_pipeline.components.transforms.values()}
    images = [each.payload.decode(errors="ignore") for each in self.proto_pipeline.components.environments.values()]
    job = {"streaming": self.job.options.get_all_options()["streaming"], "replaces": self.job.proto.replace_job_id}
    print(json.dumps(job | {"steps": steps, "images": images}))
    return result

DataflowRunner.run_pipeline = recorded
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def dry_run(**parameters):
    parameters["sdk_container_image"] = "oimp-dataflow"
    assert parameters.keys() <= PARAMETERS.keys()
    service = {"runner": "DataflowRunner", "project": "synthetic", "region": "europe-west1", "job_name": "spring"}
    service |= {"temp_location": "gs://synthetic/temp", "staging_location": "gs://synthetic/staging", "dry_run": True}
    options = [f"--{name}={value}" for name, value in (parameters | service).items()]
    command = [sys.executable, "-c", DRY_RUN, DEPLOY / "dataflow/launcher.py", *options, "--no_auth"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "USED THE NETWORK" not in done.stdout
    job = json.loads(done.stdout.splitlines()[0])
    assert all("oimp-dataflow" in image for image in job["images"])
    return job


@pytest.mark.parametrize(("command", "last_step"), [("ingest", "WriteManifest"), ("influencers", "ChooseRoster")])
@pytest.mark.slow
def test_the_batch_jobs_translate_for_dataflow(tmp_path, command, last_step):
    (tmp_path / "log.csv").write_text(table_of(make_log()))
    job = dry_run(command=command, input=tmp_path / "log.csv", out=tmp_path / "out", oimp_options="--strict")
    assert (last_step in job["steps"], job["streaming"]) == (True, False)


@pytest.mark.slow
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
    assert (job["streaming"], job["replaces"]) == (True, "")
    assert "beam:transform:pubsub_read:v1" in job["steps"].values()
    assert {"Source/Mark", "ChooseSeeds/GtUcb", "PublishRecords/Publish"} <= job["steps"].keys()


@pytest.mark.slow
def test_an_upgrade_replaces_the_job_that_holds_the_campaign(oimp, tmp_path):
    folder = init(oimp, tmp_path / "c", "--source", "pubsub://projects/synthetic/subscriptions/tweets")
    CampaignStore(folder).locks.note_cluster_job("dataflowrunner")
    assert dry_run(command="run", input=folder, upgrade="true")["replaces"] == "id-of-spring"


@pytest.mark.parametrize("told", [["--upgrade=true"], ["--update"], ["--update=true"], ["--update", "--upgrade=true"]])
def test_the_launcher_hears_of_an_upgrade_in_any_form(told):
    command = launcher_command(["--command=run", "--input=gs://b/x,gs://b/y", *told, "--region=r"])
    own = ["run", "gs://b/x", "gs://b/y", "--detach", "--take-over"]
    assert command == [*own, "--", "--region=r", "--update", "--sdk_location=container"]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--command=run", "--create_from_snapshot=1"], "cannot start from a snapshot"),
        (["--command=ingest", "--upgrade=true"], "only a live job"),
    ],
)
def test_the_launcher_refuses_what_a_template_cannot_do(capsys, args, cause):
    with pytest.raises(SystemExit):
        launcher_command([*args, "--input=gs://b/x"])
    assert cause in capsys.readouterr().err


def documented_launches():
    """The arguments that the manual's commands would give to gcloud."""
    script = "".join(re.findall(r"```sh\n(.*?)```", MANUAL.partition("\n## Dataflow\n")[2], re.S))
    stand_ins = 'PATH= BUCKET=gs://b IMAGE=i; docker() { :; }; oimp() { :; }; gcloud() { echo "$@"; }\n'
    lines = subprocess.check_output(["bash", "-ec", stand_ins + script], text=True).splitlines()
    return [line.split() for line in lines if line.startswith("dataflow flex-template run")]


def test_the_documented_launches_fit_the_template():
    launches = []
    for args in documented_launches():
        assert args[args.index("--staging-location") + 1].startswith("gs://")
        separator, text = re.fullmatch(r"(?:\^(.)\^)?(.*)", args[args.index("--parameters") + 1]).groups(",")
        given = dict(pair.split("=", 1) for pair in text.split(separator))
        assert {name for name, each in PARAMETERS.items() if not each.get("isOptional")} <= given.keys()
        assert all(re.match(rule, given[name]) for name in given for rule in PARAMETERS[name].get("regexes", ()))
        assert ("--update" in args) == (given.get("upgrade") == "true")
        launches.append(given)
    assert any("upgrade" in given for given in launches)
    assert any("," in given["input"] for given in launches)


def test_the_worker_account_gets_the_roles_of_a_flex_templates_launcher():
    roles = re.findall(r"`roles/([\w.]+)`", MANUAL.partition("\n| the worker account |")[2].partition("\n\n")[0])
    assert {"dataflow.worker", "viewer", "storage.objectAdmin", "artifactregistry.reader"} <= set(roles)


def test_what_names_the_state_in_a_savepoint_has_not_changed(oimp, tmp_path):
    """Flink finds an operator's state by the name of its input, and then by these ids."""
    folder, pipeline = init(oimp, tmp_path / "c"), beam.Pipeline()
    campaigns = by_key([CampaignStore(folder)])
    live_graph(pipeline, LiveFeed(campaigns, RunMode.TO_THE_END), Runner(["--runner=FlinkRunner"]))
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
            ["early", "held", "orders", "posts", "progress", "stamp", "turns"],
        ),
        "CountHapaxes/Count": ("23CountHapaxes/KeyByShard.None", ["early", "entries", "stamp", "turns"]),
        "ChooseSeeds/GtUcb": ("25ChooseSeeds/KeyByCampaign.None", ["counters", "early", "turns"]),
    }


def test_beam_has_one_version_everywhere():
    beam_version = version("apache-beam")
    assert f"apache-beam=={beam_version}" in (ROOT / "constraints.txt").read_text()
    assert f"<version>{beam_version}</version>" in (DEPLOY / "flink/pom.xml").read_text()
    assert f"_sdk:{beam_version} " in DOCKERFILE
    assert f"/prism@v{beam_version};" in (DEPLOY / "google/servers").read_text()


def test_the_images_copy_only_what_exists():
    sources = [path for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for path in line.split()]
    assert len(sources) > 5
    assert [path for path in sources if not (ROOT / path).exists()] == []


def test_a_worker_makes_no_venv_which_flinks_user_could_not():
    [stage] = [each for each in re.split(r"^FROM ", DOCKERFILE, flags=re.M) if each.startswith("apache/beam_")]
    assert re.search(r"^ENV RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1$", stage, re.M)


def test_each_of_our_images_is_built_once_and_never_pulled():
    ours = [service for service in SERVICES.values() if service["image"].startswith("oimp-")]
    assert sorted(service["image"] for service in ours if "build" in service) == ["oimp-flink", "oimp-worker"]
    assert all(service["pull_policy"] == ("build" if "build" in service else "never") for service in ours)


def test_the_job_server_goes_by_the_name_that_its_clients_use():
    [host] = re.findall(r"--job_endpoint=([\w-]+):8099 --flink_master=jobmanager", MANUAL)
    assert f"--job-host={host}" in SERVICES[host]["command"]


def test_a_taskmanager_and_its_workers_share_a_network_that_outlives_both():
    [mode] = {SERVICES[name].get("network_mode") for name in ("taskmanager", "workers")}
    assert SERVICES[mode.removeprefix("service:")]["entrypoint"] == ["sleep", "infinity"]
    assert SERVICES["taskmanager"]["restart"] == SERVICES["workers"]["restart"] == "unless-stopped"


def test_the_compose_file_follows_the_specification():
    path = DEPLOY / "flink/compose.yaml"
    subprocess.run([sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path], check=True)
    targets = {service["build"]["target"] for service in SERVICES.values() if "build" in service}
    assert targets <= set(re.findall(r"^FROM .* AS (\w+)$", DOCKERFILE, re.M))


def pods_in(node):
    if isinstance(node, dict) and "containers" in node:
        return [node]
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return [pod for child in children for pod in pods_in(child)]


def test_kafkas_settings_come_from_the_secret_and_from_no_service():
    pods = pods_in(list(yaml.safe_load_all((DEPLOY / "flink/kubernetes.yaml").read_text())))
    assert [pod.get("enableServiceLinks") for pod in pods] == [False] * 3
    ours = [each for pod in pods for each in pod["containers"] if each.get("image", "").startswith("oimp-worker")]
    assert [each["envFrom"][0]["secretRef"]["name"] for each in ours] == ["oimp-kafka"] * 2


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
