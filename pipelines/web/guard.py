"""Who gets in. It wraps the whole application, so that no route can be left open by mistake.

A browser sends its cookies to every port of a host. So it gets the page below a random path, and a cookie for that path
alone. Another local server is never sent the cookie, and could do nothing with it without the path.
"""

import hmac
import secrets
from base64 import b64encode
from hashlib import sha256
from urllib.parse import quote, urlencode

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MEGABYTE = 1_000_000
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # with no-referrer, a browser would send our own forms with Origin: null
    "Cache-Control": "no-store",
}
_NO_TOKEN = (
    "This needs the token. Open the address that oimp serve printed when it started, or send the token as "
    "Authorization: Bearer."
)
_STYLE = (
    "html{color-scheme:light dark}body{font:17px/1.55 Inter,system-ui,sans-serif;max-width:34rem;margin:15vh auto;"
    "padding:0 1.2rem}h1{font-size:1.6rem;line-height:1.2}"
)
_SIGNED_OUT = f"""<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>Not signed in · oimp</title>
<style>{_STYLE}</style><main><p><strong>oimp</strong></p><h1>This tab is not signed in</h1>
<p>Each time oimp starts, it shows a new address in the window in which it runs. Open that address to sign in.</p>
<p>Your campaigns and drafts are as you left them.</p></main></html>"""
_SIGNED_OUT_POLICY = f"default-src 'none'; style-src 'sha256-{b64encode(sha256(_STYLE.encode()).digest()).decode()}'"


class Guard:
    def __init__(self, app: ASGIApp, port: int, token: str, max_upload_mb: int) -> None:
        self._app, self._token, self._max_upload_mb = app, token, max_upload_mb
        self._hosts = [name + ("" if port == 80 else f":{port}") for name in ("127.0.0.1", "localhost")]
        self._cookie, self._session, self._root = f"oimp-{port}", secrets.token_hex(32), f"/{secrets.token_hex(12)}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        root = self._root if _same("/".join(scope["path"].split("/")[:2]), self._root) else ""
        scope = {**scope, "path": scope["path"].removeprefix(root) or "/", "oimp.root": root}
        request, received = Request(scope), 0
        is_form = request.headers.get("content-type", "").startswith("multipart/") and not is_for_api(request)
        limit = self._max_upload_mb if is_form or scope["path"] == "/api/uploads" else 1

        async def counting() -> Message:
            """For a body that does not state its length."""
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit * MEGABYTE:
                raise _too_large(limit)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if (location := headers.get("location")) and not location.startswith(self._root):
                    headers["location"] = root + location
            await send(message)

        try:
            app = self._admit(request, limit) or self._app
        except HTTPException as error:
            app = refusal(request, error)
        await app(scope, counting, with_headers)

    def _admit(self, request: Request, limit: int) -> Response | None:
        headers, host = request.headers, request.headers.get("host", "").lower()
        if host not in self._hosts:  # another site's name, made to point at this machine
            raise HTTPException(403, f"This server answers only as {' or '.join(self._hosts)}.")
        is_own = headers.get("sec-fetch-site", "none") in ("same-origin", "none") or request.method == "GET"
        if not is_own or headers.get("origin", f"http://{host}") != f"http://{host}":
            raise HTTPException(403, "This server takes no requests from other sites.")
        given = request.query_params.get("token", "")
        if request.method == "GET" and not is_for_api(request) and _same(given, self._token):
            return self._trade(request)
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and _same(bearer.strip(), self._token)
        if not (has_token or (root_of(request) and _same(request.cookies.get(self._cookie, ""), self._session))):
            raise HTTPException(401, _NO_TOKEN, {"WWW-Authenticate": "Bearer"})
        if int(headers.get("content-length", 0)) > limit * MEGABYTE:
            raise _too_large(limit)
        return None

    def _trade(self, request: Request) -> Response:
        """The token for a cookie, and on to the same address without it."""
        rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        path = self._root + "/" + quote(request.scope["path"].lstrip("/"))
        response = RedirectResponse(f"{path}?{rest}" if rest else path, 303)
        response.set_cookie(self._cookie, self._session, path=self._root, httponly=True, samesite="strict")
        return response


def root_of(request: Request) -> str:
    """What the page's own addresses start with."""
    return str(request.scope["oimp.root"])


def is_for_api(request: Request) -> bool:
    return bool(request.scope["path"].startswith("/api/"))


def refusal(request: Request, error: HTTPException) -> Response:
    if is_for_api(request):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    if error.status_code == 401 and "text/html" in request.headers.get("accept", ""):
        return HTMLResponse(_SIGNED_OUT, 401, {**(error.headers or {}), "Content-Security-Policy": _SIGNED_OUT_POLICY})
    return PlainTextResponse(error.detail, error.status_code, error.headers)


def _too_large(limit: int) -> HTTPException:
    advice = "Compress the files, or add them in parts."
    return HTTPException(413, f"That is more than the limit of {limit:,} MB. {advice}", {"Connection": "close"})


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode("utf-8", "replace"), secret.encode())
