"""The last step of a live job: each record goes to its campaign's folder, and from there to the further sinks."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from oimp_core.campaign.records import Step, record_name
from oimp_core.errors import InputError, described, log
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.records import RecordFolder

from ..io.outbox import Outbox
from ..shared import StopSignal

PATIENCE_SECONDS = 5  # how long a job of several campaigns waits for a sink, unless it is already behind
_WRITERS = 8
_UNSENT = "a sink has not taken all its records. The next run sends the rest."

# By folder, and not on the DoFn, of which a runner may make several copies.
_outboxes: dict[str, Outbox] = {}
_behind: dict[str, Future[None]] = {}


def finish_sending(seconds: float) -> None:
    """Waits for the sinks at the end of a local job, and notes those that are still behind."""
    wait(_behind.values(), seconds)
    _note_failures()
    for folder, sending in _behind.items():
        if sending.done() and _was_stopped(sending):
            log.warning("%s: %s", folder, _UNSENT)
        else:
            CampaignStore(folder).failure.note(_UNSENT, needs_restart=False)
    _behind.clear()
    _outboxes.clear()


@dataclass
class IssueRecords(beam.PTransform):
    """Input: steps of these campaigns. Output: those whose records are in their campaign's folder now.

    A campaign stops at a record that its folder holds in another form than the journal gives it.
    """

    campaigns: dict[str, CampaignStore]

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Write" >> beam.ParDo(_IssueFn(self.campaigns))


class _IssueFn(beam.DoFn):
    """Writes the records of a bundle's campaigns in parallel, since a write mostly waits for the disk."""

    def __init__(self, campaigns: dict[str, CampaignStore]) -> None:
        self._campaigns = campaigns

    def start_bundle(self) -> None:
        self._waiting: dict[CampaignStore, list[Step]] = {}

    def process(self, step: Step) -> Iterator[Step]:
        store = self._campaigns[step.campaign or ""]
        if len(self._campaigns) == 1:
            yield _issued(step, store.records)
        else:
            self._waiting.setdefault(store, []).append(step)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        with ThreadPoolExecutor(_WRITERS) as writers:
            for steps in writers.map(_issue_unless_failed, self._waiting.values(), self._waiting):
                yield from map(GlobalWindows.windowed_value_at_end_of_window, steps)


def _issued(step: Step, records: RecordFolder) -> Step:
    if step.failure:
        raise InputError(step.failure)
    for record in step.records:
        if not records.issue(record, durable=True):
            records.confirm(record, records.get(*record_name(record)))
    return step


def _issue_unless_failed(steps: list[Step], store: CampaignStore) -> list[Step]:
    issued: list[Step] = []
    try:
        issued.extend(_issued(step, store.records) for step in steps if not store.failure.needs_restart())
    except (InputError, OSError) as error:
        store.failure.note(described(error), needs_restart=True)
    return issued


@dataclass
class PublishRecords(beam.PTransform):
    """Input and output: steps that `IssueRecords` has written. A record goes to each sink once."""

    campaigns: dict[str, CampaignStore]
    stop: StopSignal

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Publish" >> beam.ParDo(_PublishFn(self.campaigns, self.stop))


class _PublishFn(beam.DoFn):
    def __init__(self, campaigns: dict[str, CampaignStore], stop: StopSignal) -> None:
        self._campaigns, self._stop = campaigns, stop

    def start_bundle(self) -> None:
        self._sending: dict[str, Future[None]] = {}

    def process(self, step: Step) -> Iterator[Step]:
        store = self._campaigns[step.campaign or ""]
        if sinks := store.settings.sink:
            if store.path not in _outboxes or _outboxes[store.path].sinks != sinks:
                _outboxes[store.path] = Outbox(store, self._stop)
            if len(self._campaigns) > 1:
                self._sending[store.path] = _outboxes[store.path].send(step.records)
            elif not (self._stop.is_set() and store.path in _behind):
                if _was_stopped(sending := _outboxes[store.path].send(step.records)):
                    _behind[store.path] = sending
                else:
                    sending.result()
        yield step

    def finish_bundle(self) -> None:
        wait([sending for folder, sending in self._sending.items() if folder not in _behind], PATIENCE_SECONDS)
        _behind.update(self._sending)
        _note_failures()


def _was_stopped(sending: Future[None]) -> bool:
    """Waits for the sending. A publisher that waits for its service gives up when the job is told to stop."""
    return isinstance(sending.exception(), KeyboardInterrupt)


def _note_failures() -> None:
    for folder, sending in list(_behind.items()):
        if not sending.done() or _was_stopped(sending):
            continue
        _behind.pop(folder, None)
        if isinstance(error := sending.exception(), Exception):
            CampaignStore(folder).failure.note(described(error), needs_restart=True)
