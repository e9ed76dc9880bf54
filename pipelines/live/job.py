"""The live job."""

import apache_beam as beam
from apache_beam.runners.runner import PipelineResult, PipelineState

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.records import Outcome
from oimp_core.errors import InputError
from oimp_core.live import tenant
from oimp_core.live.fixed import fix_settings, terms_of
from oimp_core.live.position import EndWatch, Position
from oimp_core.live.reader import STOP
from oimp_core.live.settings import HISTORY, Folder, PubSubSource, Settings, Stdin

from ..runners import Runner
from ..streaming.assemble import AssembleRounds
from ..streaming.decide import ChooseSeeds
from ..streaming.hapaxes import CountHapaxes
from ..streaming.sink import WriteRecords
from ..streaming.source import ReadFeed
from .feed import Extent, LiveFeed, close_reader
from .publish import PublishRecords, is_published
from .watermarked import BatchesByWatermark


def campaign_steps(batches: beam.PCollection, folder: str, settings: Settings) -> beam.PCollection:
    """The labels name the state in a savepoint. They must not change."""
    fix_settings(folder, settings, alone=True)
    terms, history = terms_of(folder, settings), f"{folder}/{HISTORY}"
    return (
        batches
        | "AssembleRounds" >> AssembleRounds(terms, settings.schedule(), settings.shards)
        | "CountHapaxes" >> CountHapaxes(terms, history if files.exists(history) else None)
        | "ChooseSeeds" >> ChooseSeeds(terms)
        | "WriteRecords" >> WriteRecords(folder)
        | "PublishRecords" >> PublishRecords(folder, settings.sink)
    )


def live_graph(pipeline: beam.Pipeline, folder: str, settings: Settings, runner: Runner, extent: Extent) -> None:
    source = settings.source
    if isinstance(source, PubSubSource) and runner.is_dataflow:
        read = beam.io.ReadFromPubSub(
            subscription=source.subscription, with_attributes=True, timestamp_attribute=source.timestamp_attribute
        )
        batches = pipeline | "ReadFromPubSub" >> read | "Source" >> BatchesByWatermark(folder, settings)
    else:
        batches = pipeline | "Source" >> ReadFeed(LiveFeed(folder, settings, extent))
    campaign_steps(batches, folder, settings)


def run_campaign(
    folder: str,
    settings: Settings,
    runner: Runner,
    *,
    until_idle: bool = False,
    detach: bool = False,
    changes_only: bool = False,
) -> PipelineResult:
    if detach:
        runner.check_can_detach()
    if not runner.is_local:
        _check_fit_for_cluster(folder, settings, runner, until_idle)
    extent = Extent.CHANGES_ONLY if changes_only else _extent(folder, settings, until_idle)
    runner = runner.for_streaming(endless=extent == Extent.TO_THE_END)
    try:
        result = runner.submit(lambda pipeline: live_graph(pipeline, folder, settings, runner, extent))
    finally:
        close_reader(folder)
    if runner.is_local:
        return result
    tenant.note(folder, runner.name)
    if not detach:
        _attend(result, runner, folder, settings, cancels_at_end=extent in (Extent.TO_THE_END, Extent.UNTIL_IDLE))
    return result


def _extent(folder: str, settings: Settings, until_idle: bool) -> Extent:
    if EndWatch(folder)() and (isinstance(settings.source, Folder) or Position.read(folder, settings).bookings):
        return Extent.PAST_THE_END
    return Extent.UNTIL_IDLE if until_idle or isinstance(settings.source, Stdin) else Extent.TO_THE_END


def _attend(result: PipelineResult, runner: Runner, folder: str, settings: Settings, *, cancels_at_end: bool) -> None:
    """Stay with a job on a cluster. One with checkpoints never ends by itself, and so is cancelled."""
    has_ended = EndWatch(folder)
    while not PipelineState.is_terminal(result.state):
        if STOP.wait(0.5) or (cancels_at_end and has_ended() and is_published(folder, settings.sink, has_ended.round)):
            if runner.cancel(result):
                tenant.forget(folder)
            return
    tenant.forget(folder)
    runner.wait(result)  # raises if it failed


def _check_fit_for_cluster(folder: str, settings: Settings, runner: Runner, until_idle: bool) -> None:
    if isinstance(settings.source, Stdin):
        raise InputError("standard input cannot reach a cluster's workers. Use a shared folder, Kafka or Pub/Sub.")
    if isinstance(settings.source, PubSubSource) and runner.is_dataflow:
        if until_idle:
            raise InputError("on Dataflow, a Pub/Sub job has no idle end. Leave out --until-idle.")
        if RecordFolder(folder).last_round(Outcome) and not any(
            map(runner.was_given, ("update", "create_from_snapshot"))
        ):
            raise InputError(
                "this campaign has closed rounds, and on Dataflow with Pub/Sub their state is in the job alone. "
                "Continue that job, with --update or --create_from_snapshot after --."
            )
