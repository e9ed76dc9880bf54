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

from oimp_core.campaign.messages import Batch
from oimp_core.campaign.terms import Schedule, Terms
from oimp_core.config.settings import Filter
from oimp_core.errors import InputError
from oimp_core.formats.events import Parsed
from oimp_core.formats.options import LabelFilter, ReadOptions
from oimp_core.ids import MISSING
from oimp_core.intake.batches import BatchBuilder
from oimp_core.intake.filter import IntakeConfig, filter_for, filter_for_all, options_for
from oimp_core.live.intake import IntakeState
from oimp_core.logs.summary import Fault
from oimp_core.sources.messages import content_of, faults_of, parse_messages, place_of
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.intake_state import SKEW_MS, Learned
from oimp_core.store.journal import Journal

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
        event_filter = filter_for(dict.fromkeys(self.terms.roster), self.schedule, wanted, ReadOptions())
        config = partial(IntakeConfig, self.terms.name, self.schedule, self.terms.rounds, event_filter)
        is_local = any(name in type(records.pipeline.runner).__name__ for name in ("Direct", "FnApi", "Prism"))
        journal = CampaignStore(self.folder).journal if self.folder else None
        batches = BatchesByWatermark(config, journal, can_be_drained=not (is_local or records.is_bounded))
        return records | "OneWindow" >> beam.WindowInto(GlobalWindows()) | "Batches" >> batches


@dataclass
class BatchesByWatermark(beam.PTransform):
    """Input: raw records. Output: batches, with a mark as the watermark closes each round."""

    config: Callable[[], IntakeConfig]
    journal: Journal | None  # for the rejects and the counts only
    can_be_drained: bool = True

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        mark = _MarkFn(self.config, self.journal, can_be_drained=self.can_be_drained, is_bounded=messages.is_bounded)
        return (
            messages
            | "Parse" >> beam.ParDo(_ParseFn(self.config)).with_output_types(tuple[str, Sifted])
            | "Mark" >> beam.ParDo(mark)
        )


class _ConfiguredFn(beam.DoFn):
    def __init__(self, config: Callable[[], IntakeConfig]) -> None:
        self._make_config = config

    def setup(self) -> None:
        self._config, self._looked = self._make_config(), -float("inf")

    def _look_at_folder(self, *, force: bool = False) -> bool:
        if not force and time.monotonic() - self._looked < _FOLDER_EVERY_SECONDS:
            return False
        self._config.refresh()
        self._looked = time.monotonic()
        return True


class _ParseFn(_ConfiguredFn):
    """Runs on every worker, so that only the campaign's events reach the one key."""

    def setup(self) -> None:
        super().setup()
        self._learned = Learned()

    def start_bundle(self) -> None:
        self._messages: list[tuple[Timestamp, Any]] = []

    def process(self, message: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        self._messages.append((timestamp, message))
        if len(self._messages) == _MESSAGES_AT_ONCE:
            yield self._parse()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._messages:
            earliest = min(timestamp for timestamp, _ in self._messages)
            yield WindowedValue(self._parse(), earliest, [GlobalWindow()])

    def _parse(self) -> tuple[str, Sifted]:
        stamped, self._messages = self._messages, []
        self._look_at_folder()
        event_filter, contents = self._config.filter.knowing(self._learned), [content_of(each) for _, each in stamped]
        parsed = parse_messages(contents, "the stream", options_for([event_filter]))
        faults = faults_of(parsed, lambda at: place_of(stamped[at][1], stamped[at][0].micros))
        Metrics.counter("oimp", "records").inc(sum(parsed.receipt.formats.values()))
        Metrics.counter("oimp", "rejects").inc(len(faults))
        kept, event_filter = event_filter.apply(parsed.events)
        self._learned = event_filter.learned
        return self._config.name, Sifted(Parsed(kept, parsed.receipt), faults)


class _MarkFn(_ConfiguredFn):
    """Draining a job moves its watermark to the end of time, though the source's backlog is unread.

    So where that can happen, a deadline closes its round only some seconds later, and not if time has ended meanwhile.
    """

    INTAKE = ReadModifyWriteStateSpec("intake", WireCoder(IntakeState))
    PASSED = ReadModifyWriteStateSpec("passed", WireCoder(int))  # the deadline that waits to be confirmed
    DEADLINE = TimerSpec("deadline", TimeDomain.WATERMARK)
    CONFIRMATION = TimerSpec("confirmation", TimeDomain.REAL_TIME)
    END_OF_TIME = TimerSpec("end", TimeDomain.WATERMARK)

    def __init__(
        self, config: Callable[[], IntakeConfig], journal: Journal | None, *, can_be_drained: bool, is_bounded: bool
    ):
        super().__init__(config)
        self._journal = journal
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
        builder, sifted = BatchBuilder(self._config, stored.read()), keyed[1]
        as_they_are = msgspec.structs.replace(builder.filter, labels=LabelFilter(), posts=frozenset())
        builder.take(filter_for_all(sifted.parsed.events, [as_they_are])[0])
        builder.account(sifted.parsed.receipt, sifted.faults)
        Metrics.gauge("oimp", "lag_ms").set(max(int(time.time() * 1000) - timestamp.micros // 1000, 0))
        yield from self._send(builder, MISSING, stored)
        self._await_deadline_after(max(builder.state.mark_ms, passed.read() or MISSING), deadline)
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
        builder, mark_ms = BatchBuilder(self._config, stored.read()), timestamp.micros // 1000
        if mark_ms > self._horizon_ms(builder) or passed.read() == _DRAINING:
            return
        if self._can_be_drained:
            passed.write(mark_ms)
            end.set(GlobalWindow().max_timestamp())  # a job that was updated may have had no message yet
            confirmation.set(Timestamp.now() + min(_CONFIRM_SECONDS, builder.schedule.length_ms / 2000))
        else:
            yield from self._send(builder, mark_ms, stored)
        self._await_deadline_after(max(mark_ms, builder.state.mark_ms), deadline)

    @on_timer(CONFIRMATION)
    def confirm(
        self, stored: Any = beam.DoFn.StateParam(INTAKE), passed: Any = beam.DoFn.StateParam(PASSED)
    ) -> Iterator[Batch]:
        if (mark_ms := passed.read()) not in (None, _DRAINING):
            yield from self._send(BatchBuilder(self._config, stored.read()), mark_ms, stored)

    @on_timer(END_OF_TIME)
    def drain(self, passed: Any = beam.DoFn.StateParam(PASSED)) -> None:
        passed.write(_DRAINING)

    def _horizon_ms(self, builder: BatchBuilder) -> int:
        """The latest deadline that may close a round. Without it, an input's end would close rounds for ever."""
        by_records = builder.schedule.deadline(builder.schedule.round_at(builder.state.clock.time_ms))
        return by_records if self._is_bounded else max(by_records, int(time.time() * 1000) + SKEW_MS)

    def _await_deadline_after(self, mark_ms: int, deadline: Any) -> None:
        schedule = self._config.schedule
        round = schedule.closed_at(mark_ms) + 1
        if mark_ms != _DRAINING and round <= (self._config.rounds or round) + 1:  # the last bookings get one round more
            deadline.set(Timestamp(micros=1000 * schedule.deadline(round)))

    def _send(self, builder: BatchBuilder, mark_ms: int, stored: Any) -> Iterator[Batch]:
        reports, batches = self._look_at_folder(force=mark_ms != MISSING), []
        while builder.take_change():  # before the mark, which may close the round that the change is for
            batches.append(builder.seal(MISSING))
        batches.append(builder.seal(max(mark_ms, builder.state.close_ms)))
        if self._journal:
            self._journal.set_aside(builder.pop_faults(), builder.state)
        stored.write(builder.state)
        if self._journal and self._config.change_log and reports:
            self._journal.save_state(builder.state)
        yield from filter(None, batches)
