"""SASL and TLS, against the real broker."""

import subprocess

import pytest

from tests.cluster.kafka import DEPLOY, PORT, Topic
from tests.story import init, make_story, reach_of, records

STORY = make_story(2)
PASSWORD, WRONG = "synthetic-secret", "a-wrong-secret"
PORTS = {"SASL_PLAINTEXT": PORT + 1, "SASL_SSL": PORT + 3}
WAYS = [("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")]


@pytest.fixture
def log_in(monkeypatch):
    ca = subprocess.check_output([DEPLOY / "kafka/broker", "ca"], text=True).strip()

    def set_environment(protocol="SASL_SSL", mechanism="PLAIN", password=PASSWORD, ca=ca):
        settings = {"SECURITY_PROTOCOL": protocol, "SASL_MECHANISM": mechanism, "SSL_CA_LOCATION": ca}
        for name, value in (settings | {"SASL_USERNAME": "oimp", "SASL_PASSWORD": password}).items():
            monkeypatch.setenv(f"OIMP_KAFKA_{name}", str(value))

    return set_environment


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("oimp_pipelines.io.kafka.CONNECT_SECONDS", 3)


def url(topic, protocol="SASL_SSL"):
    return f"kafka://127.0.0.1:{PORTS[protocol]}/{topic.name}"


def first_round():
    topic = Topic(partitions=3)
    topic.send([*STORY.days[0], STORY.closer(1)])
    return topic


def assert_kept_secret(password, folder, *results):
    assert not any(password in result.out + result.err for result in results)
    assert not any(password.encode() in path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(("protocol", "mechanism"), WAYS)
def test_a_campaign_reads_and_publishes_and_keeps_the_password_secret(oimp, tmp_path, log_in, protocol, mechanism):
    log_in(protocol, mechanism)
    source, sink = first_round(), Topic()
    folder = init(oimp, tmp_path / "campaign", "--source", url(source, protocol), "--sink", url(sink, protocol))
    result = oimp("run", folder, "--until-idle")
    assert reach_of(folder) == STORY.reach[:1]
    assert [decision["round"] for decision in sink.contents()] == [1, 2]
    assert sink.contents() == records(folder, "decisions")
    assert_kept_secret(PASSWORD, folder, result, oimp("status", folder, "--json"), oimp("log", folder))


@pytest.mark.parametrize(("protocol", "mechanism"), WAYS)
def test_a_wrong_password_is_refused_and_kept_secret(oimp, tmp_path, log_in, impatient, protocol, mechanism):
    log_in(protocol, mechanism, WRONG)
    folder = init(oimp, tmp_path / "campaign", "--source", url(first_round(), protocol))
    result = oimp("run", folder, "--until-idle", status=2)
    assert "authentication" in result.err.lower()
    assert reach_of(folder) == []
    assert_kept_secret(WRONG, folder, result)


def test_a_sink_that_refused_the_password_gets_its_records_once_that_is_mended(oimp, tmp_path, log_in, monkeypatch):
    log_in(password=WRONG)
    sink = Topic()
    folder = init(oimp, tmp_path / "campaign", "--sink", url(sink))
    with monkeypatch.context() as patch:
        patch.setattr("oimp_pipelines.io.kafka.CONNECT_SECONDS", 3)
        result = oimp("run", folder, "--until-idle", status=2)
    assert "authentication" in result.err.lower()
    assert sink.contents() == []
    assert_kept_secret(WRONG, folder, result)
    log_in()
    oimp("run", folder, "--until-idle")
    assert [decision["round"] for decision in sink.contents()] == [1]


@pytest.fixture(scope="module")
def other_ca(tmp_path_factory):
    """It has the name of the broker's, and another key."""
    folder = tmp_path_factory.mktemp("other-ca")
    keytool = ["keytool", "-keystore", folder / "ca.p12", "-storepass", "synthetic", "-alias", "ca"]
    subprocess.run(
        [*keytool, "-genkeypair", "-keyalg", "EC", "-dname", "CN=oimp loopback CA", "-ext", "bc"], check=True
    )
    subprocess.run([*keytool, "-exportcert", "-rfc", "-file", folder / "ca.pem"], check=True)
    return folder / "ca.pem"


@pytest.mark.parametrize("role", ["--source", "--sink"])
def test_a_broker_that_the_ca_does_not_vouch_for_is_refused(oimp, tmp_path, log_in, impatient, other_ca, role):
    log_in(ca=other_ca)
    folder = init(oimp, tmp_path / "campaign", role, url(Topic()))
    result = oimp("run", folder, "--until-idle", status=2)
    assert "certificate verify failed" in result.err
    assert_kept_secret(PASSWORD, folder, result)


def test_a_ca_file_that_is_missing_is_told_of(oimp, tmp_path, log_in):
    log_in(ca=tmp_path / "missing.pem")
    folder = init(oimp, tmp_path / "campaign", "--source", url(Topic()))
    result = oimp("run", folder, "--until-idle", status=2)
    assert "ssl.ca.location" in result.err
    assert_kept_secret(PASSWORD, folder, result)
