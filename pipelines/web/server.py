"""The application, and the server that runs it on loopback."""

import signal
import socket
import threading
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from importlib.resources import files as resources
from urllib.parse import quote

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.exceptions import HTTPException

from oimp_core.errors import InputError, described
from oimp_core.report.page import templates
from oimp_core.stored import to_csv
from oimp_core.views.status import status_of

from ..machine import STOP_SIGNALS
from . import api, campaign, new_campaign, screens
from .file_templates import TEMPLATES
from .guard import Guard, is_for_api, refusal
from .site import Folders, Site, download, html
from .wording import in_page_words

HOST = "127.0.0.1"
_WARM_UP_SECONDS = 3  # after which it goes on in the background


class Server:
    def __init__(self, folders: Sequence[str], port: int, token: str, max_upload_mb: int, service: str | None) -> None:
        """It listens from here on, so that its address can be used as soon as it is printed."""
        site = Site(Folders(folders), max_upload_mb, service)
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0]
            raise InputError(f"port {port} cannot be used: {cause}. Give another --port, or 0 for any.") from None
        port = self._socket.getsockname()[1]
        self.address = f"http://{HOST}:{port}/?token={quote(token, safe='')}"
        self._app = Guard(application(site), port, token, site.max_upload_mb)
        (warming := threading.Thread(target=_warm_up, args=[site], daemon=True)).start()
        warming.join(_WARM_UP_SECONDS)

    def run(self) -> None:
        # No log of requests, since the first holds the token.
        options = {"log_level": "warning", "access_log": False, "proxy_headers": False, "server_header": False}
        config = uvicorn.Config(self._app, ws="none", timeout_graceful_shutdown=3, **options)  # type: ignore[arg-type]
        server = uvicorn.Server(config)
        # Uvicorn raises a signal again once it has stopped, and the default handlers would then skip Python's clean-up.
        hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN  # not under nohup
        for number in (*STOP_SIGNALS, signal.SIGHUP) if hangs_up else STOP_SIGNALS:
            signal.signal(number, server.handle_exit)
        server.run([self._socket])


def application(site: Site) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        site.close()

    # FastAPI's own pages of docs would load scripts from elsewhere.
    app = FastAPI(lifespan=lifespan, openapi_url=None, redirect_slashes=False)
    app.state.site = site
    for module in (api, campaign, new_campaign, screens):
        app.include_router(module.router)
    for kind in (HTTPException, RequestValidationError, InputError, OSError):
        app.add_exception_handler(kind, _refuse)

    @app.get("/openapi.json", include_in_schema=False)
    @app.get("/api/openapi.json", include_in_schema=False)
    def description() -> Response:
        return JSONResponse(api.description_of(app))

    @app.get("/page.css", include_in_schema=False)
    def style() -> Response:
        return Response(templates().get_template("report.css").render() + _static("page.css"), media_type="text/css")

    @app.get("/page.js", include_in_schema=False)
    def script() -> Response:
        return Response(_static("page.js"), media_type="text/javascript")

    @app.get("/icon.svg", include_in_schema=False)
    def icon() -> Response:
        return Response(_static("icon.svg"), media_type="image/svg+xml")

    @app.get("/templates/{name}.csv", include_in_schema=False)
    def template(name: str) -> Response:
        if name not in TEMPLATES:
            raise HTTPException(404, "There is no such template.")
        return download(to_csv(TEMPLATES[name][0], TEMPLATES[name][1:]), f"{name}-template.csv", "text/csv")

    @app.get("/favicon.ico", include_in_schema=False)
    def no_icon() -> Response:
        return Response(status_code=204)

    return app


def _static(name: str) -> str:
    return resources(__package__).joinpath("static", name).read_text("utf-8")


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        causes = "; ".join(f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        error = HTTPException(422, f"{causes}. /openapi.json says what to send.")
    elif not isinstance(error, HTTPException):
        error = HTTPException(409, described(error))
    if is_for_api(request) or error.headers:
        return refusal(request, error)
    return html(request, "refusal", {"cause": in_page_words(error.detail), "task": None}, error.status_code)


def _warm_up(site: Site) -> None:
    """So that the first page and the first action are as quick as later ones."""
    for name in ("all", "week", "campaign", "forms", "rows", "base", "parts"):
        templates(__package__).get_template(f"{name}.html.jinja")
    for folder in site.folders.campaigns().values():
        with suppress(InputError, OSError):  # its page will say so
            status_of(site.open(folder))
    site.tasks.warm_up()
