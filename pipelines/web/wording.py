"""The actions' results and messages, as the page shows them."""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from oimp_core.errors import Message
from oimp_core.report.content import Row, Table
from oimp_core.views.effect import Effect

from ..actions.base import option
from ..actions.campaign import Undone
from ..actions.collect import Collected
from .forms import Form

_TERMS = {  # what a message's advice is called on the page
    "oimp set": "the forms under “Make a change”",
    "oimp add": "“Add an influencer”",
    "oimp resume": "“Resume”",
    "oimp decline": "“Decline”",
    "oimp close": "“Close the round”",
    "oimp undo": "“Undo”",
    "oimp status": "this page",
    "oimp run": "“Look at the inbox”",
    "--fees": "the list of fees",
}


class Shown(NamedTuple):
    heading: str = ""
    lines: Sequence[str] = ()  # below the heading
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    table: Table | None = None


def shown(result: object) -> Shown:
    match result:
        case Effect(is_dry_run=True):
            return Shown("This is what would happen:", result.lines(), [result.conclusion()], result.input_warnings)
        case Effect():
            return Shown(remarks=(result.lines() if result.change or not result.remarks else []) + result.remarks)
        case Undone():
            return Shown(result.heading(), result.step.lines if result.step else ())
        case Collected():
            header, rows = result.table()
            table = Table([name.capitalize() for name in header], [Row(name, cells) for name, *cells in rows])
            return Shown(remarks=result.lines, table=table)
    return Shown()


def in_page_words(message: str, form: Form | None, folders: Sequence[str], handles: Mapping[str, str]) -> str:
    """With the page's labels for the options, commands and ids that it names, and with paths below `folders` cut."""
    if isinstance(message, Message):
        labels = {str(option(each.target)): f"“{each.label}”" for each in (form.fields if form else ())}
        message = message.worded(_TERMS | labels | {f"@{who}": f"@{handle}" for who, handle in handles.items()})
    for folder in sorted(folders, key=len, reverse=True):
        message = message.replace(f"{folder}/", "").replace(folder, os.path.basename(folder))
    return message[0].upper() + message[1:] if message.partition(" ")[0].isalpha() else message
