"""What programs, scripts and running jobs could rely on in each release. It may grow, and must not shrink or change.

A parameter is stored as [how it is given, its default], and without the default if it is required.
"""

import base64
import inspect
import io
import pickle
import socket
import zlib
from importlib import import_module

import apache_beam as beam
import msgspec
import pytest
import typer
from apache_beam.portability.api import beam_runner_api_pb2
from google.protobuf.wrappers_pb2 import BytesValue

from oimp_pipelines.cli.main import app
from oimp_pipelines.web.campaign_forms import FORMS as CAMPAIGN
from oimp_pipelines.web.draft_forms import FORMS as DRAFT
from tests.releases.frozen import known_part, load
from tests.served import serving
from tests.story import init, paid_campaign
from tests.synthetic import make_log, table_of

RELEASES = load("interface.json")
BASES = ValueError, tuple, msgspec.Struct, beam.PTransform, beam.DoFn
JOBS = {  # the options of `init`, and Beam's
    "flink": ("", "--runner=FlinkRunner"),
    "dataflow": (
        "--source pubsub://projects/synthetic/subscriptions/posts --sink pubsub://projects/synthetic/topics/decisions",
        "--runner=DataflowRunner --project=synthetic --region=europe-west1 --temp_location=gs://synthetic/temp "
        "--dry_run=true --no_auth",
    ),
}


def commands():
    top, found = typer.main.get_command(app), {}
    for name, command in {"oimp": top, **top.commands}.items():
        found[name] = {}
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            how = "values" if each.multiple or each.nargs == -1 else "value"
            how = "switch" if getattr(each, "is_flag", False) else how
            for spelling in [f"#{arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts:
                found[name][spelling] = [how] if each.required else [how, each.default]
    return found


def parameters(function):
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        how = place if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.description
        is_plain = isinstance(each.default, str | int | float | None)
        default = each.default if is_plain else "..."
        found[each.name] = [how] if each.default is each.empty else [how, default]
    return found


def library():
    """Each public name, method and field. Fields and base classes have None in place of parameters."""
    found = {}
    for package in map(import_module, ("oimp_core", "oimp_pipelines")):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = {} if inspect.isclass(value) and issubclass(value, Exception) else parameters(value)
            kinds = getattr(value, "__mro__", ())
            found |= {f"{path} is a {kind.__name__}": None for kind in kinds if kind in BASES}
            for kind in (kind for kind in kinds if kind.__module__.startswith("oimp_")):
                for member in (each for each in (*vars(kind), *inspect.get_annotations(kind)) if each[0] != "_"):
                    method = getattr(value, member, None)
                    found[f"{path}.{member}"] = parameters(method) if inspect.isroutine(method) else None
    return found


def breaks(new, old):
    """Why a call that `old` allowed would now fail, or mean something else."""
    for name, before in old.items():
        if name not in new or (new[name] is None) != (before is None):
            yield f"{name} is gone"
            continue
        for key, (how, *default) in (before or {}).items():
            now_how, *now_default = new[name].get(key, ["gone"])
            is_wider = (how, now_how) == ("value", "values") or (how == "keyword-only" and isinstance(now_how, int))
            if not (now_how == how or is_wider) or (default and now_default != default):
                yield f"{name} {key} was {before[key]}, and is {[now_how, *now_default]}"
        for key, (how, *default) in (new[name] or {}).items():
            if key not in before and not default and not str(how).startswith("variadic"):
                yield f"{name} {key} is new and required"


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_takes_what_it_took(release):
    found = commands()
    if release == "0.1":  # since 0.2, these commands fill in the same default themselves
        for name, flag, default in (("init", "-k", 50), ("init", "--min-posts", 11), ("inspect", "--min-posts", 11)):
            if found[name][flag] == ["value", None]:
                found[name][flag] = ["value", default]
    assert list(breaks(found, RELEASES[release]["commands"])) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_library_has_what_it_had(release):
    assert list(breaks(library(), RELEASES[release]["library"])) == []


def api_of(description):
    """Without the prose, and with a type as a word."""

    def type_of(schema):
        if "anyOf" in schema:
            return " | ".join(sorted(map(type_of, schema["anyOf"])))
        inner = schema.get("items") or schema.get("additionalProperties")
        return schema.get("$ref", schema.get("type", "")).rpartition("/")[2] + (f"[{type_of(inner)}]" if inner else "")

    def body_of(message):
        return type_of(message.get("content", {}).get("application/json", {}).get("schema", {}))

    return {
        f"{method.upper()} {path}": {"takes": body_of(operation.get("requestBody", {}))}
        | {status: body_of(response) for status, response in operation["responses"].items()}
        for path, methods in description["paths"].items()
        for method, operation in methods.items()
    } | {
        name: {key: type_of(each) for key, each in schema.get("properties", {}).items()}
        for name, schema in description["components"]["schemas"].items()
    }


def forms_of(forms):
    """The fields that each form's route takes, on whichever screen it now stands. tests/pipelines/web sends them."""
    return {
        name: dict.fromkeys(["once", "revision", "slider", *(each.name for each in form.fields)])
        for name, form in forms.items()
    }


def server(oimp, home, routes):
    paid_campaign(oimp, home / "spring", "--budget", 1000)
    with serving("serve", home) as served:
        draft = served.client.get("/new").url.path
        served.act(draft, "upload", files={"files": ("log.csv", table_of(make_log(authors=4)))})
        plan = served.act(draft, "plan", {"budget": 3}).fields["plan"]
        names = {"id": "spring", "draft": draft.removeprefix("/new/"), "plan": plan}
        answers = {route: served.client.get(route.format(**names)).raise_for_status() for route in routes}
    return {
        "api": api_of(answers["/openapi.json"].json()),
        "routes": {route: each.headers.get("content-type", "").partition(";")[0] for route, each in answers.items()},
        "forms": {
            route: forms_of(forms)
            for route, forms in (("/campaigns/{id}", CAMPAIGN), ("/new", DRAFT), ("/new/{draft}", DRAFT))
        },
    }


def test_the_server_has_the_api_the_pages_and_the_forms_of_0_2(oimp, tmp_path):
    old = RELEASES["0.2"]["server"]
    assert known_part(server(oimp, tmp_path, old["routes"]), old) == old


def pickled_names(payload):
    """The classes as the pickle names them, which is what a runner compares."""
    names = []

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            names.append(f"{module}.{name}")
            return super().find_class(module, name)

    content = BytesValue.FromString(payload).value.partition(b"$")[2]
    coder = Unpickler(io.BytesIO(zlib.decompress(base64.b64decode(content)))).load()
    if names[0].startswith("apache_beam."):  # its fields are Beam's own affair
        return " ".join(name for name in names if name == names[0] or name.startswith("oimp_"))
    return f"{names[0]}({','.join(vars(coder))}={','.join(names[1:])})"


def graph_of(components):
    """For each step, its inputs' names and coders, and its state, timers and restriction with theirs."""

    def coder(id):
        spec, parts = components.coders[id].spec, ", ".join(map(coder, components.coders[id].component_coder_ids))
        name = spec.urn.split(":")[2]
        return (pickled_names(spec.payload) if name == "pickled_python" else name) + (f"({parts})" if parts else "")

    found = {}
    for step in components.transforms.values():
        if step.subtransforms or not step.unique_name:
            continue
        inputs = (components.pcollections[id] for id in step.inputs.values())
        facts = {f"input {each.unique_name}": coder(each.coder_id) for each in inputs}
        if step.spec.urn == "beam:transform:pardo:v1":
            payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
            for id, spec in payload.state_specs.items():
                kind = spec.WhichOneof("spec")
                coders = [coder(value) for field, value in getattr(spec, kind).ListFields() if "coder" in field.name]
                facts[f"{kind.removesuffix('_spec')} {id}"] = ", ".join(coders)
            for id, spec in payload.timer_family_specs.items():
                facts[f"timer {id} in domain {spec.time_domain}"] = coder(spec.timer_family_coder_id)
            if payload.restriction_coder_id:
                facts["restriction"] = coder(payload.restriction_coder_id)
        found[step.unique_name] = facts
    return found


def job(oimp, folder, monkeypatch, runner):
    class Submitted(Exception):
        pass

    def submit(pipeline, *_, **__):
        raise Submitted(pipeline.to_runner_api().components)

    def refuse(*_, **__):
        pytest.fail("building the job used the network")

    monkeypatch.setattr(beam.Pipeline, "run", submit)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    own, beams = map(str.split, JOBS[runner])
    with pytest.raises(Submitted) as submitted:
        oimp("run", init(oimp, folder, *own), "--detach", "--", *beams)
    return graph_of(*submitted.value.args)


@pytest.mark.parametrize("runner", JOBS)
def test_a_job_of_0_2_can_be_replaced_in_place(oimp, tmp_path, monkeypatch, runner):
    """Flink finds a savepoint's state by these names. Dataflow's update does too, and also compares the coders."""
    old = RELEASES["0.2"]["jobs"][runner]
    assert known_part(job(oimp, tmp_path / "campaign", monkeypatch, runner), old) == old


def test_the_defaults_that_commands_fill_in_are_those_of_0_1(oimp, tmp_path):
    """A roster of 50, of those who have 11 posts."""
    log = {f"a{who}": {f"p{who}-{n}": {f"u{who}-{n}"} for n in range(10 + (who < 51))} for who in range(53)}
    (path := tmp_path / "log.csv").write_text(table_of(log))
    assert oimp("inspect", path, "--json").json["candidates"] == 51
    oimp("init", tmp_path / "all", "--history", path, "--start", "2024-03-01")
    assert len(oimp("status", tmp_path / "all", "--json").json["influencers"]) == 50
    oimp("init", tmp_path / "few", "--history", path, "--start", "2024-03-01", "-k", 51)
    oimp("init", tmp_path / "many", "--history", path, "--start", "2024-03-01", "-k", 52, status=2)
