"""Forms, described once: for the templates, and for the request that each of them makes."""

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

from ..actions.base import Action, option, request_type
from .worker import Call

_MOST_FIELDS = 3000
_LONGEST_NAME = 60  # characters, which may take four bytes each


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
