"""A synthetic live campaign whose decisions brute force knows, and helpers to run one."""

import json
import os
import random
import time
from dataclasses import dataclass
from datetime import timedelta

from tests import brute
from tests.synthetic import BIG, START, tweet

ROSTER = [str(BIG + number) for number in range(5)]
PRICES = "id,handle,Fee (€)\n101,synthetic_a,200\n102,synthetic_b,150.50\n103,synthetic_c,90\n"


@dataclass
class Story:
    days: list  # the tweets of each round
    seeds: list  # of each round
    reach: list  # after each round

    def closer(self, day):
        """A stranger's tweet just after the end of that round."""
        return tweet(4 * BIG + day, 99, 24 * day + 0.01)


def make_story(rounds, seed=0):
    """Each round's seed posts, and so does someone unasked. Old posts get late retweets, and some tweets come twice."""
    rng, plays, posts, story = random.Random(seed), [], [], Story([], [], [])
    for t in range(1, rounds + 1):
        story.seeds.append(brute.best(ROSTER, plays, t))
        morning, day = 24 * (t - 1) + 8, []
        for who in sorted({*story.seeds[-1], rng.choice(ROSTER)}):
            posts.append(tweet(2 * BIG + len(posts), who, morning))
            plays.append((who, set()))
            day.append(posts[-1])
        for position in sorted({*range(len(plays) - len(day), len(plays)), rng.randrange(len(plays))}):
            who, spread = plays[position]
            for user in rng.sample(range(200), rng.choice((0, 3, 20, 60))):
                spread.add(user + 100 * ROSTER.index(who) + 1000)
                day.append(
                    tweet(
                        3 * BIG + rng.getrandbits(40),
                        user + 100 * ROSTER.index(who) + 1000,
                        morning + rng.uniform(0, 15),
                        posts[position],
                    )
                )
        day += [*rng.sample(day, len(day) // 10), tweet(5 * BIG + t, 99, morning)]
        story.days.append(rng.sample(day, len(day)))
        story.reach.append(brute.reach(plays))
    return story


def init(oimp, folder, *options, roster=ROSTER):
    names = folder.with_name(f"{folder.name}-roster.txt")
    names.write_text("\n".join(roster) + "\n")
    oimp("init", folder, "--influencers", names, "--start", START.isoformat(), "--round-length", "1d", *options)
    return folder


def paid_campaign(oimp, folder, *options, roster=PRICES):
    table = folder.with_name(f"{folder.name}-roster.csv")
    table.write_text(roster)
    oimp("init", folder, "--influencers", table, "--start", START.isoformat(), *options)
    return folder


def drop(folder, name, content, age=5):
    """Puts a file in the inbox, as if it had been written `age` seconds ago."""
    draft = folder / "draft"
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(draft, (time.time() - age,) * 2)
    draft.replace(folder / "inbox" / name)


def rows(*events):
    """A table from (post, author, user, hours after the start)."""
    lines = (
        f"{post},{author},{user},{(START + timedelta(hours=hours)).isoformat()}\n"
        for post, author, user, hours in events
    )
    return "post,author,user,time\n" + "".join(lines)


def records(folder, kind):
    return [json.loads(path.read_text()) for path in sorted((folder / kind).glob("*.json"))]


def issued(folder):
    paths = (path for kind in ("decisions", "outcomes", "amendments") for path in folder.glob(f"{kind}/*.json"))
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def seeds_of(folder):
    return [[seed["influencer"] for seed in decision["seeds"]] for decision in records(folder, "decisions")]


def reach_of(folder):
    return [outcome["reach"] for outcome in records(folder, "outcomes")]


def wait_for(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return result
