"""The last step of a live job: each record goes to its campaign's folder, and from there to the further sinks."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Step
from oimp_core.errors import InputError, described
from oimp_core.live import holdups
from oimp_core.live.desk import LiveCampaign

from .outbox import Outbox

PATIENCE_SECONDS = 5  # how long a job of several campaigns waits for a sink, unless it is already behind
_WRITERS = 8

# By folder, and not on the DoFn, of which a runner may make several copies.
_outboxes: dict[str, Outbox] = {}
_behind: dict[str, Future[None]] = {}


def finish_sending(seconds: float) -> None:
    """Waits for the sinks at the end of a local job, and notes those that are still behind."""
    wait(_behind.values(), seconds)
    _note_failures()
    for folder in _behind:
        holdups.note(folder, "a sink has not taken all its records. The next run sends the rest.", needs_restart=False)
    _behind.clear()
    _outboxes.clear()


@dataclass
class IssueRecords(beam.PTransform):
    """Input: steps of these campaigns. Output: those whose records are in their campaign's folder now.

    A campaign stops at a record that its folder holds in another form than the journal gives it.
    """

    campaigns: Sequence[LiveCampaign]

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Write" >> beam.ParDo(_IssueFn({each.key: each.folder for each in self.campaigns}))


class _IssueFn(beam.DoFn):
    """Writes the records of a bundle's campaigns in parallel, since a write mostly waits for the disk."""

    def __init__(self, folders: dict[str, str]) -> None:
        self._folders = folders

    def start_bundle(self) -> None:
        self._waiting: dict[str, list[Step]] = {}

    def process(self, step: Step) -> Iterator[Step]:
        folder = self._folders[step.campaign or ""]
        if len(self._folders) == 1:
            yield _issued(step, folder)
        else:
            self._waiting.setdefault(folder, []).append(step)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        with ThreadPoolExecutor(_WRITERS) as writers:
            for steps in writers.map(_issue_unless_stuck, self._waiting.values(), self._waiting):
                yield from map(GlobalWindows.windowed_value_at_end_of_window, steps)


def _issued(step: Step, folder: str) -> Step:
    if step.failure:
        raise InputError(step.failure)
    records = RecordFolder(folder)
    for record in step.records:
        if not records.issue(record, durable=True):
            records.confirm(record)
    return step


def _issue_unless_stuck(steps: list[Step], folder: str) -> list[Step]:
    issued: list[Step] = []
    try:
        issued.extend(_issued(step, folder) for step in steps if not holdups.needs_restart(folder))
    except (InputError, OSError) as error:
        holdups.note(folder, described(error), needs_restart=True)
    return issued


@dataclass
class PublishRecords(beam.PTransform):
    """Input and output: steps that `IssueRecords` has written. A record goes to each sink once."""

    campaigns: Sequence[LiveCampaign]

    def expand(self, steps: beam.PCollection) -> beam.PCollection:
        return steps | "Publish" >> beam.ParDo(_PublishFn(self.campaigns))


class _PublishFn(beam.DoFn):
    def __init__(self, campaigns: Sequence[LiveCampaign]) -> None:
        self._campaigns = {campaign.key: campaign for campaign in campaigns}

    def start_bundle(self) -> None:
        self._sending: dict[str, Future[None]] = {}

    def process(self, step: Step) -> Iterator[Step]:
        campaign = self._campaigns[step.campaign or ""]
        if sinks := campaign.settings.sink:
            if campaign.folder not in _outboxes or _outboxes[campaign.folder].sinks != sinks:
                _outboxes[campaign.folder] = Outbox(campaign.folder, sinks)
            sending = _outboxes[campaign.folder].send(step.records)
            if len(self._campaigns) == 1:
                sending.result()
            else:
                self._sending[campaign.folder] = sending
        yield step

    def finish_bundle(self) -> None:
        wait([sending for folder, sending in self._sending.items() if folder not in _behind], PATIENCE_SECONDS)
        _behind.update(self._sending)
        _note_failures()


def _note_failures() -> None:
    for folder, sending in list(_behind.items()):
        if not sending.done():
            continue
        _behind.pop(folder, None)
        if isinstance(error := sending.exception(), Exception):
            holdups.note(folder, described(error), needs_restart=True)
