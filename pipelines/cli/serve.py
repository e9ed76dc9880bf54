"""oimp serve."""

import os
import secrets
import sys
import threading
import webbrowser
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from .terminal import say, warn

TOKEN_VARIABLE = "OIMP_TOKEN"


@dataclass
class Serving:
    port: Annotated[int, Option(min=0, max=65535, help="On 127.0.0.1. With 0, a free one is taken.")] = 8000
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False


def serve(
    folders: Annotated[list[str], Argument(metavar="DIR...", help="Campaigns, or folders of campaigns.")],
    *,
    serving: Serving,
    max_upload: Annotated[int, Option(metavar="MB", min=1, help="The most that one upload may hold.")] = 1000,
    service: Annotated[str | None, Option(metavar="URL", help="Send the collectors' requests here.")] = None,
) -> None:
    """Run campaigns from a web page."""
    from ..web.folders import Folders
    from ..web.server import Server
    from ..web.site import Site
    from .for_page import run_for_page

    token = os.environ.get(TOKEN_VARIABLE, "").strip() or secrets.token_urlsafe(24)
    server = Server(Site(Folders(folders), run_for_page, max_upload, service), serving.port, token)
    say(server.address)
    sys.stdout.flush()
    warn("Open that address in a browser on this machine. Whoever has it can change the campaigns. Ctrl-C stops.")
    # Without a desktop, Python would start a text browser in this very terminal.
    has_desktop = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_desktop and not serving.no_open:
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()
