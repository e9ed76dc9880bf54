"""What oimp is measured against. The peers of `ingest` write the distinct activations, and print their number."""

import sys
from array import array
from collections.abc import Iterator
from glob import glob
from typing import Any

QUERY = """
COPY (
    SELECT retweeted_status.id_str::BIGINT AS post, min(retweeted_status."user".id_str::BIGINT) AS author,
           "user".id_str::BIGINT AS "user", min(strptime(created_at, '%a %b %d %H:%M:%S +0000 %Y')) AS time
    FROM read_json('{files}', format = 'newline_delimited', columns = {{
        created_at: 'VARCHAR', "user": 'STRUCT(id_str VARCHAR)',
        retweeted_status: 'STRUCT(id_str VARCHAR, "user" STRUCT(id_str VARCHAR))'}})
    WHERE retweeted_status."user".id_str != "user".id_str
    GROUP BY 1, 3
) TO '{out}' (FORMAT parquet, COMPRESSION zstd)
"""


def with_duckdb(files: str, out: str) -> None:
    import duckdb

    print(duckdb.execute(QUERY.format(files=files, out=out)).fetchall()[0][0])


def with_query(query: str, out: str) -> None:
    import duckdb

    duckdb.execute("SET enable_progress_bar = false")
    activations = f'SELECT post, author, "user", min(time) AS time FROM ({query}) WHERE author != "user" GROUP BY ALL'
    print(duckdb.execute(f"COPY ({activations}) TO '{out}' (FORMAT parquet, COMPRESSION zstd)").fetchall()[0][0])


def with_plain_beam(files: str, out: str) -> None:
    """As one would first write it, on the runner that oimp uses, in that runner's default of one process."""
    import apache_beam as beam
    import orjson

    def activations(line: str) -> Iterator[tuple[tuple[int, int], int]]:
        tweet = orjson.loads(line)
        if (original := tweet.get("retweeted_status")) and original["user"]["id"] != tweet["user"]["id"]:
            yield (original["id"], tweet["user"]["id"]), original["user"]["id"]

    with beam.Pipeline("FnApiRunner") as pipeline:
        _ = (
            pipeline
            | beam.io.ReadFromText(files)
            | beam.FlatMap(activations)
            | beam.GroupByKey()
            | beam.MapTuple(lambda pair, authors: f"{pair[0]},{min(authors)},{pair[1]}")
            | beam.io.WriteToText(out)
        )
    lines = 0
    for path in glob(f"{out}-*"):
        with open(path) as written:
            lines += sum(1 for _ in written)
    print(lines)


def cynetdiff_model(graph: Any, kind: type, seeds: list[int]) -> Any:
    """The same weighted graph, for one of CyNetDiff's two models."""
    weights = {
        "influence" if "Threshold" in kind.__name__ else "activation_probs": array("f", graph.weights * (1 - 1e-6))
    }
    model = kind(array("I", graph.starts[:-1]), array("I", graph.targets), **weights, rng=0)
    model.set_seeds(seeds)
    return model


if __name__ == "__main__":
    {"duckdb": with_duckdb, "query": with_query, "beam": with_plain_beam}[sys.argv[1]](*sys.argv[2:])
