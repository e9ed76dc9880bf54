"""The S3 server and Google's test servers, which the scripts in deploy/ run on loopback."""

import http.client
import os
import socket
import subprocess
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"
S3, GOOGLE = DEPLOY / "s3/server", DEPLOY / "google/servers"
ENDPOINTS = {"s3": "AWS_ENDPOINT_URL", "gs": "STORAGE_EMULATOR_HOST"}
SCHEMES = ["s3", pytest.param("gs", marks=pytest.mark.offline)]
only_s3, only_gs = (pytest.mark.parametrize("url", [scheme], indirect=True) for scheme in SCHEMES)


def server(script, action, **variables):
    done = subprocess.run([script, action], env=os.environ | variables, check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout


def point_at(script, monkeypatch, **variables):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for line in server(script, "env", **variables).splitlines():
        if line.startswith("export "):
            monkeypatch.setenv(*line.removeprefix("export ").split("="))


def new_folder(scheme, monkeypatch):
    point_at(S3 if scheme == "s3" else GOOGLE, monkeypatch)
    return f"{scheme}://oimp/{uuid.uuid4().hex}"


def without_retries(monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setenv("OIMP_GCS_RETRY_SECONDS", "0")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def flaky_network(url, monkeypatch, mishap):
    """A relay to the URL's server. `mishap(request)` is "down", "no answer", "cut", "conflict", "denied" or None."""
    endpoint = os.environ[variable := ENDPOINTS[url[:2]]]

    class Relay(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            self.close_connection = True
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.is_write = self.command in ("PUT", "POST")
            if (fate := mishap(self)) == "denied":
                self.answer(403, [("Content-Length", 0)], b"")
            elif fate == "conflict":
                text = b"<Error><Code>ConditionalRequestConflict</Code></Error>"
                self.answer(409, [("Content-Length", len(text))], text)
            elif fate != "down":
                onward = http.client.HTTPConnection(endpoint.removeprefix("http://"))
                del self.headers["Expect"]
                onward.request(self.command, self.path, self.body, dict(self.headers))
                answer = onward.getresponse()
                text = answer.read()
                if fate != "no answer":
                    self.answer(answer.status, answer.getheaders(), text[: len(text) // 2] if fate == "cut" else text)

        def answer(self, status, headers, text):
            self.send_response_only(status)
            for header in (dict(headers) | {"Connection": "close"}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(text)

        do_GET = do_PUT = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay, monkeypatch.context() as patch:
        threading.Thread(target=relay.serve_forever, args=[0.02], daemon=True).start()
        patch.setenv(variable, f"http://127.0.0.1:{relay.server_port}")
        try:
            yield
        finally:
            relay.shutdown()
