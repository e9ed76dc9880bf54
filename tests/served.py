"""A real `oimp serve`, in a process of its own on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

import httpx

from tests.pages import Page


@dataclass
class Served:
    address: str  # with the token
    base: str
    token: str
    client: httpx.Client

    def page(self, path):
        return Page(self.client.get(path).raise_for_status().text)

    def act(self, subject, name, values=(), *, files=None, seen=None):
        """Sends a form of the page as it is now, or as it was `seen`. Returns the page on which its task has ended."""
        fields = (seen or self.page(subject)).fields
        data = {key: fields[key] for key in ("once", "revision", "plan") if key in fields} | {
            k: str(v) for k, v in dict(values).items()
        }
        response, end = self.client.post(f"{subject}/{name}", data=data, files=files), time.monotonic() + 60
        while 'data-task="running"' in response.raise_for_status().text:
            assert time.monotonic() < end
            time.sleep(0.05)
            response = self.client.get(response.url)
        return Page(response.text)

    def confirm(self, subject, dry_run):
        return self.act(subject, "confirm", {"task": dry_run.fields["task"]})


@contextmanager
def serving(*args, environment=None, port=0):
    command = [sys.executable, "-m", "oimp_pipelines", *map(str, args), "--port", str(port), "--no-open"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | (environment or {}))
    try:
        address = process.stdout.readline().strip()
        base, _, token = address.partition("/?token=")
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=base, headers=headers, follow_redirects=True, trust_env=False, timeout=60) as client:
            yield Served(address, base, token, client)
    finally:
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(30) == 0
        finally:
            process.kill()
            process.stdout.close()
