"""What the collectors' tests share."""

import time

import pyarrow.parquet as pq

from oimp_core.ids import key_of

DOWN = (503, {}, b"<html>synthetic outage</html>")


def at(service):
    return "--service", service.url, *(("--max-cost", 100) if service.name == "x" else ())


def collecting(service, out, *accounts):
    return "collect", service.name, *map(service.handle, accounts or (1,)), "--out", out, *at(service)


def fill(service):
    """Both lists need several pages. Most posts have no repost, and one has its author's."""
    for number in range(130):
        service.post(1, number, range(1000 + number, 1003 + number) if number % 10 == 0 else ())
    service.post(1, 50.5, range(900, 1150), tag="Spring", unlisted=7)
    service.post(2, 3, [2, 1, 1000], link="https://shop.example/spring/shoes")


def pairs_in(oimp, log, *options):
    """(post, user) as keys, through a command that reads the log like any other."""
    out = log.with_name(f"ingested-{time.monotonic_ns()}")
    summary = oimp("ingest", log, "--out", out, "--json", *options).json
    assert (summary["rejected"], summary["skipped_files"], summary["alarms"]) == (0, 0, [])
    rows = [row for part in out.glob("activations/*.parquet") for row in pq.read_table(part).to_pylist()]
    return {(row["post"], row["user"]) for row in rows if row["user"] != row["author"]}


def true_pairs(service, posts=None):
    posts = service.posts if posts is None else posts
    return {(key_of(service.post_id(p)), key_of(service.id(u))) for p in posts for u in p.users if u != p.author}


def stored(folder):
    return "".join(path.read_text(errors="replace") for path in folder.rglob("*") if path.is_file())
