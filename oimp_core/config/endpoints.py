"""The kinds of source and sink, as campaign.toml and the options --source and --sink give them."""

import ipaddress
import re
from collections.abc import Iterable
from enum import Enum
from typing import Annotated, ClassVar, NamedTuple, get_args
from urllib.parse import urlencode

import msgspec

from .. import files
from ..campaign.records import Outcome, Record
from ..errors import InputError, excerpt
from ..formats.layouts.bluesky import POST, REPOST
from ..formats.times import parse_duration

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


Text = Annotated[str, msgspec.Meta(min_length=1)]


class Strict(msgspec.Struct, forbid_unknown_fields=True):
    pass


class _Endpoint(Strict, tag_field="kind"):
    pass


class _Source(_Endpoint):
    EXAMPLE: ClassVar[str]  # of its address

    @staticmethod
    def parse(address: str) -> dict[str, str] | None:
        """Its keys in campaign.toml, or None if the address is of another kind."""
        raise NotImplementedError

    def check(self) -> None:
        """Raises if a key has a value that cannot work."""

    def unmatchable(self, members: Iterable[str]) -> str | None:
        """A message for the user if this source can never match some of these members."""
        return None


class Folder(_Source, tag="folder"):
    EXAMPLE = "a folder"
    path: Text = "inbox"  # relative to the campaign's folder

    @staticmethod
    def parse(address: str) -> dict[str, str]:
        return {"path": files.absolute(address)} if address else {}

    def check(self) -> None:
        if re.search(r"[\b\t\n\f\r]", self.path):  # TOML has read the \t of D:\temp as a tab
            raise InputError('the path in [source] has a backslash escape. Write it with slashes, as in "D:/exports".')


class Stdin(_Source, tag="stdin"):
    EXAMPLE = "-"

    @staticmethod
    def parse(address: str) -> dict[str, str] | None:
        return {} if address in ("-", "stdin") else None


class Kafka(_Source, tag="kafka"):
    EXAMPLE = "kafka://BROKERS/TOPIC"
    brokers: Text
    topic: Text

    @staticmethod
    def parse(address: str) -> dict[str, str] | None:
        if not address.startswith("kafka://"):
            return None
        if "@" in address:
            raise InputError("a Kafka address must hold no credentials. Set OIMP_KAFKA_SASL_USERNAME and _PASSWORD.")
        if not (parts := re.fullmatch(r"kafka://([^/]+)/([\w.-]+)", address)):
            raise InputError(f"{excerpt(address)} is not a Kafka address. Write it like kafka://host:9092/topic.")
        return {"brokers": parts[1], "topic": parts[2]}


class PubSub(_Source, tag="pubsub"):
    EXAMPLE = "pubsub://SUBSCRIPTION"
    subscription: Annotated[str, msgspec.Meta(pattern="^projects/[^/]+/subscriptions/[^/]+$")]
    timestamp_attribute: str | None = None
    settle: str = "1m"  # off Dataflow: for how long no older message may come before a round closes

    @staticmethod
    def parse(address: str) -> dict[str, str] | None:
        return {"subscription": address.removeprefix("pubsub://")} if address.startswith("pubsub://") else None

    def check(self) -> None:
        if parse_duration(self.settle, "settle") < 1000:
            raise InputError(f"settle is {self.settle}. Give 1s or more.")


class Jetstream(_Source, tag="jetstream"):
    EXAMPLE = "jetstream://HOST"
    address: Text

    @staticmethod
    def parse(address: str) -> dict[str, str] | None:
        return {"address": address} if address.startswith(SCHEMES) and Address.of(address) else None

    def check(self) -> None:
        Address.of(self.address)

    def unmatchable(self, members: Iterable[str]) -> str | None:
        if not (strangers := [who for who in members if not who.startswith("did:")]):
            return None
        named = ", ".join(map(excerpt, strangers[:5])) + (f" and {len(strangers) - 5:,} more" if strangers[5:] else "")
        return (
            f"Jetstream names accounts by DID and never by handle, so nothing would match {named}. Use each account's "
            "DID (did:plc:...) as its id. To get the DIDs, run oimp init --history on data from oimp collect bluesky."
        )


class FolderSink(_Endpoint, tag="folder"):
    path: Text


class KafkaSink(_Endpoint, tag="kafka"):
    brokers: Text
    topic: Text
    outcomes_topic: str | None = None


class PubSubSink(_Endpoint, tag="pubsub"):
    topic: Annotated[str, msgspec.Meta(pattern="^projects/[^/]+/topics/[^/]+$")]
    outcomes_topic: str | None = None


Source = Folder | Stdin | Kafka | PubSub | Jetstream  # Folder stays first: it gets any address that no other takes
TopicSink = KafkaSink | PubSubSink
Sink = FolderSink | TopicSink
SOURCES: dict[str, type[Source]] = {kind.__struct_config__.tag: kind for kind in get_args(Source)}


def parse_source(address: str) -> dict[str, str]:
    parsed = ((tag, kind.parse(address)) for tag, kind in reversed(SOURCES.items()))
    return next({"kind": tag} | keys for tag, keys in parsed if keys is not None)


def parse_sink(address: str) -> dict[str, str]:
    keys = parse_source(address or ".")
    if keys["kind"] not in (kind.__struct_config__.tag for kind in get_args(Sink)):
        raise InputError(f"{SOURCES[keys['kind']].__name__} can only be read. Give it as --source.", field="sink")
    return {"topic" if key == "subscription" else key: value for key, value in keys.items()}


def topic_for(sink: TopicSink, kind: type[Record]) -> str | None:
    return sink.outcomes_topic if kind is Outcome else sink.topic
