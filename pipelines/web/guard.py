"""Who gets in. It wraps the whole application, so that no route can be left open by mistake."""

import hmac
from urllib.parse import quote, urlencode

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MEGABYTE = 1_000_000
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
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


class Guard:
    def __init__(self, app: ASGIApp, port: int, token: str, max_upload_mb: int) -> None:
        self._app, self._token, self._max_upload_mb = app, token, max_upload_mb
        self._hosts = [name + ("" if port == 80 else f":{port}") for name in ("127.0.0.1", "localhost")]
        # A browser sends its cookies to every port of a host, so this one must be of no use as the token.
        self._cookie, self._session = f"oimp-{port}", hmac.new(token.encode(), b"cookie", "sha256").hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request, received = Request(scope), 0
        is_upload = request.headers.get("content-type", "").startswith("multipart/") and not is_for_api(request)
        limit = self._max_upload_mb if is_upload else 1

        async def counting() -> Message:
            """For a body that does not state its length."""
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit * MEGABYTE:
                raise _too_large(limit)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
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
        if not (has_token or _same(request.cookies.get(self._cookie, ""), self._session)):
            raise HTTPException(401, _NO_TOKEN, {"WWW-Authenticate": "Bearer"})
        if int(headers.get("content-length", 0)) > limit * MEGABYTE:
            raise _too_large(limit)
        return None

    def _trade(self, request: Request) -> Response:
        """The token for a cookie, and on to the same address without it."""
        rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        path = "/" + quote(request.scope["path"].lstrip("/"))  # two slashes would name another host
        response = RedirectResponse(f"{path}?{rest}" if rest else path, 303)
        response.set_cookie(self._cookie, self._session, httponly=True, samesite="strict")
        return response


def is_for_api(request: Request) -> bool:
    return bool(request.scope["path"].startswith("/api/"))


def refusal(request: Request, error: HTTPException) -> Response:
    if is_for_api(request):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return PlainTextResponse(error.detail, error.status_code, error.headers)


def _too_large(limit: int) -> HTTPException:
    advice = "Compress the files, or start oimp serve with a higher --max-upload."
    return HTTPException(413, f"That is more than the limit of {limit:,} MB. {advice}", {"Connection": "close"})


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode("utf-8", "replace"), secret.encode())
