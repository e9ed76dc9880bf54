"""The live job."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from hashlib import blake2b

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions
from apache_beam.runners.runner import PipelineResult, PipelineState

from oimp_core import files
from oimp_core.campaign.folder import RecordFolder
from oimp_core.campaign.history_parts import write_parts
from oimp_core.campaign.records import Outcome
from oimp_core.errors import InputError
from oimp_core.live import holdups, tenant
from oimp_core.live.desk import Extent, LiveCampaign
from oimp_core.live.fixed import brief_of, fix_settings, terms_of
from oimp_core.live.inlet import STOP
from oimp_core.live.position import EndWatch
from oimp_core.live.settings import HISTORY, PubSubSource, Settings, Stdin
from oimp_core.policies import weigher_of

from ..runners import Runner
from ..streaming.assemble import AssembleRounds
from ..streaming.decide import ChooseSeeds
from ..streaming.hapaxes import CountHapaxes
from ..streaming.source import ReadFeed
from .crews import Readers
from .feed import CarryOutOrders, LiveFeed
from .outbox import unsent
from .publish import IssueRecords, PublishRecords, finish_sending
from .watermarked import BatchesByWatermark

_SINK_SECONDS = 25  # how long a local job waits at its end for a slow sink; enough to get the sink's error
_CONTINUING_ON_DATAFLOW = ("update", "create_from_snapshot")
_CONTINUING = ("savepoint_path", *_CONTINUING_ON_DATAFLOW)


def campaigns_of(settings: Mapping[str, Settings]) -> list[LiveCampaign]:
    """`settings` maps each campaign's folder to its settings."""
    names = Counter(each.name for each in settings.values())
    return [
        LiveCampaign(folder, each, each.name if names[each.name] == 1 else f"{each.name}@{_digest(folder)}")
        for folder, each in sorted(settings.items())
    ]


def campaign_steps(batches: beam.PCollection, campaigns: Sequence[LiveCampaign]) -> beam.PCollection:
    """One chain serves all campaigns, by key. The labels name the state in a savepoint. They must not change."""
    terms, histories = {}, {}
    for each in campaigns:
        fix_settings(each.folder, each.settings, alone=True)
        terms[each.key], history = terms_of(each.folder, each.settings), f"{each.folder}/{HISTORY}"
        histories[each.key] = history if weigher_of(each.settings.policy) and files.exists(history) else None
        if histories[each.key]:
            write_parts(history, terms[each.key], each.settings.shards)
    schedules = {each.key: each.settings.schedule() for each in campaigns}
    shards = {each.key: each.settings.shards for each in campaigns}
    return (
        batches
        | "AssembleRounds" >> AssembleRounds(dict(terms), schedules, shards)
        | "CountHapaxes" >> CountHapaxes(dict(terms), histories)
        | "ChooseSeeds" >> ChooseSeeds(dict(terms))
        | "WriteRecords" >> IssueRecords(campaigns)
        | "PublishRecords" >> PublishRecords(campaigns)
    )


def live_graph(pipeline: beam.Pipeline, feed: LiveFeed, runner: Runner) -> None:
    first = feed.campaigns[0]
    if isinstance(source := first.settings.source, PubSubSource) and runner.is_dataflow:
        read = beam.io.ReadFromPubSub(
            subscription=source.subscription, with_attributes=True, timestamp_attribute=source.timestamp_attribute
        )
        marked = BatchesByWatermark(partial(brief_of, first.folder, first.settings), first.folder)
        batches = pipeline | "ReadFromPubSub" >> read | "Source" >> marked
    else:
        batches = pipeline | "Source" >> ReadFeed(feed)
        if not runner.is_local:  # with one reader too, so that the graph is the same for any number
            batches |= "Readers" >> CarryOutOrders()
    campaign_steps(batches, feed.campaigns)


def run_campaigns(
    settings: Mapping[str, Settings],
    runner: Runner,
    extent: Extent = Extent.TO_THE_END,
    *,
    readers: int | None = None,
    detach: bool = False,
) -> PipelineResult:
    campaigns = campaigns_of(settings)
    if detach:
        runner.check_can_detach()
    if not runner.is_local:
        _check_fit_for_cluster(campaigns, runner, extent)
    for each in campaigns:
        holdups.clear(each.folder)
    late = [each.takes_late_rows() for each in campaigns]
    is_endless = any(each.is_endless(extent) and not is_late for each, is_late in zip(campaigns, late, strict=True))
    runner = runner.for_streaming(endless=is_endless)
    feed = LiveFeed(campaigns, extent, _readers_for(runner, readers, campaigns))
    try:
        result = runner.submit(lambda pipeline: live_graph(pipeline, feed, runner))
    finally:
        feed.close()
        finish_sending(0 if STOP.is_set() else _SINK_SECONDS)
    if runner.is_local:
        return result
    for each in campaigns:
        tenant.note(each.folder, runner.name)
    if not detach and _attend(result, runner, campaigns, cancels_at_end=is_endless or not any(late)):
        for each in campaigns:
            tenant.forget(each.folder)
        if not STOP.is_set() and result.state == PipelineState.FAILED:
            runner.wait(result)  # raises its error
    return result


def _digest(folder: str) -> str:
    return blake2b(folder.encode(errors="replace"), digest_size=4).hexdigest()


def _readers_for(runner: Runner, count: int | None, campaigns: Sequence[LiveCampaign]) -> Readers:
    if runner.is_local:
        return Readers(count or runner.workers, take_all=bool(count))
    shared = runner.options.view_as(GoogleCloudOptions).temp_location or f"{campaigns[0].folder}/state"
    scratch = f"{files.absolute(shared)}/oimp-readers-{uuid.uuid4().hex}"
    return Readers(count or runner.parallelism, take_all=bool(count), scratch=scratch)


def _attend(result: PipelineResult, runner: Runner, campaigns: Sequence[LiveCampaign], *, cancels_at_end: bool) -> bool:
    """Waits for a cluster's job, and returns whether it has stopped. A job with checkpoints never ends by itself."""
    watches = [(each, EndWatch(each.folder)) for each in campaigns]

    def is_over() -> bool:
        going = [(each, has_ended) for each, has_ended in watches if not holdups.needs_restart(each.folder)]
        # `unsent` reads all of a campaign's records, so it waits until the last one has ended.
        return all(has_ended() for _, has_ended in going) and not any(
            unsent(each.folder, each.settings.sink) for each, _ in going
        )

    while not PipelineState.is_terminal(result.state):
        if STOP.wait(0.5) or (cancels_at_end and is_over()):
            return runner.cancel(result)
    return True


def _check_fit_for_cluster(campaigns: Sequence[LiveCampaign], runner: Runner, extent: Extent) -> None:
    for each in campaigns:
        if isinstance(each.settings.source, Stdin):
            raise InputError("standard input cannot reach a cluster's workers. Use a shared folder, Kafka or Pub/Sub.")
        if holdups.needs_restart(each.folder) and any(map(runner.was_given, _CONTINUING)):
            raise InputError(
                f"{each.folder} was halted by a problem in the last job, so that job's saved state does not match "
                "the campaign's records. Start a new job instead of continuing that one. It resumes from the journal."
            )
        if not (isinstance(each.settings.source, PubSubSource) and runner.is_dataflow):
            continue
        if len(campaigns) > 1:
            raise InputError(f"on Dataflow, {each.folder} needs a job of its own, since its source is Pub/Sub.")
        if extent != Extent.TO_THE_END:
            raise InputError("on Dataflow, a Pub/Sub job cannot stop when it is idle. Leave out --until-idle.")
        if RecordFolder(each.folder).last_round(Outcome) and not any(map(runner.was_given, _CONTINUING_ON_DATAFLOW)):
            raise InputError(
                f"{each.folder} has closed rounds, and on Dataflow with Pub/Sub only the job holds their state. "
                "Continue that job: with the template, give --update and upgrade=true; without it, give --update or "
                "--create_from_snapshot after --."
            )
