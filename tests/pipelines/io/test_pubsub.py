"""Dataflow's path for Pub/Sub, on TestStream. The client meets a server in tests/cluster/test_pubsub.py."""

import time
from functools import partial

import apache_beam as beam
from apache_beam.io.gcp.pubsub import PubsubMessage
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream

from oimp_core.intake.filter import IntakeConfig
from oimp_core.store.campaign import CampaignStore
from oimp_pipelines.live.job import by_key, campaign_steps
from oimp_pipelines.live.watermarked import BatchesByWatermark
from oimp_pipelines.shared import StopSignal
from tests.story import ROSTER, init, make_story, reach_of, records, seeds_of
from tests.synthetic import START, jsonl, tweet

STORY = make_story(5)
DAY = 86_400


def run_stream(folder, stream):
    store = CampaignStore(folder)
    pipeline = beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(["--streaming"]))
    batches = pipeline | stream | BatchesByWatermark(partial(IntakeConfig.of, store), store.journal)
    campaign_steps(batches, by_key([store]), StopSignal())
    pipeline.run().wait_until_finish()


def pass_day(stream, day):
    """The test's processing time starts in 1970, and must get past the wall clock for a timer to fire."""
    return stream.advance_watermark_to(START.timestamp() + day * DAY + 1).advance_processing_time(int(time.time()) + 60)


def messages(*contents):
    return [PubsubMessage(content, {}, message_id=f"m{number}") for number, content in enumerate(contents)]


def test_the_watermark_closes_rounds_even_empty_ones(oimp, tmp_path):
    folder = init(oimp, tmp_path / "campaign", "--rounds", 7, "--source", "pubsub://projects/p/subscriptions/s")
    stream = test_stream.TestStream().advance_watermark_to(START.timestamp())
    for day, tweets in enumerate(STORY.days, 1):
        stream.add_elements(messages(b"poison", jsonl(tweet(1, 99, 24 * 900)), *map(jsonl, tweets)))
        pass_day(stream, day)
    run_stream(folder, pass_day(stream, 7).advance_watermark_to_infinity())
    assert (seeds_of(folder)[:5], reach_of(folder)) == (STORY.seeds, STORY.reach + STORY.reach[-1:] * 2)
    assert oimp("status", folder, "--json").json["rejected"] == 5
    assert "message m0" in (folder / "rejected/000000000.jsonl").read_text()


def test_what_comes_after_the_watermark_is_credited_late(oimp, tmp_path):
    folder, post = init(oimp, tmp_path / "campaign", "--rounds", 2), tweet(1, ROSTER[0], 1)
    stream = test_stream.TestStream().advance_watermark_to(START.timestamp()).add_elements(messages(jsonl(post)))
    pass_day(stream, 1).add_elements(messages(jsonl(tweet(2, 5, 2, post))))
    run_stream(folder, pass_day(stream, 2).advance_watermark_to_infinity())
    assert [(each["reach"], len(each["late"])) for each in records(folder, "outcomes")] == [(0, 0), (1, 1)]


def test_draining_the_job_closes_no_round_that_is_overdue(oimp, tmp_path):
    """A drain stops the source with its backlog unread, moves the watermark to the end, and waits for the timers."""
    folder = init(oimp, tmp_path / "campaign", "--rounds", 30)
    stream = test_stream.TestStream().advance_watermark_to(START.timestamp())
    pass_day(stream.add_elements(messages(*map(jsonl, STORY.days[0]))), 1)
    stream.add_elements(messages(*map(jsonl, STORY.days[1][:5]))).advance_watermark_to_infinity()
    run_stream(folder, stream.advance_processing_time(int(time.time())))
    assert reach_of(folder) == STORY.reach[:1]
