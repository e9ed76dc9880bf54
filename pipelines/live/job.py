"""The live job."""

import uuid
from collections import Counter
from collections.abc import Sequence
from functools import partial
from hashlib import blake2b

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions
from apache_beam.runners.runner import PipelineResult, PipelineState

from oimp_core import files
from oimp_core.campaign.terms import Terms
from oimp_core.config.endpoints import PubSub, Stdin
from oimp_core.errors import InputError
from oimp_core.intake.filter import IntakeConfig
from oimp_core.intake.supervisor import RunMode
from oimp_core.policies import weigher_of
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.parts import write_history_parts
from oimp_core.views.state import CampaignState

from ..io.outbox import Outbox
from ..runners import Runner
from ..shared import StopSignal
from ..streaming.assemble import AssembleRounds
from ..streaming.decide import ChooseSeeds
from ..streaming.hapaxes import CountHapaxes
from ..streaming.source import ReadFeed
from .feed import LiveFeed, Readers, RunReadRequests
from .publish import IssueRecords, PublishRecords, finish_sending
from .watermarked import BatchesByWatermark

_SINK_SECONDS = 25  # how long a local job waits at its end for a slow sink; enough to get the sink's error
_CONTINUING_ON_DATAFLOW = ("update", "create_from_snapshot")
_CONTINUING = ("savepoint_path", *_CONTINUING_ON_DATAFLOW)


def by_key(stores: Sequence[CampaignStore]) -> dict[str, CampaignStore]:
    """A campaign's state in the graph is kept under its name, unless another campaign of the job has the same."""
    names, keyed = Counter(store.settings.name for store in stores), {}
    for store in sorted(stores, key=lambda store: store.path):
        name, digest = store.settings.name, blake2b(store.path.encode(errors="replace"), digest_size=4).hexdigest()
        keyed[name if names[name] == 1 else f"{name}@{digest}"] = store
    return keyed


def campaign_steps(
    batches: beam.PCollection, campaigns: dict[str, CampaignStore], stop: StopSignal
) -> beam.PCollection:
    """One chain serves all campaigns, by key. The labels name the state in a savepoint. They must not change."""
    histories: dict[str, str | None] = dict.fromkeys(campaigns)
    for key, store in campaigns.items():
        store.fix_settings(upgrade=True)
        if weigher_of(store.settings.policy) and files.exists(store.history_path):
            histories[key] = store.history_path
            write_history_parts(store)
    terms: dict[str, Terms] = {key: store.terms for key, store in campaigns.items()}
    schedules = {key: store.settings.schedule() for key, store in campaigns.items()}
    shards = {key: store.settings.shards for key, store in campaigns.items()}
    return (
        batches
        | "AssembleRounds" >> AssembleRounds(terms, schedules, shards)
        | "CountHapaxes" >> CountHapaxes(terms, histories)
        | "ChooseSeeds" >> ChooseSeeds(terms)
        | "WriteRecords" >> IssueRecords(campaigns)
        | "PublishRecords" >> PublishRecords(campaigns, stop)
    )


def live_graph(pipeline: beam.Pipeline, feed: LiveFeed, runner: Runner) -> None:
    first = next(iter(feed.campaigns.values()))
    if isinstance(source := first.settings.source, PubSub) and runner.is_dataflow:
        read = beam.io.ReadFromPubSub(
            subscription=source.subscription, with_attributes=True, timestamp_attribute=source.timestamp_attribute
        )
        marked = BatchesByWatermark(partial(IntakeConfig.of, first), first.journal)
        batches = pipeline | "ReadFromPubSub" >> read | "Source" >> marked
    else:
        batches = pipeline | "Source" >> ReadFeed(feed)
        if not runner.is_local:  # with one reader too, so that the graph is the same for any number
            batches |= "Readers" >> RunReadRequests()
    campaign_steps(batches, feed.campaigns, feed.stop)


def run_campaigns(
    campaigns: Sequence[CampaignState],
    runner: Runner,
    mode: RunMode,
    stop: StopSignal,
    *,
    readers: int | None = None,
    detach: bool = False,
) -> PipelineResult:
    """The caller holds their locks."""
    stores = [campaign.store for campaign in campaigns]
    if detach:
        runner.check_can_detach()
    if not runner.is_local:
        _check_fit_for_cluster(campaigns, runner, mode)
    for store in stores:
        store.failure.clear()
    is_endless = any(mode.is_endless(each.store) and not each.takes_late_rows for each in campaigns)
    cancels_at_end = is_endless or not any(each.takes_late_rows for each in campaigns)
    runner = runner.for_streaming(endless=is_endless)
    feed = LiveFeed(by_key(stores), mode, stop, _readers_for(runner, readers, stores[0]))
    try:
        result = runner.submit(lambda pipeline: live_graph(pipeline, feed, runner))
    except InputError:
        if stop.is_set() and not runner.is_local:  # Ctrl-C ends Prism itself, which is as safe as any crash
            raise KeyboardInterrupt from None
        raise
    finally:
        feed.close()
        finish_sending(0 if stop.is_set() else _SINK_SECONDS)
    if runner.works_here:
        return result
    for store in stores:
        store.locks.note_cluster_job(runner.name)
    if detach:
        return result
    while not PipelineState.is_terminal(result.state):  # a job with checkpoints never ends by itself
        if stop.wait(0.5) or (cancels_at_end and _are_done(campaigns, stop)):
            if not runner.cancel(result):
                return result
            break
    for store in stores:
        store.locks.forget_job()
    if not stop.is_set() and result.state == PipelineState.FAILED:
        runner.wait(result)  # raises its error
    return result


def _readers_for(runner: Runner, count: int | None, first: CampaignStore) -> Readers:
    if runner.is_local:
        return Readers(count or runner.workers, take_all=bool(count))
    shared = runner.options.view_as(GoogleCloudOptions).temp_location or first.state_folder
    scratch = f"{files.absolute(shared)}/oimp-readers-{uuid.uuid4().hex}"
    return Readers(count or runner.parallelism, take_all=bool(count), scratch=scratch)


def _are_done(campaigns: Sequence[CampaignState], stop: StopSignal) -> bool:
    going = [each for each in campaigns if not each.store.failure.needs_restart()]
    are_over = all(each.refresh().is_over for each in going)
    return are_over and not any(Outbox(each.store, stop).unsent(each.records) for each in going)


def _check_fit_for_cluster(campaigns: Sequence[CampaignState], runner: Runner, mode: RunMode) -> None:
    for each in campaigns:
        if isinstance(each.settings.source, Stdin):
            raise InputError("standard input cannot reach a cluster's workers. Use a shared folder, Kafka or Pub/Sub.")
        if each.store.failure.needs_restart() and any(map(runner.was_given, _CONTINUING)):
            raise InputError(
                f"{each.store.path} was halted by a problem in the last job, so that job's saved state does not match "
                "the campaign's records. Start a new job instead of continuing that one. It resumes from the journal."
            )
        if not (isinstance(each.settings.source, PubSub) and runner.is_dataflow):
            continue
        if len(campaigns) > 1:
            raise InputError(f"on Dataflow, {each.store.path} needs a job of its own, since its source is Pub/Sub.")
        if mode != RunMode.TO_THE_END:
            raise InputError("on Dataflow, a Pub/Sub job cannot stop when it is idle. Leave out --until-idle.")
        if each.outcomes and not any(map(runner.was_given, _CONTINUING_ON_DATAFLOW)):
            raise InputError(
                f"{each.store.path} has closed rounds, and on Dataflow with Pub/Sub only the job holds their state. "
                "Continue that job: with the template, give --update and upgrade=true; without it, give --update or "
                "--create_from_snapshot after --."
            )
