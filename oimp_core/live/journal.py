"""Every batch is on disk before the graph sees it. A restart plays the journal back, and so regains all state."""

import zlib
from dataclasses import dataclass

from .. import files, wire
from ..campaign.folder import read_json, to_json
from ..campaign.messages import Batch
from ..errors import InputError
from .intake import VERSION, IntakeState


@dataclass(frozen=True)
class Journal:
    folder: str  # the campaign's

    def get(self, number: int) -> Batch | None:
        path = self._path(number)
        if not files.exists(path):
            return None
        try:
            return wire.decode(zlib.decompress(files.read(path)), Batch)  # zlib checks a sum, too
        except zlib.error:
            raise InputError(f"{path} is damaged. Restore it from a backup.") from None

    def append(self, batch: Batch) -> bool:
        """False if another reader got there first, as one can that a cluster has given up for dead."""
        return files.write(self._path(batch.number), zlib.compress(wire.encode(batch), 1), replace=False, durable=True)

    def load_state(self) -> IntakeState | None:
        path = f"{self.folder}/state/intake.json"
        return read_json(path, IntakeState, VERSION) if files.exists(path) else None

    def save_state(self, state: IntakeState) -> None:
        """After the batch. A crash between the two makes the source repeat itself, and a repeat counts once."""
        files.write(f"{self.folder}/state/intake.json", to_json(state), durable=True)

    def missing(self, number: int) -> InputError:
        return InputError(
            f"{self._path(number)} is missing, and the campaign's past with it. Restore it from a backup."
        )

    def _path(self, number: int) -> str:
        return f"{self.folder}/state/journal/{number // 1000:06}/{number:09}.batch"
