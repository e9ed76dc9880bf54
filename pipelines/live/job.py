"""The live job."""

import apache_beam as beam

from oimp_core.live.settings import PubSubSource, Settings, Stdin

from ..runners import Runner
from ..streaming.assemble import AssembleRounds
from ..streaming.decide import ChooseSeeds
from ..streaming.hapaxes import CountHapaxes
from ..streaming.sink import WriteRecords
from ..streaming.source import ReadFeed
from .feed import LiveFeed, close_reader
from .publish import PublishRecords
from .watermarked import BatchesByWatermark


def campaign_steps(batches: beam.PCollection, folder: str, settings: Settings) -> beam.PCollection:
    """The labels name the state in a savepoint. They must not change."""
    terms = settings.terms()
    return (
        batches
        | "AssembleRounds" >> AssembleRounds(terms, settings.schedule(), settings.shards)
        | "CountHapaxes" >> CountHapaxes()
        | "ChooseSeeds" >> ChooseSeeds(terms)
        | "WriteRecords" >> WriteRecords(folder)
        | "PublishRecords" >> PublishRecords(folder, settings.sink)
    )


def run_campaign(
    folder: str, settings: Settings, runner: Runner, *, until_idle: bool
) -> beam.runners.runner.PipelineResult:
    source = settings.source

    def build(pipeline: beam.Pipeline) -> None:
        if isinstance(source, PubSubSource) and runner.is_dataflow:
            read = beam.io.ReadFromPubSub(
                subscription=source.subscription, with_attributes=True, timestamp_attribute=source.timestamp_attribute
            )
            batches = pipeline | "ReadFromPubSub" >> read | "Source" >> BatchesByWatermark(folder, settings)
        else:
            batches = pipeline | "Source" >> ReadFeed(
                LiveFeed(folder, settings, until_idle or isinstance(source, Stdin))
            )
        campaign_steps(batches, folder, settings)

    try:
        return runner.run(build)
    finally:
        close_reader(folder)
