"""A stand-in for Bluesky's Jetstream on loopback, with both versions and their traps. Its events are synthetic."""

import asyncio
import itertools
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import orjson
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

POST, REPOST, LIKE = "app.bsky.feed.post", "app.bsky.feed.repost", "app.bsky.feed.like"
NSID = "network.bsky.jetstream.subscribeEvents"
PATHS = {"/subscribe": 1, f"/xrpc/{NSID}": 2}
_CID = "bafyrei" + "synthetic" * 5 + "0000000"
_CLIENT_TIME = "2001-01-01T00:00:00.000Z"  # a record's createdAt is whatever its client said
_keys = itertools.count()


def now_us():
    return time.time_ns() // 1000


def did(number):
    return f"did:plc:synthetic{number:015}"


def tid(time_us):
    """The key that a record gets from a clock that shows this time."""
    number = time_us << 10 | next(_keys) % 1024
    return "".join("234567abcdefghijklmnopqrstuvwxyz"[number >> shift & 31] for shift in range(60, -1, -5))


@dataclass
class Event:
    time_us: int
    did: str = ""
    collection: str | None = None  # none for a change of identity
    record: dict | None = None
    raw: bytes | None = None  # sent as it is
    rkey: str = ""
    seq: int = 0
    is_resync: bool = False

    def __post_init__(self):
        self.rkey = self.rkey or tid(self.time_us - 500_000)  # a record takes a moment to reach the server

    @property
    def uri(self):
        return f"at://{self.did}/{self.collection}/{self.rkey}"

    def frame(self, version):
        if self.raw is not None:
            return self.raw
        kind, body = "identity", {"did": self.did, "handle": "synthetic.example"}
        if self.collection:
            kind, body = "commit", {"rev": self.rkey, "operation": "create", "collection": self.collection}
            body |= {"rkey": self.rkey, "record": self.record, "cid": _CID}
        if version == 1:
            return orjson.dumps({"did": self.did, "time_us": self.time_us, "kind": kind, kind: body})
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=self.time_us)
        head = {"$type": f"{NSID}#{kind}", "seq": self.seq, "did": self.did, "time": f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}"}
        return orjson.dumps({"$type": "message", "payload": head | (body if self.collection else {kind: body})})


def post(time_us, author, text="synthetic", **more):
    return Event(time_us, author, POST, {"$type": POST, "createdAt": _CLIENT_TIME, "text": text, **more})


def repost(time_us, user, original, collection=REPOST):
    subject = {"cid": _CID, "uri": original.uri}
    return Event(time_us, user, collection, {"$type": collection, "createdAt": _CLIENT_TIME, "subject": subject})


def resync(time_us, events):
    """Old records as version 2 sends them again: created, and with the present time."""
    return [replace(event, time_us=time_us, is_resync=True) for event in events]


@dataclass
class Request:
    version: int | None
    query: dict
    agent: str

    @property
    def cursor(self):
        return int(self.query["cursor"][0])


class Jetstream:
    def __init__(self, events=(), versions=(1, 2), first_seq=1000):
        self.versions, self.log, self.requests = versions, [], []
        self.oldest = 0  # the index of the first event that can still be replayed
        self.is_down = False  # every handshake gets a 503
        self.cut_after = None  # frames, on each connection
        self.honours_max_size = True
        self._seqs, self._wire, self._open = itertools.count(first_seq), {}, set()
        self._frozen, self._adding = set(), threading.Lock()
        self.add(events)

    def __enter__(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self._thread.start()
        assert ready.wait(10)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(10)

    @property
    def url(self):
        return f"jetstream://127.0.0.1:{self.port}"

    @property
    def connections(self):
        return len(self._open - self._frozen)

    def add(self, events):
        with self._adding:  # or two threads would put the seqs out of order
            self.log += [replace(event, seq=next(self._seqs)) for event in events]

    def count_from(self, seq):
        self._seqs = itertools.count(seq)

    def renumber(self, first_seq):
        """As a server that was built anew."""
        events, self.log, self._wire = self.log, [], {}
        self.count_from(first_seq)
        self.add(events)

    def forget_before(self, time_us):
        self.oldest = sum(event.time_us < time_us for event in self.log)

    def drop(self):
        """Cuts every connection."""
        for connection in list(self._open):
            self._loop.call_soon_threadsafe(connection.transport.abort)

    def freeze(self):
        """The open connections stay open, and neither send nor answer."""
        for connection in list(self._open):
            self._frozen.add(connection)
            self._loop.call_soon_threadsafe(connection.transport.pause_reading)

    def wire(self, index, version):
        """Kept, so that a benchmark's server does little but write."""
        if (index, version) not in self._wire:
            self._wire[index, version] = _framed(self.log[index].frame(version))
        return self._wire[index, version]

    async def _serve(self, ready):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        options = {"process_request": self._admit, "compression": None, "ping_interval": None, "close_timeout": 0}
        async with serve(self._stream, "127.0.0.1", 0, **options) as server:
            self.port = server.sockets[0].getsockname()[1]
            ready.set()
            await self._stop.wait()
            self.drop()

    def _admit(self, connection, request):
        address = urlsplit(request.path)
        asked = connection.asked = Request(
            PATHS.get(address.path), parse_qs(address.query), request.headers["User-Agent"]
        )
        self.requests.append(asked)
        if self.is_down:
            return connection.respond(503, "down")
        if asked.version not in self.versions:
            return connection.respond(404, "Not Found")
        if asked.version == 2 and self.oldest and asked.cursor <= self.log[self.oldest - 1].seq:
            return connection.respond(400, '{"error": "CursorTooOld", "message": "below the floor"}')
        return None

    def _first(self, asked):
        """A cursor that the server has not reached gives the live stream, and one that is too old its oldest event."""
        if asked.cursor > now_us():
            return len(self.log)
        key = "seq" if asked.version == 2 and asked.cursor < 10**15 else "time_us"
        found = (at for at, event in enumerate(self.log) if getattr(event, key) >= asked.cursor)
        return next(found, len(self.log))

    def _passes(self, asked, at):
        event, query = self.log[at], asked.query
        limit = int(query.get("maxMessageSizeBytes", [0])[0]) * self.honours_max_size
        if limit and len(self.wire(at, asked.version)) > limit:
            return False
        if event.is_resync and asked.version == 1:
            return False
        if event.raw is not None:
            return True
        names = ("wantedCollections", "wantedDids") if asked.version == 1 else ("collections", "dids")
        collections, dids = map(query.get, names)
        if dids and event.did not in dids:  # which is the reposter's
            return False
        if not event.collection:
            return asked.version == 1 or "identity" in query.get("kinds", ["identity"])
        return not collections or event.collection in collections

    async def _stream(self, connection):
        asked, left = connection.asked, self.cut_after or float("inf")
        self._open.add(connection)
        with suppress(ConnectionClosed, OSError):
            at = self._first(asked)
            if at < self.oldest and asked.version == 2:
                info = {"$type": f"{NSID}#info", "name": "OutdatedCursor"}
                connection.transport.write(_framed(orjson.dumps({"$type": "message", "payload": info})))
            at = max(at, self.oldest)
            while left and not connection.transport.is_closing():
                if at >= len(self.log) or connection in self._frozen:
                    await asyncio.sleep(0.01)
                    continue
                stop = min(len(self.log), at + min(left, 500))
                frames = [self.wire(each, asked.version) for each in range(at, stop) if self._passes(asked, each)]
                connection.transport.write(b"".join(frames))
                at, left = stop, left - len(frames)
                await connection.drain()
                await asyncio.sleep(0)
            if not left and asked.version == 2:
                connection.transport.write(_framed(b'{"$type": "error", "error": "ConsumerTooSlow"}'))
            connection.transport.close()
        self._open.discard(connection)


def _framed(content):
    return Frame(Opcode.TEXT, content).serialize(mask=False)
