"""Small synthetic logs and records."""

import json
import random
from datetime import UTC, datetime, timedelta

import pyarrow as pa

from oimp_core import Cascades
from oimp_core.formats.events import CONTEXT
from oimp_core.formats.options import ReadOptions
from oimp_core.formats.reader import read_stream
from oimp_core.logs import summary

START = datetime(2024, 3, 1, tzinfo=UTC)
START_MS = int(START.timestamp() * 1000)
BIG = 2**60  # ids above this are ruined by floats


def make_log(seed=0, authors=12, users=300):
    """{author: {post: users}}, with numeric and other ids, overlapping audiences and empty cascades."""
    rng, log = random.Random(seed), {}
    everyone = [str(BIG + user) if user % 5 else f"did:example:{user}" for user in range(users)]
    for number in range(authors):
        audience = rng.sample(everyone, rng.randint(5, users // 2))
        posts = [
            str(2 * BIG + 1000 * number + post) if post % 4 else f"p{number}-{post}"
            for post in range(rng.randint(2, 20))
        ]
        author = str(7 * number + 3) if number % 3 else f"author-{number}"
        log[author] = {post: set(rng.sample(audience, rng.randint(0, len(audience) // 3))) for post in posts}
    return log


def cascades_of(log):
    return [Cascades.of(author, posts) for author, posts in log.items()]


def table_of(log):
    rows = [
        (post, author, user) for author, posts in log.items() for post in posts for user in sorted(posts[post]) or [""]
    ]
    return "post,author,user\n" + "".join(",".join(row) + "\n" for row in rows)


def tweet(post, author, hours=0.0, original=None, hashtags=(), links=()):
    """A v1.1 tweet."""
    record = {
        "created_at": (START + timedelta(hours=hours)).strftime("%a %b %d %H:%M:%S +0000 %Y"),
        "id": int(post),
        "id_str": str(post),
        "text": "synthetic words",
        "user": {"id": int(author), "id_str": str(author), "screen_name": f"h{author}"},
        "entities": {"hashtags": [{"text": tag} for tag in hashtags], "urls": [{"expanded_url": url} for url in links]},
    }
    return record | {"retweeted_status": original} if original else record


def jsonl(*records):
    return b"".join(json.dumps(record).encode() + b"\n" for record in records)


class Read:
    """What the readers make of some bytes."""

    def __init__(self, content, chunk=1 << 20, **options):
        content = content.encode() if isinstance(content, str) else content
        chunks = (content[start : start + chunk] for start in range(0, len(content), chunk))
        batches = list(read_stream(chunks, "input", ReadOptions(**options), named=True))
        self.receipts = [parsed.receipt for parsed in batches]
        self.events = pa.concat_tables(parsed.events for parsed in batches)
        self.summary = summary.merge(summary.of_receipt(parsed.receipt) for parsed in batches)
        self.rejects = [(reject.line, reject.reason) for parsed in batches for reject in parsed.receipt.rejects]
        self.rows = [row for parsed in batches for row in parsed.events.to_pylist() if row["kind"] > CONTEXT]
        self.triples = [tuple(_text(row, role) for role in ("post", "author", "user")) for row in self.rows]
        self.times = [row["time"] for row in self.rows]


def _text(row, role):
    return row[f"{role}_text"] or (None if row[role] is None else str(row[role]))
