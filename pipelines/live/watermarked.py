"""For a source that only its runner can checkpoint, as Pub/Sub on Dataflow: progress marks come from the watermark."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import msgspec
from apache_beam.metrics import Metrics
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from oimp_core.campaign.messages import Batch
from oimp_core.formats.events import Parsed
from oimp_core.ids import MISSING
from oimp_core.live.clock import SKEW_MS
from oimp_core.live.fixed import sieve_of
from oimp_core.live.intake import Intake, IntakeState
from oimp_core.live.journal import Journal
from oimp_core.live.messages import parse_messages
from oimp_core.live.settings import Settings
from oimp_core.logs.summary import Fault

from ..coders import WireCoder, use_wire_coder

_MESSAGES_AT_ONCE = 5000
_FOLDER_EVERY_SECONDS = 5  # between looks at the changes, and between reports for `oimp status`


class Sifted(msgspec.Struct):
    parsed: Parsed
    faults: list[Fault]


use_wire_coder(Sifted, Batch)


@dataclass
class BatchesByWatermark(beam.PTransform):
    """Input: messages with `data` and `message_id`. Output: batches, with a mark as the watermark closes each round."""

    folder: str
    settings: Settings

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        return (
            messages
            | "Parse" >> beam.ParDo(_ParseFn(self.folder, self.settings)).with_output_types(tuple[str, Sifted])
            | "Mark" >> beam.ParDo(_MarkFn(self.folder, self.settings))
        )


class _WithSieve(beam.DoFn):
    def __init__(self, folder: str, settings: Settings) -> None:
        self._folder, self._settings = folder, settings

    def setup(self) -> None:
        self._sieve, self._looked = sieve_of(self._folder, self._settings), -float("inf")

    def _look_at_folder(self, *, force: bool = False) -> bool:
        if not force and time.monotonic() - self._looked < _FOLDER_EVERY_SECONDS:
            return False
        self._sieve.refresh()
        self._looked = time.monotonic()
        return True


class _ParseFn(_WithSieve):
    """Runs on every worker, so that only the campaign's events reach the one key."""

    def start_bundle(self) -> None:
        self._messages: list[tuple[Timestamp, Any]] = []

    def process(self, message: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        self._messages.append((timestamp, message))
        if len(self._messages) == _MESSAGES_AT_ONCE:
            yield self._sift()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._messages:
            earliest = min(timestamp for timestamp, _ in self._messages)
            yield WindowedValue(self._sift(), earliest, [GlobalWindow()])

    def _sift(self) -> tuple[str, Sifted]:
        messages, self._messages = [message for _, message in self._messages], []
        self._look_at_folder()
        parsed = parse_messages([message.data or b"" for message in messages], "Pub/Sub", self._sieve.options)
        receipt = parsed.receipt
        Metrics.counter("oimp", "records").inc(sum(receipt.formats.values()))
        Metrics.counter("oimp", "rejects").inc(len(receipt.rejects))
        faults = [Fault(f"message {messages[each.line].message_id}", 0, each.reason) for each in receipt.rejects]
        return self._settings.name, Sifted(Parsed(self._sieve.sift(parsed.events), receipt), faults)


class _MarkFn(_WithSieve):
    INTAKE = ReadModifyWriteStateSpec("intake", WireCoder(IntakeState))
    DEADLINE = TimerSpec("deadline", TimeDomain.WATERMARK)

    def process(
        self,
        keyed: tuple[str, Sifted],
        timestamp: Any = beam.DoFn.TimestampParam,
        stored: Any = beam.DoFn.StateParam(INTAKE),
        deadline: Any = beam.DoFn.TimerParam(DEADLINE),
    ) -> Iterator[Batch]:
        intake = Intake(self._folder, self._settings, stored.read(), self._sieve)
        intake.take(keyed[1].parsed.events)
        intake.account(keyed[1].parsed.receipt, keyed[1].faults)
        Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - timestamp.micros // 1000, 0))
        yield from self._send(intake, MISSING, stored, deadline)

    @on_timer(DEADLINE)
    def close_round(
        self,
        timestamp: Any = beam.DoFn.TimestampParam,
        stored: Any = beam.DoFn.StateParam(INTAKE),
        deadline: Any = beam.DoFn.TimerParam(DEADLINE),
    ) -> Iterator[Batch]:
        mark_ms = timestamp.micros // 1000
        if mark_ms <= time.time() * 1000 + SKEW_MS:  # draining a job moves its watermark to the end of time
            yield from self._send(
                Intake(self._folder, self._settings, stored.read(), self._sieve), mark_ms, stored, deadline
            )

    def _send(self, intake: Intake, mark_ms: int, stored: Any, deadline: Any) -> Iterator[Batch]:
        reports = self._look_at_folder(force=mark_ms != MISSING)
        journal, batches = Journal(self._folder), []
        while intake.take_change():  # before the mark, which may close the round that the change is for
            batches.append(intake.seal(MISSING))
        batches.append(intake.seal(max(mark_ms, intake.state.close_ms)))
        journal.set_aside(intake.pop_faults(), intake.state)
        stored.write(intake.state)
        if reports:
            journal.save_state(intake.state)
        open_round = intake.schedule.closed_at(intake.state.mark_ms) + 1
        if open_round <= (self._sieve.rounds or open_round) + 1:  # the last bookings get one round more
            deadline.set(Timestamp(micros=1000 * intake.schedule.deadline(open_round)))
        yield from filter(None, batches)
