import json
import random
from collections import namedtuple

import apache_beam as beam
import msgspec
import pytest
from apache_beam.io.gcp.pubsub import PubsubMessage

from oimp_core import Campaign, Decision, InputError, Outcome, Schedule, Terms
from oimp_core.campaign import rounds
from oimp_core.campaign.messages import Batch
from oimp_core.simulation.replay import answer
from oimp_core.store.records import RecordFolder
from oimp_pipelines import AssembleRounds, ChooseSeeds, CountHapaxes, SiftRecords, WriteRecords, replay
from oimp_pipelines.coders import WireCoder
from oimp_pipelines.runners import Runner
from oimp_pipelines.streaming import state
from tests import brute
from tests.story import ROSTER, make_story, reach_of, seeds_of
from tests.synthetic import START, cascades_of, jsonl, make_log

KafkaRecord = namedtuple("KafkaRecord", "topic partition offset value")
LOG = make_log()
WORLD = {each.author: each for each in cascades_of(LOG)}


def on_the_plain_core(terms):
    """The decisions and outcomes without Beam, and the batches that answer them."""
    campaign, decisions, outcomes, batches = Campaign(terms), [], [], [Batch(campaign=terms.name, number=0)]
    while not campaign.ended:
        decisions.append(campaign.decide())
        batches.append(answer(decisions[-1], WORLD, terms, Schedule()))
        events = batches[-1].events
        posts = sorted(batches[-1].post_ids)
        users = [events["user"][events["post"] == post][1:].tolist() for post in posts]
        outcomes.append(campaign.observe({s.influencer: u for s, u in zip(decisions[-1].seeds, users, strict=True)}))
    return decisions, outcomes, batches


def without_posts(outcomes):
    """The plain core is not told the posts' ids."""
    replace = msgspec.structs.replace
    return [
        replace(
            outcome,
            **{key: [replace(each, posts=[]) for each in getattr(outcome, key)] for key in ("spreads", "payments")},
        )
        for outcome in outcomes
    ]


@pytest.mark.parametrize("shards", [1, 8])
@pytest.mark.parametrize("more", [{}, {"seeds_per_round": 3, "policy": "fat-gt-ucb", "fatigue": "inverse-sqrt"}])
def test_the_closed_loop_decides_as_the_plain_core(tmp_path, shards, more):
    terms = Terms(list(LOG), rounds=40, seed=3, **more)
    decisions, outcomes, _ = on_the_plain_core(terms)
    assert without_posts(replay(list(WORLD.values()), terms, tmp_path, shards=shards)) == outcomes
    assert RecordFolder(str(tmp_path)).all(Decision) == decisions


def test_the_closed_loop_decides_as_brute_force(tmp_path):
    outcomes = replay(list(WORLD.values()), Terms(list(LOG), rounds=50, seeds_per_round=2), tmp_path)
    plays = []
    for decision, outcome in zip(RecordFolder(str(tmp_path)).all(Decision), outcomes, strict=True):
        assert [seed.influencer for seed in decision.seeds] == brute.best(list(LOG), plays, decision.round, 2)
        plays += [(spread.influencer, LOG[spread.influencer][spread.posts[0]]) for spread in outcome.spreads]
        assert outcome.reach == brute.reach(plays)
    assert len(outcomes) == 50
    with pytest.raises(InputError, match="records already"):
        replay(list(WORLD.values()), Terms(list(LOG), rounds=5), tmp_path)


class Garble(beam.PTransform):
    """Sends every message one to three times, in a random order."""

    def __init__(self, seed):
        self.seed = seed

    def expand(self, messages):
        def garble(grouped, seed=self.seed):
            rng = random.Random(seed)
            copies = [message for message in grouped[1] for _ in range(rng.randint(1, 3))]
            return rng.sample(copies, len(copies))

        kind = messages.element_type
        grouped = (
            messages | beam.Map(lambda message: (0, message)).with_output_types(tuple[int, kind]) | beam.GroupByKey()
        )
        return grouped | beam.FlatMap(garble).with_output_types(kind)


@pytest.mark.parametrize(("shards", "mirrors"), [(1, 1024), (8, 1024), (3, 0)])
def test_duplicated_and_reordered_messages_change_nothing(tmp_path, monkeypatch, shards, mirrors):
    monkeypatch.setattr(rounds, "MAX_ROWS", 7)  # so that rounds come in several parts
    monkeypatch.setattr(state, "_MAX_MIRRORS", mirrors)  # with 0, every round rebuilds from Beam's state
    terms = Terms(list(LOG), rounds=25, seeds_per_round=2, policy="fat-gt-ucb", fatigue="inverse")
    decisions, outcomes, batches = on_the_plain_core(terms)
    Runner().run(
        lambda pipeline: (
            pipeline
            | beam.Create(batches).with_output_types(Batch)
            | "GarbleBatches" >> Garble(1)
            | AssembleRounds(terms, shards=shards)
            | "GarbleSlices" >> Garble(2)
            | CountHapaxes()
            | "GarbleDeltas" >> Garble(3)
            | ChooseSeeds(terms)
            | "GarbleSteps" >> Garble(4)
            | WriteRecords(tmp_path, durable=False)
        )
    )
    folder = RecordFolder(str(tmp_path))
    assert (folder.all(Decision), without_posts(folder.all(Outcome))) == (decisions, outcomes)


def test_no_message_between_the_stages_is_pickled():
    terms, pipeline = Terms(["a"]), beam.Pipeline()
    batches = pipeline | beam.Create([Batch(campaign="c", number=0)]).with_output_types(Batch)
    slices = batches | AssembleRounds(terms)
    deltas = slices | CountHapaxes()
    for messages in (batches, slices, deltas, deltas | ChooseSeeds(terms)):
        assert isinstance(beam.coders.registry.get_coder(messages.element_type), WireCoder)


def test_a_mirror_is_rebuilt_when_its_state_was_rolled_back():
    class Cell:
        value = None

        def read(self):
            return self.value

        def write(self, value):
            self.value = value

    stamp = Cell()
    with state.mirrored(("test",), stamp, list) as mirror:
        mirror.append("committed")
    committed = stamp.value
    with state.mirrored(("test",), stamp, list) as mirror:
        assert mirror == ["committed"]
        mirror.append("from a bundle that failed")
    stamp.value = committed
    with state.mirrored(("test",), stamp, lambda: ["rebuilt"]) as mirror:
        assert mirror == ["rebuilt"]


def test_a_bounded_collection_of_raw_records_closes_the_rounds_that_it_covers(tmp_path):
    story = make_story(4)
    shapes = [jsonl, json.dumps, dict, lambda each: PubsubMessage(jsonl(each), {}), lambda each: (None, jsonl(each))]
    raw = [shapes[n % 5](each) for day in story.days for n, each in enumerate(day)] + [7, ("key", None)]
    terms, schedule = Terms(ROSTER), Schedule(int(START.timestamp() * 1000))
    Runner().run(
        lambda pipeline: (
            pipeline
            | beam.Create([0])
            | beam.FlatMap(lambda _: [*raw, KafkaRecord("tweets", 3, 17, b"oops")])
            | SiftRecords(terms, schedule, folder=tmp_path)
            | AssembleRounds(terms, schedule)
            | CountHapaxes()
            | ChooseSeeds(terms)
            | WriteRecords(tmp_path)
        )
    )
    assert (seeds_of(tmp_path)[:4], reach_of(tmp_path)) == (story.seeds, story.reach)
    rejects = [json.loads(line)["file"] for path in tmp_path.glob("rejected/*") for line in path.open()]
    assert rejects == ["a message", "tweets, partition 3, offset 17"]
