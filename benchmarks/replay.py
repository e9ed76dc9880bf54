"""The main job, whole process, beside the least that any Beam program costs."""

import sys
import tempfile

from .measure import OIMP, data_folder, side_by_side

EMPTY_PIPELINE = "import apache_beam as b; p = b.Pipeline('FnApiRunner'); p | b.Create([1]) | b.Map(str); p.run()"


def main() -> None:
    log, graph = data_folder() / "logs/vaxnovax.tsv.gz", data_folder() / "graphs/cit-HepPh.txt.gz"
    with tempfile.TemporaryDirectory() as scratch:
        side_by_side(
            {
                "an empty Beam pipeline": (sys.executable, "-c", EMPTY_PIPELINE),
                "oimp --help": (*OIMP, "--help"),
                "oimp replay, vaxnovax, 500 rounds": (*OIMP, "replay", log, "--out", f"{scratch}/replay"),
                "oimp simulate, HepPh, 100 runs of GT-UCB": (*OIMP, "simulate", graph, "--policy", "gt-ucb"),
                "oimp demo": (*OIMP, "demo", "--out", f"{scratch}/demo"),
            }
        )


if __name__ == "__main__":
    main()
