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

# Wine has no console through which to send Ctrl-Break. So the process raises it itself, once its input is closed.
_ON_WINDOWS = """
import _winapi, msvcrt, signal, threading, time
from oimp_pipelines.cli.main import main
def watch():
    try:
        while _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0)):
            time.sleep(0.1)
    except OSError:
        signal.raise_signal(signal.SIGBREAK)
threading.Thread(target=watch, daemon=True).start()
main()
"""
OIMP = ("-c", _ON_WINDOWS) if os.name == "nt" else ("-m", "oimp_pipelines")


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


def start(*args, program=OIMP, **options):
    """A process for `interrupt`."""
    stdin = subprocess.PIPE if os.name == "nt" else None
    return subprocess.Popen([sys.executable, *program, *map(str, args)], stdin=stdin, **options)


def interrupt(process):
    process.stdin.close() if process.stdin else process.send_signal(signal.SIGINT)


@contextmanager
def serving(*args, environment=None, port=0, program=OIMP):
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | (environment or {})}
    process = start(*args, "--port", port, "--no-open", program=program, **options)
    try:
        address = process.stdout.readline().strip()
        base, _, token = address.partition("/?token=")
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=base, headers=headers, follow_redirects=True, trust_env=False, timeout=60) as client:
            yield Served(address, base, token, client)
    finally:
        interrupt(process)
        try:
            assert process.wait(30) == 0
        finally:
            process.kill()
            process.stdout.close()
