"""Which records go to which topic, and the receipts that say they have gone."""

from collections.abc import Iterable
from hashlib import blake2b

from .. import files
from ..campaign.records import Outcome, Record
from .settings import FolderSink, KafkaSink, PubSubSink, Sink


def topic_for(sink: KafkaSink | PubSubSink, kind: type[Record]) -> str | None:
    return sink.outcomes_topic if kind is Outcome else sink.topic


def receipt_path(folder: str, topic: str, kind: type[Record], number: int) -> str:
    place = blake2b(topic.encode(), digest_size=8).hexdigest()
    return f"{folder}/state/published/{place}/{_name(kind, number)}"


def has_gone_to_a_topic(folder: str, sinks: list[Sink], records: Iterable[tuple[type[Record], int]]) -> bool:
    """Assumes so if a topic sink is set, even without a receipt: a crash may have come just after the sending."""
    receipts = {entry.path.rpartition("/")[2] for entry in files.walk(f"{folder}/state/published")}
    topics = [sink for sink in sinks if not isinstance(sink, FolderSink)]
    return any(_name(kind, n) in receipts or any(topic_for(sink, kind) for sink in topics) for kind, n in records)


def _name(kind: type[Record], number: int) -> str:
    return f"{kind.__name__.lower()}-{number:06}"
