"""`oimp ingest` beside its peers: on each common shape of log, and on 10 GB of full-size v1.1 tweets.

Usage: python -m benchmarks.ingest FOLDER [shapes] [tenfold] [plain] [beam] [gzip] [bz2] [growth].
FOLDER keeps the data. `tenfold` runs `shapes`, `plain` and `gzip` once more, with ten times as much.
"""

import bz2
import json
import shutil
import sys
import tempfile
from itertools import product
from pathlib import Path

from isal import igzip

from .measure import OIMP, Command, run, side_by_side
from .shapes import SHAPES

LINES, FILES = 2_400_000, 8
PEER = (sys.executable, "-m", "benchmarks.peers")


def plain_files(data: Path) -> list[Path]:
    if not (data / "plain").exists():
        run(*OIMP, "synth", "--out", data / "plain", "--tweets", LINES, "--files", FILES)
    return sorted(data.glob("plain/*.jsonl"))


def make_gzip(data: Path) -> None:
    (data / "gzip").mkdir()
    for path in plain_files(data):
        with open(path, "rb") as plain, igzip.open(data / f"gzip/{path.name}.gz", "wb") as packed:
            shutil.copyfileobj(plain, packed, 1 << 20)


def make_bz2(data: Path) -> None:
    """Packing it all would take half an hour, so two files repeat one stream until they unpack to the same size."""
    (data / "bz2").mkdir()
    with open(plain_files(data)[1], "rb") as plain:
        sample = b"".join(plain.readlines(50_000_000))
    repeats = sum(path.stat().st_size for path in plain_files(data)) // len(sample) // 2
    packed = bz2.compress(sample)
    for name in "ab":
        (data / f"bz2/{name}.bz2").write_bytes(packed * repeats)


def shape_file(data: Path, name: str, times: int = 1) -> Path:
    shape = SHAPES[name]
    if not (path := data / (shape.file if times == 1 else f"{times}-times-{shape.file}")).exists():
        data.mkdir(parents=True, exist_ok=True)
        shape.write(path.with_name("unfinished"), times * shape.rows)
        path.with_name("unfinished").rename(path)
    return path


def linked_ten_times(data: Path, folder: str) -> str:
    """Ten names for each file, since 100 GB may not fit on the disk. So every activation comes ten times."""
    shutil.rmtree(links := data / f"10-times-{folder}", ignore_errors=True)
    links.mkdir()
    for path, number in product(data.glob(f"{folder}/*.jsonl*"), range(10)):
        (links / f"{number}-{path.name}").hardlink_to(path)
    return f"{links.name}/*"


def main(data: Path, parts: list[str]) -> None:
    if {*parts} - {"shapes", "tenfold"}:
        print(f"{sum(path.stat().st_size for path in plain_files(data)) / 1e9:.1f} GB of tweets")
    with tempfile.TemporaryDirectory() as scratch:

        def ingest(given: object) -> Command:
            return (*OIMP, "ingest", given, "--out", f"{scratch}/log", "--json")

        def against(peer: str, files: str, repeats: int = 3, query: str | None = None) -> None:
            work = ("query", query) if query else (peer, data / files)
            commands = {
                f"{peer}, {files}": (*PEER, *work, f"{scratch}/{peer}"),
                "oimp ingest": ingest(data / files),
            }
            theirs, ours = side_by_side(commands, repeats).values()
            if int(theirs.output) != json.loads(ours.output)["activations"]:
                raise SystemExit(f"{peer} found {theirs.output} activations, and oimp another number: {ours.output}")

        for name, shape in SHAPES.items() if "shapes" in parts else ():
            against("duckdb", shape.file, query=shape.query.format(file=shape_file(data, name)))
        for name, shape in SHAPES.items() if {"shapes", "tenfold"} <= {*parts} else ():
            path = shape_file(data, name, 10)
            against("duckdb", path.name, 1, shape.query.format(file=path))
            path.unlink()  # together they would take 72 GB
        if "plain" in parts:
            against("duckdb", "plain/*.jsonl")
            if "tenfold" in parts:
                against("duckdb", linked_ten_times(data, "plain"), 1)
        if "beam" in parts:
            against("beam", "plain/*.jsonl", 1)
        if "growth" in parts:
            with open(plain_files(data)[0], "rb") as plain:
                tenth = b"".join(plain.readlines(sum(path.stat().st_size for path in plain_files(data)) // 10))
            Path(scratch, "tenth").write_bytes(tenth)
            side_by_side(
                {"a tenth of the input": ingest(f"{scratch}/tenth"), "all of it": ingest(data / "plain/*.jsonl")}, 1
            )
        if "gzip" in parts:
            if not (data / "gzip").exists():
                make_gzip(data)
            against("duckdb", "gzip/*.gz")
            if "tenfold" in parts:
                against("duckdb", linked_ten_times(data, "gzip"), 1)
        if "bz2" in parts:
            if not (data / "bz2").exists():
                make_bz2(data)
            both = f"bzip2 -dc {data}/bz2/a.bz2 >/dev/null & bzip2 -dc {data}/bz2/b.bz2 >/dev/null; wait"
            side_by_side({"bzip2 -dc, two files at once": ("sh", "-c", both), "oimp ingest": ingest(data / "bz2")}, 1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["shapes", "tenfold", "plain", "beam", "growth", "gzip", "bz2"])
