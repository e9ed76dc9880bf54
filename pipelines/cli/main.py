"""The table of commands, and the one place where errors become exit codes."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from glob import escape, iglob
from itertools import islice
from typing import Any

import typer
from typer.core import TyperGroup

from oimp_core.errors import CLOSE_IT, InputError, may_be_open, printable

from ..actions import campaign, collect, deals, init, logs, plan, posts, roster, running, studies, synthetic
from ..actions.base import Action
from ..batch.child import start_early
from ..batch.request import refuse_s3_options
from ..beam_internals import hide_cloud_clients
from ..machine import tune_memory
from . import campaign_output as live
from . import output, serve
from .parsing import Show, command, expanded, join_policies
from .terminal import Terminal, set_encodings

COMMANDS: dict[str, dict[str, tuple[Action, Show]]] = {
    "Start here": {"demo": (serve.demo, lambda _: None), "serve": (serve.serve, lambda _: None)},
    "Get and check data": {
        "collect": (collect.collections, output.show_collections),
        "inspect": (logs.inspect_logs, output.show_inspection),
        "ingest": (logs.ingest, output.show_ingested),
        "synth": (synthetic.synth, output.show_dump),
    },
    "Plan a campaign": {
        "plan": (plan.plan, output.show_plan),
        "influencers": (logs.influencers, output.show_roster),
        "init": (init.init, live.show_new_campaign),
    },
    "Run a campaign": {
        "status": (campaign.status, live.show_status),
        "take": (running.take, live.show_effect),
        "run": (running.run, live.show_runs),
        "close": (running.close, live.show_close),
        "report": (campaign.report, live.show_report),
        "log": (campaign.list_steps, live.show_steps),
        "undo": (campaign.undo, live.show_undone),
    },
    "Posts and deals": {
        "posts": (posts.list_posts, live.show_posts),
        "ignore": (posts.ignore, live.show_effect),
        "posted": (posts.posted, live.show_effect),
        "decline": (deals.decline, live.show_effect),
        "book": (deals.book, live.show_effect),
        "settle": (deals.settle, live.show_effect),
    },
    "Change a campaign": {
        "set": (deals.set_terms, live.show_effect),
        "pause": (roster.pause, live.show_effect),
        "resume": (roster.resume, live.show_effect),
        "add": (roster.add, live.show_effect),
        "remove": (roster.remove, live.show_effect),
        "end": (running.end, live.show_close),
        "purge": (campaign.purge, live.show_purged),
    },
    "Study policies": {
        "replay": (studies.replay, output.show_replay),
        "compare": (studies.compare, output.show_comparison),
        "simulate": (studies.simulate, output.show_comparison),
    },
}
_LARGE_BYTES = 200 << 20
_BATCH_COMMANDS = ("inspect", "ingest", "influencers", "plan", "replay", "compare", "simulate", "demo")


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, commands in COMMANDS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), action.__doc__) for name, (action, _) in commands.items()])


app = typer.Typer(
    cls=_ByJob,
    help="Find out whom to ask next, to reach as many different people as possible. Options after -- go to Beam.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name, (action, show) in (each for commands in COMMANDS.values() for each in commands.items()):
    app.command(name)(command(action, show))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"oimp {version('oimp')}")
        raise typer.Exit


@app.callback()
def _top(version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version.")) -> None:
    pass


@cache
def _commands() -> Callable[..., object]:
    """Typer would build them all again for each call."""
    return typer.main.get_command(app)


def main(argv: Sequence[str] | None = None) -> None:
    tune_memory()
    set_encodings()
    args = expanded(sys.argv[1:]) if argv is None else list(argv)
    if argv is None:  # the process is ours
        _start_early(args)
        atexit.register(gc.freeze)  # or else Python would search all of Beam for garbage on its way out
    split = args.index("--") if "--" in args else len(args)
    try:
        refuse_s3_options(args[split + 1 :])
        _commands()(join_policies(args[:split]), prog_name="oimp", obj=Terminal(args[split + 1 :]))
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space, and run the command again." if is_full else "Check the path and its permissions."
        fix = CLOSE_IT if may_be_open(error) else fix
        _fail(f"{error.filename}: {cause}. {fix}" if error.filename else f"{cause}. {fix}", 1 if is_full else 2)


def _start_early(args: Sequence[str]) -> None:
    """A quicker start for a batch job that stays on this machine. Only its arguments could name a cloud."""
    if not args or args[0] not in _BATCH_COMMANDS or "--" in args or any("://" in arg for arg in args):
        return
    hide_cloud_clients()
    with suppress(OSError):
        paths = (path for arg in args[1:] for path in (arg, *islice(iglob(f"{escape(arg)}/*"), 100)))
        if sum(os.path.getsize(path) for path in paths if os.path.isfile(path)) > _LARGE_BYTES:
            start_early()


def _fail(message: str, code: int) -> None:
    print(f"oimp: {printable(message)}", file=sys.stderr)
    raise SystemExit(code)
