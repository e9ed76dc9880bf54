"""The table of commands, and the one place where errors become exit codes."""

import atexit
import errno
import gc
import io
import os
import re
import sys
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import typer
from typer.core import TyperGroup

from oimp_core.errors import InputError, printable
from oimp_core.policies import POLICIES

from ..machine import tune_memory
from ..s3_options import refuse_s3_options
from . import (
    changes,
    collect,
    compare,
    influencers,
    init,
    logs,
    plan,
    replay,
    run,
    serve,
    simulate,
    status,
    steps,
    synthetic,
    take,
)
from .options import BEAM_ARGS, with_option_groups
from .startup import prepare

COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start here": (synthetic.demo, serve.serve),
    "Get and check data": (collect.collect, logs.inspect, logs.ingest, synthetic.synth),
    "Plan a campaign": (plan.plan, influencers.influencers, init.init),
    "Run a campaign": (status.status, take.take, run.run, run.close, compare.report, steps.log, steps.undo),
    "Change a campaign": (changes.decline, changes.book, changes.set, changes.pause, changes.resume, changes.add),
    "Study policies": (replay.replay, compare.compare, simulate.simulate),
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, commands in COMMANDS.items():
            with formatter.section(job):
                formatter.write_dl([(each.__name__.ljust(width), each.__doc__) for each in commands])


app = typer.Typer(
    cls=_ByJob,
    help="Find out whom to ask next, to reach as many different people as possible. Options after -- go to Beam.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in chain(*COMMANDS.values()):
    app.command()(with_option_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"oimp {version('oimp')}")
        raise typer.Exit


@app.callback()
def _top(version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version.")) -> None:
    pass


def main(argv: Sequence[str] | None = None) -> None:
    tune_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a handle may not fit the terminal's encoding
    args = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        prepare(args)
        atexit.register(gc.freeze)  # or else Python would search all of Beam for garbage on its way out
    split = args.index("--") if "--" in args else len(args)
    BEAM_ARGS[:] = args[split + 1 :]
    try:
        refuse_s3_options(BEAM_ARGS)
        app(_policies_joined(args[:split]), prog_name="oimp")
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space, and run the command again." if is_full else "Check the path and its permissions."
        _fail(f"{error.filename}: {cause}. {fix}" if error.filename else f"{cause}. {fix}", 1 if is_full else 2)


def _policies_joined(args: list[str]) -> list[str]:
    """`--policy a b` means `--policy a,b`. Left alone, b would be taken for an input."""
    joined: list[str] = []
    for arg in args:
        is_policy = arg in (*POLICIES, "eg") or re.fullmatch(r"[\w.]+:\w+", arg)
        if (
            joined[-2:-1] == ["--policy"]
            and joined[0] in ("compare", "simulate")
            and is_policy
            and not os.path.exists(arg)
        ):
            joined[-1] += f",{arg}"
        else:
            joined.append(arg)
    return joined


def _fail(message: str, code: int) -> None:
    print(f"oimp: {printable(message)}", file=sys.stderr)
    raise SystemExit(code)
