"""A small synthetic log of acts, from which tests write the files of many tools."""

import random
from datetime import timedelta
from typing import NamedTuple

import pyarrow as pa

from oimp_core.formats.options import ReadOptions
from oimp_core.logs import summary, verdict
from oimp_core.logs.activations import resolve, split_edited
from tests.synthetic import BIG, START, Read


class Account(NamedTuple):
    id: str
    handle: str


class Act(NamedTuple):
    id: str
    post: str
    author: Account
    user: Account
    time: str


def make_acts(seed=0, posts=8):
    """Each post has two to six acts. The first author also acts on her own post, which never counts."""
    rng, acts = random.Random(seed), []
    authors = [Account(str(7000 + n), f"Synthetic_{name}") for n, name in enumerate(("Ann", "Bo", "Cy"))]
    fans = [Account(str(880000 + n), f"Synthetic_Fan{n}") for n in range(12)]
    for number in range(posts):
        post, author = str(BIG + 1000 * number), authors[number % 3]
        for user in rng.sample(fans, rng.randint(2, 6)) + [author] * (number == 0):
            time = (START + timedelta(hours=number, minutes=len(acts))).strftime("%Y-%m-%dT%H:%M:%SZ")
            acts.append(Act(str(int(post) + 1 + len(acts)), post, author, user, time))
    return acts


def shape_of(pairs):
    """The sizes of each author's cascades, and the reach: all that does not depend on how things are named."""
    sizes = {}
    for author, post, _ in pairs:
        sizes.setdefault(author, {}).setdefault(post, 0)
        sizes[author][post] += 1
    return sorted(sorted(each.values()) for each in sizes.values()), len({user for _, _, user in pairs})


def true_shape(acts):
    return shape_of({(act.author, act.post, act.user) for act in acts if act.user != act.author})


def read_whole(*contents, **options):
    """As a batch command does it, without Beam. Returns the shape and the summary."""
    reads, given = [Read(content, **options) for content in contents], ReadOptions(**options)
    records = summary.merge(read.summary for read in reads)
    events = pa.concat_tables(split_edited(pa.concat_tables(read.events for read in reads)))
    resolved = resolve(verdict.as_counted(events, records, given))
    whole = verdict.concluded(summary.merge([records, summary.of_posts(resolved)]), given)
    return shape_of({(row["author"], row["post"], row["user"]) for row in resolved.activations.to_pylist()}), whole
