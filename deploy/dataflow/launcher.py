"""The Flex Template's launcher: turns its parameters into an oimp command that submits the job and does not wait."""

import argparse
import shlex
import sys

from oimp_pipelines.cli.main import main


def command(argv: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--command", choices=("ingest", "influencers", "run"), required=True)
    parser.add_argument("--input", required=True)
    parser.add_argument("--out")
    parser.add_argument("--oimp_options", default="")
    given, beam_args = parser.parse_known_args(argv)
    out = ["--out", given.out] if given.out else []
    own = [given.command, *given.input.split(","), *out, *shlex.split(given.oimp_options), "--detach"]
    return [*own, "--", *beam_args, "--sdk_location=container"]


if __name__ == "__main__":
    main(command(sys.argv[1:]))
