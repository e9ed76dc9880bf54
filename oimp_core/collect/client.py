"""HTTP for all networks: rate limits, retries, reply limits, and keeping each token to its own host."""

import re
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from ipaddress import ip_address
from typing import Any, NamedTuple, TypeVar

import httpx
import msgspec

from ..errors import InputError, excerpt
from ..formats.times import iso, to_ms
from .network import Fault, Unavailable

TIMEOUT_SECONDS = 15  # of silence; a whole reply may take four times as long
PAUSES = (1.0, 2.0, 4.0, 8.0)  # before each further try
MAX_BYTES = 16 << 20
_MAX_REDIRECTS = 5
_MAX_WAITS = 20  # for one request

T = TypeVar("T")


class Reply(NamedTuple):
    place: str
    status: int
    content: bytes
    next: httpx.URL | None  # from the Link header
    sent_at: float  # by the server's clock if it tells it, since the local one may be wrong

    def parsed(self, kind: type[T]) -> T:
        """The body, decoded as `kind`. Raises Fault unless the status is 200."""
        if self.status != 200:
            raise Fault(f"{self.place} answers with {self.cause}")
        try:
            return msgspec.json.decode(self.content, type=kind)
        except msgspec.ValidationError as error:
            raise Fault(f"the reply of {self.place} is not what its API promises: {error}") from None
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            with suppress(ValueError, RecursionError):  # a post may hold half an emoji (a lone surrogate)
                return msgspec.convert(_without_half_emoji(self.content), kind)
            raise Fault(f"the reply of {self.place} is not JSON. Check --service, and any proxy") from None

    @property
    def error(self) -> dict[str, Any] | None:
        """The API's error, or None if the body is not a JSON object, as from a proxy."""
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return msgspec.json.decode(self.content, type=dict[str, Any])
        return None

    @property
    def message(self) -> str:
        said = self.error or {}
        return ": ".join(str(said[key]) for key in ("error", "title", "message", "detail") if said.get(key))

    @property
    def cause(self) -> str:
        return f"status {self.status}, {excerpt(self.message, 200)}" if self.message else f"status {self.status}"


def _without_half_emoji(content: bytes) -> object:
    whole_or_half = rb"\\\\|\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|(\\u[dD][89a-fA-F]\w\w)"
    return msgspec.json.decode(re.sub(whole_or_half, lambda found: b"?" if found[1] else found[0], content))


def service_at(given: str) -> str:
    """Check and normalise the address given as --service."""
    with suppress(httpx.InvalidURL):
        url = httpx.URL(given)
        if url.scheme in ("http", "https") and url.host and not (url.userinfo or url.query or url.fragment):
            return str(url).rstrip("/")
    raise InputError("the service must be an address like https://host, with no password and no query in it.")


def clean_token(token: str, variable: str) -> str:
    token = token.strip().removeprefix("Bearer ")
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{variable} is empty, or has spaces or other characters that no token has. Copy it again.")
    return token


class Client:
    def __init__(self, tell: Callable[[str], None], *, public_only: bool = False, service: str | None = None) -> None:
        """With `public_only`, addresses on this machine or a private network are refused, except for `service`."""
        self._tell, self._public_only = tell, public_only
        self._trusted = {_origin(httpx.URL(service))} if service else set()
        agent = f"oimp/{version('oimp')} (collects public reposts for a campaign)"
        self._http = httpx.Client(headers={"User-Agent": agent, "Accept": "application/json"}, timeout=TIMEOUT_SECONDS)
        self._down: dict[str, str] = {}  # hosts that are no longer tried, each with the reason
        self.requests = 0

    def get(
        self,
        address: str,
        query: Mapping[str, object],
        token: str | None = None,
        on_lost: Callable[[], None] = lambda: None,
        is_final: Callable[[Reply], bool] = lambda reply: False,
    ) -> Reply:
        """`on_lost` is called for each failed attempt that the server may still have handled, and so charged for.

        `is_final` picks out the failures that neither waiting nor another try would mend.
        """
        url = httpx.URL(address, params={name: str(value) for name, value in query.items() if value is not None})
        host, pauses, waits = url.netloc.decode(), iter(PAUSES), 0
        while host not in self._down:
            try:
                reply, headers = self._following_redirects(url, token)
            except httpx.RequestError as error:
                if not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                    on_lost()
                trouble = "it does not answer in time" if isinstance(error, httpx.TimeoutException) else str(error)
                trouble = trouble.replace(token, "...") if token else trouble
            else:
                if (reply.status < 500 and reply.status not in (408, 429)) or is_final(reply):
                    return reply
                if reply.status == 429 and (waits := waits + 1) <= _MAX_WAITS:
                    self._wait_out(host, _seconds_until_reset(headers, reply.sent_at), waits)
                    continue
                trouble = f"it answers with {reply.cause}"
            if (pause := next(pauses, None)) is None:
                self._down[host] = f"{host} failed {len(PAUSES) + 1} times in a row: {trouble.rstrip('.')}"
            else:
                self._tell(f"{host}: {trouble.rstrip('.')}. Trying again in {pause:g} s.")
                time.sleep(pause)
        raise Fault(self._down[host])

    def close(self) -> None:
        self._http.close()

    def _following_redirects(self, url: httpx.URL, token: str | None) -> tuple[Reply, httpx.Headers]:
        home, place = _origin(url), f"{url.netloc.decode()}{url.path}"
        for _ in range(_MAX_REDIRECTS + 1):
            if self._public_only and _origin(url) not in self._trusted:
                _require_public(url)
                self._trusted.add(_origin(url))
            self.requests += 1
            proof = {"Authorization": f"Bearer {token}"} if token and _origin(url) == home else {}
            with self._http.stream("GET", url, headers=proof) as response:
                if not response.next_request:
                    content = _content_of(response, place)
                    content = content.replace(token.encode(), b"...") if token and response.is_error else content
                    sent_at = _moment(response.headers.get("date", "")) or time.time()
                    return Reply(place, response.status_code, content, _next_of(response), sent_at), response.headers
                url = response.next_request.url
            if url.scheme not in ("http", "https"):
                raise Fault(f"{place} redirects to an address that is not http or https")
        raise Fault(f"{place} redirects more than {_MAX_REDIRECTS} times")

    def _wait_out(self, host: str, named: float | None, waits: int) -> None:
        seconds = min(2.0**waits, 60) if named is None else min(max(named, waits), 86_400)
        self._tell(f"{host} limits the rate. Waiting until {iso(int(time.time() + seconds) * 1000)}.")
        time.sleep(seconds)


def _require_public(url: httpx.URL) -> None:
    """Refuse private addresses. If DNS changes after this check, the TLS certificate check stops the request."""
    refusal = Unavailable(f"{url.netloc.decode()} is not a public server, so oimp does not contact it")
    if url.scheme != "https" or url.port not in (None, 443):
        raise refusal
    with suppress(socket.gaierror, UnicodeError):  # the request itself will fail, or go through a proxy
        found = socket.getaddrinfo(url.raw_host.decode(), 443, type=socket.SOCK_STREAM)
        for address in (ip_address(each[4][0]) for each in found):
            if address.is_multicast or not (getattr(address, "ipv4_mapped", None) or address).is_global:
                raise refusal


def _origin(url: httpx.URL) -> tuple[str, bytes]:
    return url.scheme, url.netloc


def _content_of(response: httpx.Response, place: str) -> bytes:
    content, end = bytearray(), time.monotonic() + 4 * TIMEOUT_SECONDS
    for chunk in response.iter_bytes():
        content += chunk
        if len(content) > MAX_BYTES:
            raise Fault(f"the reply of {place} is too large: over {MAX_BYTES >> 20} MB")
        if time.monotonic() > end:
            raise httpx.ReadTimeout("too slow")
    return bytes(content)


def _next_of(response: httpx.Response) -> httpx.URL | None:
    link = response.links.get("next", {}).get("url")
    try:
        return httpx.URL(link) if link else None
    except httpx.InvalidURL:
        raise Fault(f"{response.url.netloc.decode()} gave an invalid address for the next page") from None


def _seconds_until_reset(headers: httpx.Headers, now: float) -> float | None:
    waits = []
    for name in ("retry-after", "ratelimit-reset", "x-ratelimit-reset", "x-rate-limit-reset"):
        if (moment := _moment(headers.get(name, ""))) is not None:
            waits.append(moment if moment < 10**9 else moment - now)  # a small number is a span of seconds
    return max(waits, default=None)


def _moment(text: str) -> float | None:
    if re.fullmatch(r"\d{1,10}(\.\d+)?", text):
        return float(text)
    for parse in (datetime.fromisoformat, parsedate_to_datetime):
        with suppress(ValueError):
            return to_ms(parse(text)) / 1000
    return None
