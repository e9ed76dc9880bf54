import random

import pytest

from oimp_core.campaign.terms import Schedule
from oimp_core.config.settings import Filter
from oimp_core.formats.options import ReadOptions
from oimp_core.intake.filter import filter_for, filter_for_all, options_for
from oimp_core.sources.messages import parse_messages
from tests.synthetic import jsonl, tweet


@pytest.mark.parametrize("seed", range(10))
def test_each_of_many_filters_gets_what_it_would_get_alone(seed):
    """Members are named by id or by handle. An author may change handles, and some records name no author."""
    rng, filters, records = random.Random(seed), [], []
    for _ in range(12):
        members = {
            rng.choice((f"{who}", f"@H{who}")): rng.choice((None, f"h{who}")) for who in rng.sample(range(1, 40), 3)
        }
        wanted = Filter(rng.choice(([], ["launch"])), [], rng.choice(([], ["7"])))
        filters.append(filter_for(members, Schedule(), wanted, ReadOptions()))
    for number in range(rng.choice((10, 200))):
        who = rng.randrange(1, 30)
        post = tweet(rng.randrange(1, 60), who, hashtags=rng.choice(((), ["Launch"])))
        post["user"]["screen_name"] = rng.choice((f"h{who}", "renamed"))
        link = {"type": "retweeted", "id": post["id_str"]}
        records += [
            tweet(1000 + number, rng.randrange(1, 99), 1, post),
            {"post": number, "author": f"@h{who}", "user": 5, "time": "2024-03-01T10:00Z"},
            {"id": f"{2000 + number}", "author_id": "77", "referenced_tweets": [link]},
        ][: rng.choice((1, 2, 2 + seed % 2))]
    events = parse_messages(jsonl(*records).splitlines(), "test", options_for(filters)).events
    together = filter_for_all(events, filters)
    for share, each in zip(together, filters, strict=True):
        [alone] = filter_for_all(events, [each])
        assert (share.events, share.learned) == (alone.events, alone.learned)
    assert any(share.events for share in together)
