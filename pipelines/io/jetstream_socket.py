"""One connection to a Jetstream server."""

import asyncio
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from oimp_core.config.endpoints import Address
from oimp_core.errors import excerpt

MAX_FRAME = 8 << 20  # several times what the network lets a record be
ANSWER_SECONDS = 10  # for a handshake or a pong
_BLOCK_FRAMES, _BLOCK_BYTES, _BLOCK_SECONDS = 8192, 4 << 20, 0.2
_MAX_WAIT_SECONDS = 3600


class Outage(Exception):
    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds  # that the server has asked for


class Refused(Outage):
    """The server is up, but not for this request."""


class CursorTooOld(Outage):
    pass


class Oversized(Outage):
    pass


class Socket:
    def __init__(self, connection: ClientConnection) -> None:
        self._connection = connection
        self.skew_seconds = 0.0  # how far the server's clock is ahead of ours, if its handshake tells
        with suppress(LookupError, ValueError):
            assert connection.response
            skew = parsedate_to_datetime(connection.response.headers["Date"]).timestamp() - time.time()
            self.skew_seconds = skew if abs(skew) > 2 else 0  # the header has whole seconds

    @classmethod
    async def open(cls, address: Address, url: str) -> "Socket":
        try:
            connection = await connect(
                url,
                user_agent_header=f"oimp/{version('oimp')}",
                proxy=None if address.is_loopback else True,
                compression=None,
                max_size=MAX_FRAME,
                open_timeout=ANSWER_SECONDS,
                ping_interval=None,  # pongs queue behind frames, so automatic pings would time out in a backlog
            )
        except InvalidStatus as error:
            raise _outage_of(error) from None
        except TimeoutError:
            raise Outage("no answer") from None
        except (OSError, EOFError, ValueError, WebSocketException) as error:
            raise Outage(str(error) or type(error).__name__) from None
        return cls(connection)

    async def read(self) -> list[bytes]:
        """The frames that arrive within a moment. A broken connection raises only after its frames are returned."""
        contents: list[bytes] = []
        size = 0
        try:
            async with asyncio.timeout(_BLOCK_SECONDS):
                while len(contents) < _BLOCK_FRAMES and size < _BLOCK_BYTES:
                    contents.append(content := await self._connection.recv(decode=False))
                    size += len(content)
        except TimeoutError:
            pass
        except ConnectionClosed as error:
            if not contents:
                raise _broken(error) from None
        return contents

    async def ping(self) -> None:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                await (await self._connection.ping())
        except TimeoutError:
            raise Outage("the connection has gone silent") from None
        except ConnectionClosed as error:
            raise _broken(error) from None

    def close(self) -> None:
        """Skips the closing handshake, since the server's answer would queue behind the whole replay."""
        self._connection.transport.abort()


def _broken(error: ConnectionClosed) -> Outage:
    if error.sent and error.sent.code == CloseCode.MESSAGE_TOO_BIG:
        return Oversized("a frame is too large")
    return Outage("the connection was closed")


def _outage_of(error: InvalidStatus) -> Outage:
    status, body = error.response.status_code, bytes(error.response.body or b"").decode(errors="replace").strip()
    cause = f"HTTP {status}{f', {excerpt(body)}' if body else ''}"
    if status == 400 and "CursorTooOld" in body:
        return CursorTooOld(cause)
    if status == 429 or status >= 500:
        waits = [int(each) for each in error.response.headers.get_all("Retry-After") if each.isdecimal()]
        return Outage(cause, min(max(waits, default=0), _MAX_WAIT_SECONDS))
    return Refused(cause)
