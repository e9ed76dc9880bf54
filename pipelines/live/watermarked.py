"""For a source that only its runner can checkpoint, as Pub/Sub on Dataflow: progress marks come from the watermark."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import apache_beam as beam
import msgspec
from apache_beam.metrics import Metrics
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from oimp_core import files
from oimp_core.campaign.messages import Batch
from oimp_core.campaign.terms import Schedule, Terms
from oimp_core.errors import InputError
from oimp_core.formats.events import Parsed
from oimp_core.formats.options import LabelFilter, ReadOptions
from oimp_core.ids import MISSING
from oimp_core.live.brief import Brief, sieve_for
from oimp_core.live.clock import SKEW_MS
from oimp_core.live.intake import Intake, IntakeState
from oimp_core.live.journal import Journal
from oimp_core.live.messages import content_of, faults_of, parse_messages, place_of
from oimp_core.live.settings import Filter
from oimp_core.live.sieve import Learned, options_for, sift_for_all
from oimp_core.logs.summary import Fault

from ..coders import WireCoder, use_wire_coder

_MESSAGES_AT_ONCE = 5000
_FOLDER_EVERY_SECONDS = 5  # between looks at the changes, and between reports for `oimp status`
_CONFIRM_SECONDS = 5
_DRAINING = 2**63 - 1


class Sifted(msgspec.Struct):
    parsed: Parsed
    faults: list[Fault]


use_wire_coder(Sifted, Batch)


@dataclass
class SiftRecords(beam.PTransform):
    """Input: raw records, as bytes, text or dicts, or as `ReadFromKafka` and `ReadFromPubSub` give them.

    Output: batches for `AssembleRounds`, which must get the same terms and schedule. A round closes when the input's
    watermark passes its deadline, so the elements' timestamps must follow the records' own times.
    """

    terms: Terms
    schedule: Schedule
    _: KW_ONLY
    hashtags: Sequence[str] = field(default_factory=tuple)
    links: Sequence[str] = field(default_factory=tuple)
    posts: Sequence[str] = field(default_factory=tuple)
    folder: str | os.PathLike[str] | None = None  # in whose rejected/ the unreadable records are listed

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        for name in ("hashtags", "links", "posts"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} is one string. Give a list.")
        wanted = Filter(list(self.hashtags), list(self.links), list(self.posts))
        sieve = sieve_for(dict.fromkeys(self.terms.roster), self.schedule, wanted, ReadOptions())
        brief = partial(Brief, self.terms.name, self.schedule, self.terms.rounds, sieve)
        is_local = any(name in type(records.pipeline.runner).__name__ for name in ("Direct", "FnApi", "Prism"))
        folder = self.folder and files.absolute(self.folder)
        batches = BatchesByWatermark(brief, folder or None, can_be_drained=not (is_local or records.is_bounded))
        return records | "OneWindow" >> beam.WindowInto(GlobalWindows()) | "Batches" >> batches


@dataclass
class BatchesByWatermark(beam.PTransform):
    """Input: raw records. Output: batches, with a mark as the watermark closes each round."""

    brief: Callable[[], Brief]
    folder: str | None
    can_be_drained: bool = True

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        mark = _MarkFn(self.brief, self.folder, can_be_drained=self.can_be_drained, is_bounded=messages.is_bounded)
        return (
            messages
            | "Parse" >> beam.ParDo(_ParseFn(self.brief)).with_output_types(tuple[str, Sifted])
            | "Mark" >> beam.ParDo(mark)
        )


class _Briefed(beam.DoFn):
    def __init__(self, brief: Callable[[], Brief]) -> None:
        self._make_brief = brief

    def setup(self) -> None:
        self._brief, self._looked = self._make_brief(), -float("inf")

    def _look_at_folder(self, *, force: bool = False) -> bool:
        if not force and time.monotonic() - self._looked < _FOLDER_EVERY_SECONDS:
            return False
        self._brief.refresh()
        self._looked = time.monotonic()
        return True


class _ParseFn(_Briefed):
    """Runs on every worker, so that only the campaign's events reach the one key."""

    def setup(self) -> None:
        super().setup()
        self._learned = Learned()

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
        stamped, self._messages = self._messages, []
        self._look_at_folder()
        sieve, contents = self._brief.sieve.knowing(self._learned), [content_of(each) for _, each in stamped]
        parsed = parse_messages(contents, "the stream", options_for([sieve]))
        faults = faults_of(parsed, lambda at: place_of(stamped[at][1], stamped[at][0].micros))
        Metrics.counter("oimp", "records").inc(sum(parsed.receipt.formats.values()))
        Metrics.counter("oimp", "rejects").inc(len(faults))
        kept, sieve = sieve.sift(parsed.events)
        self._learned = sieve.learned
        return self._brief.name, Sifted(Parsed(kept, parsed.receipt), faults)


class _MarkFn(_Briefed):
    """Draining a job moves its watermark to the end of time, though the source's backlog is unread.

    So where that can happen, a deadline closes its round only some seconds later, and not if time has ended meanwhile.
    """

    INTAKE = ReadModifyWriteStateSpec("intake", WireCoder(IntakeState))
    PASSED = ReadModifyWriteStateSpec("passed", WireCoder(int))  # the deadline that waits to be confirmed
    DEADLINE = TimerSpec("deadline", TimeDomain.WATERMARK)
    CONFIRMATION = TimerSpec("confirmation", TimeDomain.REAL_TIME)
    END_OF_TIME = TimerSpec("end", TimeDomain.WATERMARK)

    def __init__(self, brief: Callable[[], Brief], folder: str | None, *, can_be_drained: bool, is_bounded: bool):
        super().__init__(brief)
        self._journal = Journal(folder) if folder else None
        self._can_be_drained, self._is_bounded = can_be_drained, is_bounded

    def process(
        self,
        keyed: tuple[str, Sifted],
        timestamp: Any = beam.DoFn.TimestampParam,
        stored: Any = beam.DoFn.StateParam(INTAKE),
        passed: Any = beam.DoFn.StateParam(PASSED),
        deadline: Any = beam.DoFn.TimerParam(DEADLINE),
        end: Any = beam.DoFn.TimerParam(END_OF_TIME),
    ) -> Iterator[Batch]:
        intake, sifted = Intake(self._brief, stored.read()), keyed[1]
        as_they_are = msgspec.structs.replace(intake.sieve, labels=LabelFilter(), posts=frozenset())
        intake.take(sift_for_all(sifted.parsed.events, [as_they_are])[0])
        intake.account(sifted.parsed.receipt, sifted.faults)
        Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - timestamp.micros // 1000, 0))
        yield from self._send(intake, MISSING, stored)
        self._await_deadline_after(max(intake.state.mark_ms, passed.read() or MISSING), deadline)
        if self._can_be_drained:
            end.set(GlobalWindow().max_timestamp())

    @on_timer(DEADLINE)
    def pass_deadline(
        self,
        timestamp: Any = beam.DoFn.TimestampParam,
        stored: Any = beam.DoFn.StateParam(INTAKE),
        passed: Any = beam.DoFn.StateParam(PASSED),
        deadline: Any = beam.DoFn.TimerParam(DEADLINE),
        confirmation: Any = beam.DoFn.TimerParam(CONFIRMATION),
        end: Any = beam.DoFn.TimerParam(END_OF_TIME),
    ) -> Iterator[Batch]:
        intake, mark_ms = Intake(self._brief, stored.read()), timestamp.micros // 1000
        if mark_ms > self._horizon_ms(intake) or passed.read() == _DRAINING:
            return
        if self._can_be_drained:
            passed.write(mark_ms)
            end.set(GlobalWindow().max_timestamp())  # a job that was updated may have had no message yet
            confirmation.set(Timestamp.now() + min(_CONFIRM_SECONDS, intake.schedule.length_ms / 2000))
        else:
            yield from self._send(intake, mark_ms, stored)
        self._await_deadline_after(max(mark_ms, intake.state.mark_ms), deadline)

    @on_timer(CONFIRMATION)
    def confirm(
        self, stored: Any = beam.DoFn.StateParam(INTAKE), passed: Any = beam.DoFn.StateParam(PASSED)
    ) -> Iterator[Batch]:
        if (mark_ms := passed.read()) not in (None, _DRAINING):
            yield from self._send(Intake(self._brief, stored.read()), mark_ms, stored)

    @on_timer(END_OF_TIME)
    def drain(self, passed: Any = beam.DoFn.StateParam(PASSED)) -> None:
        passed.write(_DRAINING)

    def _horizon_ms(self, intake: Intake) -> int:
        """The latest deadline that may close a round. Without it, an input's end would close rounds for ever."""
        by_records = intake.schedule.deadline(intake.schedule.round_at(intake.state.clock.time_ms))
        return by_records if self._is_bounded else max(by_records, int(time.time() * 1000) + SKEW_MS)

    def _await_deadline_after(self, mark_ms: int, deadline: Any) -> None:
        schedule = self._brief.schedule
        round = schedule.closed_at(mark_ms) + 1
        if mark_ms != _DRAINING and round <= (self._brief.rounds or round) + 1:  # the last bookings get one round more
            deadline.set(Timestamp(micros=1000 * schedule.deadline(round)))

    def _send(self, intake: Intake, mark_ms: int, stored: Any) -> Iterator[Batch]:
        reports, batches = self._look_at_folder(force=mark_ms != MISSING), []
        while intake.take_change():  # before the mark, which may close the round that the change is for
            batches.append(intake.seal(MISSING))
        batches.append(intake.seal(max(mark_ms, intake.state.close_ms)))
        if self._journal:
            self._journal.set_aside(intake.pop_faults(), intake.state)
        stored.write(intake.state)
        if self._journal and self._brief.folder and reports:
            self._journal.save_state(intake.state)
        yield from filter(None, batches)
