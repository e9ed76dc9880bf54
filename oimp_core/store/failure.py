"""Why a campaign is halted while its job goes on with the other campaigns."""

from contextlib import suppress
from dataclasses import dataclass

import msgspec

from .. import files
from ..errors import InputError, log
from ..stored import from_json, to_json

VERSION = 1


class Failure(msgspec.Struct, kw_only=True):
    version: int = VERSION
    reason: str
    needs_restart: bool  # the job's state may be ahead of the records, and only the journal can mend that


_unwritten: dict[str, Failure] = {}  # by path: the folder may be unwritable, and every step of the job must know


@dataclass(frozen=True)
class FailureFile:
    path: str
    campaign: str

    def read(self) -> Failure | None:
        """A damaged file counts as the worst that it could have said."""
        try:
            return self._stored()
        except InputError as error:
            return Failure(reason=str(error), needs_restart=True)

    def _stored(self) -> Failure | None:
        content = None
        with suppress(InputError, OSError):  # the job meets an outage elsewhere, too
            content = files.read(self.path) if self.path not in _unwritten and files.exists(self.path) else None
        if content is None:
            return _unwritten.get(self.path)
        return from_json(content, self.path, Failure, VERSION, "Start the campaign's job again.")

    def needs_restart(self) -> bool:
        return bool((failure := self.read()) and failure.needs_restart)

    def note(self, reason: str, *, needs_restart: bool) -> None:
        """Never raises, since it is called while an error is handled."""
        try:
            known = self._stored()
        except InputError:
            known, needs_restart = None, True
        failure = Failure(reason=reason, needs_restart=needs_restart)
        if known and (known.needs_restart or known == failure):
            return
        log.warning("%s has stopped, while the other campaigns keep running. The cause: %s", self.campaign, reason)
        _unwritten[self.path] = failure
        with suppress(OSError, InputError):
            files.write(self.path, to_json(failure))
            del _unwritten[self.path]

    def clear(self) -> None:
        _unwritten.pop(self.path, None)
        files.remove(self.path)
