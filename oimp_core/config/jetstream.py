"""A Jetstream server's address, and the request for each version of its protocol."""

import ipaddress
import re
from enum import Enum
from typing import NamedTuple
from urllib.parse import urlencode

from ..errors import InputError, excerpt
from ..formats.layouts.bluesky import POST, REPOST

SCHEMES = ("jetstream://", "ws://", "wss://")
_ADDRESS = re.compile(r"(jetstream|wss?)://([\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[\da-fA-F:.]+\])(?::(\d{1,5}))?(/\S*)?")


class Version(Enum):
    """The protocol versions and their URL paths, in the order in which they are tried."""

    V2 = "/xrpc/network.bsky.jetstream.subscribeEvents"
    V1 = "/subscribe"


class Endpoint(NamedTuple):
    url: str
    version: Version

    def asking(self, cursor: int, max_bytes: int | None = None) -> str:
        """Asks for all posts and reposts: the server's account filter matches the reposter, not the post's author."""
        query: dict[str, object] = {"wantedCollections": (POST, REPOST)}
        if self.version == Version.V2:
            query = {"collections": (POST, REPOST), "kinds": "commit"}
        query |= {"cursor": cursor} | ({"maxMessageSizeBytes": max_bytes} if max_bytes else {})
        return f"{self.url}?{urlencode(query, doseq=True)}"


class Address(NamedTuple):
    host: str  # with its port
    endpoints: tuple[Endpoint, ...]
    is_loopback: bool

    @classmethod
    def of(cls, text: str) -> "Address":
        if re.search(r"[@?#]", text):  # not quoted, since it may hold a secret
            raise InputError("a Jetstream address must hold no credentials and no query. Write jetstream://HOST.")
        if not (parts := _ADDRESS.fullmatch(text)) or not 0 < int(parts[3] or 1) < 65536:
            raise InputError(f"{excerpt(text)} is not a Jetstream address. Write it like jetstream://HOST[:PORT].")
        scheme, name, path = parts[1], parts[2].lower(), (parts[4] or "").rstrip("/")
        host, is_loopback = f"{name}:{parts[3]}" if parts[3] else name, _is_loopback(name)
        if scheme == "jetstream":
            scheme = "ws" if is_loopback else "wss"
        versions = [each for each in Version if not path or path.endswith(each.value)]
        if not versions:
            raise InputError(
                f"the path {excerpt(path)} is not Jetstream's. Leave it out, or give {Version.V1.value} for version 1 "
                f"or {Version.V2.value} for version 2."
            )
        endpoints = tuple(Endpoint(f"{scheme}://{host}{path or each.value}", each) for each in versions)
        return cls(host, endpoints, is_loopback)


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return name == "localhost"
