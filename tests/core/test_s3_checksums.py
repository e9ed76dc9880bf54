"""A stand-in on loopback for a store that knows Content-MD5, and refuses Amazon's newer checksums."""

import base64
import hashlib
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from oimp_core import InputError
from oimp_core.filesystems import s3


class OlderStore(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def serve(self):
        body, objects = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.objects
        if newer := [name for name in self.headers if "checksum" in name.lower()]:
            return self.refuse(501, "NotImplemented", f"Header '{newer[0]}' is not implemented")
        if self.command == "GET":
            return self.answer(200, objects[self.path])
        if self.headers.get_all("Content-MD5") != [base64.b64encode(hashlib.md5(body).digest()).decode()]:
            return self.refuse(400, "BadDigest", "Content-MD5 is missing or wrong")
        if self.server.failures:
            return self.refuse(self.server.failures.pop(), "InternalError", "Try again")
        if self.command == "PUT":
            objects[self.path] = body
            return self.answer(200, b"")
        for key in re.findall("<Key>(.*?)</Key>", body.decode()):
            del objects[f"/bucket/{key}"]
        return self.answer(200, b"<DeleteResult/>")

    do_GET = do_PUT = do_POST = serve

    def refuse(self, status, code, message):
        self.answer(status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode())

    def answer(self, status, content):
        self.send_response_only(status)
        self.send_header("Content-Length", len(content))
        self.send_header("ETag", '"synthetic"')
        self.end_headers()
        self.wfile.write(content)


@pytest.fixture
def store(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), OlderStore) as server:
        server.objects, server.failures, server.block_on_close = {}, [], False
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        settings = {"ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}", "CONFIG_FILE": str(tmp_path / "config")}
        settings |= {"ACCESS_KEY_ID": "synthetic", "SECRET_ACCESS_KEY": "synthetic", "EC2_METADATA_DISABLED": "true"}
        for name, value in (settings | {"SHARED_CREDENTIALS_FILE": str(tmp_path / "none")}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield server
        server.shutdown()


def test_it_is_written_read_and_emptied_with_no_setting(store):
    files, paths = s3.S3Files(), ["s3://bucket/a", "s3://bucket/empty"]
    store.failures.append(500)
    assert files.write(paths[0], b"synthetic", replace=True, durable=True)
    assert files.write(paths[1], b"", replace=False, durable=True)
    assert [files.open(path).read() for path in paths] == [b"synthetic", b""]
    files.delete(paths)
    assert store.objects == {}


@pytest.mark.parametrize("is_in_profile", [False, True])
def test_the_users_setting_holds_and_the_refusal_names_it(store, monkeypatch, tmp_path, is_in_profile):
    if is_in_profile:
        (tmp_path / "config").write_text("[default]\nrequest_checksum_calculation = when_supported\n")
    else:
        monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    with pytest.raises(InputError, match=r"not implemented.*AWS_REQUEST_CHECKSUM_CALCULATION.*when_required"):
        s3.S3Files().write("s3://bucket/a", b"synthetic", replace=True, durable=True)


def test_amazon_keeps_its_checksums(store, monkeypatch):
    """No request is sent."""
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert s3.client().meta.config.request_checksum_calculation == "when_supported"
