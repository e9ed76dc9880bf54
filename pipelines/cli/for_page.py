"""The web page's one way to act: it runs the commands themselves, so that it needs no rule of its own."""

from collections.abc import Callable

import typer

from oimp_core.errors import InputError

from .terminal import PAGE


def run_for_page(args: list[str], show_progress: Callable[[str, float], None]) -> int:
    """Returns the exit status. Here `--` ends the options, so that what a user typed can never become one."""
    from .main import app

    PAGE.show_progress = show_progress
    try:
        return int(app(args, prog_name="oimp", standalone_mode=False) or 0)
    except typer.BadParameter as error:
        raise InputError(error.format_message()) from None
