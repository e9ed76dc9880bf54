"""The commands that can start the page's server: serve and demo."""

import os
import secrets
import sys
import threading
import webbrowser
from typing import Annotated

import msgspec

from ..actions.base import Context, Param, Request
from ..actions.synthetic import DemoRequest, demo_campaign, demo_report
from .output import say_replay, say_results, show_dump
from .terminal import say

TOKEN_VARIABLE = "OIMP_TOKEN"


class ServerOptions(Request):
    port: Annotated[int, Param("On 127.0.0.1. With 0, a free one is taken.", min=0, max=65535)] = 8000
    no_open: Annotated[bool, Param("Do not open a browser.")] = False


class ServeRequest(Request):
    folders: Annotated[list[str], Param("Campaigns, or folders of campaigns.", "DIR...", is_argument=True)]
    server: ServerOptions = msgspec.field(default_factory=ServerOptions)
    max_upload: Annotated[int, Param("The most that one upload may hold.", "MB", min=1)] = 1000
    service: Annotated[str | None, Param("Send the collectors' requests here.", "URL")] = None


def serve(request: ServeRequest, context: Context) -> None:
    """Run campaigns from a web page."""
    from ..web.server import Server

    token = os.environ.get(TOKEN_VARIABLE, "").strip() or secrets.token_urlsafe(24)
    server = Server(request.folders, request.server.port, token, request.max_upload, request.service)
    say(server.address)
    sys.stdout.flush()
    context.tell(
        "Open that address in a browser on this machine. Whoever has it can change the campaigns. Ctrl-C stops."
    )
    # Without a desktop, Python would start a text browser in this very terminal.
    has_desktop = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_desktop and not request.server.no_open:
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()


class _DemoCommand(DemoRequest):
    on_page: Annotated[bool, Param("Open the page on a campaign that is half run.", flag="--serve")] = False
    server: ServerOptions = msgspec.field(default_factory=ServerOptions)


def demo(request: _DemoCommand, context: Context) -> None:
    """Try oimp on synthetic data: write a report, or open the page."""
    if request.on_page:
        campaigns, export = demo_campaign(request, context)
        advice = f" To try a week's work, drop {export} on its page." if export else ""
        context.tell(f"All in this campaign is synthetic.{advice}")
        return serve(ServeRequest([campaigns], request.server), context)
    dump, summary, replayed, results = demo_report(request, context)
    show_dump(dump)
    say(f"Ingested {summary.activations:,} activations of {summary.posts:,} posts.")
    say_replay(replayed)
    say_results(results)
    say(f"The report on this synthetic campaign is {request.out}/report.html")
