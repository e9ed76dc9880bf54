"""Forms, described once for the templates and for their requests, and what comes back, in the page's own words."""

import os
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from oimp_core.errors import InputError, Message, excerpt
from oimp_core.report.content import Row, Table
from oimp_core.views.narration import Effect

from ..actions.base import Action, option, request_type
from ..actions.campaign import Undone
from ..actions.collect import Collected
from .tasks import Call

_MOST_FIELDS = 3000
_LONGEST_NAME = 60  # characters, which may take four bytes each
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


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: str = "text"  # or: amount, number, date, lines, files, member, choice, hidden
    hint: str = ""
    is_required: bool = False
    choices: Sequence[tuple[str, str]] = ()
    default: str = ""
    fills: str = ""  # the request's field, if that has another name

    @property
    def target(self) -> str:
        return self.fills or self.name.replace("-", "_")


@dataclass(frozen=True)
class Form:
    name: str
    title: str
    button: str
    action: Action
    fields: Sequence[Field] = ()
    aside: str = ""

    def call(self, typed: Mapping[str, str], **given: object) -> Call:
        """Of what was typed, only the form's own fields get into the request. The server gives the rest."""
        kind, values = request_type(self.action), dict[str, object]()
        takes_list = {each.name for each in kind.params() if each.type in (list[str], list[str] | None)}
        for each in (each for each in self.fields if each.kind != "files"):
            if text := typed.get(each.name, "").strip():
                value = _parsed(each, text)
                values[each.target] = [value] if each.target in takes_list and each.kind != "lines" else value
            elif each.is_required:
                raise InputError(Message("{} is needed.", option(each.target)))
        return self.action, kind.of(values | given)

    def blamed(self, field: str | None) -> str | None:
        """The name of the field beside which a refusal goes."""
        shown = [each for each in self.fields if each.kind != "hidden"]
        return next((each.name for each in shown if each.target == field or len(shown) == 1), None)


def _parsed(field: Field, text: str) -> object:
    if field.kind not in ("number", "hidden"):
        return text.replace(",", " ").split() if field.kind == "lines" else text
    if not re.fullmatch("[0-9]{1,20}", text):
        raise InputError(Message("{}: {} is not a whole number.", option(field.target), excerpt(text)))
    return int(text)


class Sent(NamedTuple):
    values: dict[str, str]
    uploads: list[UploadFile]

    def saved_in(self, parent: str) -> list[str]:
        """Each gets a folder of its own, so that two may have the same name."""
        paths = []
        for upload in self.uploads:
            name = re.sub(r'[\x00-\x1f:*?\[\]"|]', "_", re.split(r"[/\\]", upload.filename or "")[-1])
            paths.append(os.path.join(tempfile.mkdtemp(dir=parent), name[-_LONGEST_NAME:].strip(". ") or "upload"))
            with open(paths[-1], "wb") as file:
                shutil.copyfileobj(upload.file, file)
        return paths


async def _read_form(request: Request) -> AsyncIterator[Sent]:
    """Starlette streams each file to disk as it comes."""
    async with request.form(max_fields=_MOST_FIELDS) as form:
        values = {name: value for name, value in form.multi_items() if isinstance(value, str)}
        yield Sent(values, [each for _, each in form.multi_items() if isinstance(each, UploadFile) and each.filename])


SentForm = Annotated[Sent, Depends(_read_form)]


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
