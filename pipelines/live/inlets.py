"""The live sources. No Beam here, so that a dry run need not wait for it."""

from oimp_core.live.inbox import Inbox
from oimp_core.live.intake import Intake
from oimp_core.live.pipe import Pipe
from oimp_core.live.reader import Inlet
from oimp_core.live.settings import Folder, Kafka, PubSubSource, Source, Stdin


def open_inlet(source: Source, intake: Intake) -> Inlet:
    match source:
        case Folder():
            return Inbox(source.path, intake)
        case Stdin():
            return Pipe(0, intake)
        case Kafka():
            from .kafka import KafkaInlet

            return KafkaInlet(source, intake)
        case PubSubSource():
            from .pubsub import PubSubInlet

            return PubSubInlet(source, intake)
