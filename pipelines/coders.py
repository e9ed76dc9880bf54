"""One explicit, versioned coder for every element and state value. Beam's fallback would be pickle."""

from typing import Any

import apache_beam as beam

from oimp_core import wire


class WireCoder(beam.coders.Coder):
    def __init__(self, kind: type) -> None:
        self.kind = kind

    def encode(self, value: object) -> bytes:
        return wire.encode(value)

    def decode(self, encoded: bytes) -> Any:
        return wire.decode(encoded, self.kind)

    def estimate_size(self, value: object) -> int:
        """Runners sample sizes even between fused steps, and the default would compress the whole table for it."""
        events = getattr(value, "events", None)
        return int(events.nbytes) if events is not None else len(self.encode(value))

    def to_type_hint(self) -> type:
        return self.kind

    @classmethod
    def from_type_hint(cls, typehint: type, unused_registry: object) -> "WireCoder":
        return cls(typehint)


def use_wire_coder(*kinds: type) -> None:
    for kind in kinds:
        beam.coders.registry.register_coder(kind, WireCoder)
