"""Forms, described once for the templates and for their requests, and what comes back."""

import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from oimp_core import files
from oimp_core.errors import InputError, Message, counted, excerpt
from oimp_core.views.narration import Effect

from ..actions.base import Action, option, request_type
from ..actions.campaign import Purged, Undone
from ..actions.collect import Collected
from ..actions.settings import Configured
from .tasks import Call

_MOST_FIELDS = 10_000
_LONGEST_NAME = 60  # characters, which may take four bytes each


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: str = "text"  # or: amount, number, date, words, lines, flag, files, member, choice
    hint: str = ""
    is_required: bool = False
    choices: Sequence[tuple[str, str]] = ()
    default: str = ""
    fills: str = ""  # the request's field, if that has another name
    can_be_cleared: bool = False  # if not, an empty field says nothing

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
    fixed: Mapping[str, object] = field(default_factory=dict)
    is_checked: bool = False  # it gives a dry run, to confirm

    @property
    def labels(self) -> dict[str, str]:
        return {str(option(each.target)): f"“{each.label}”" for each in self.fields}

    def call(self, typed: Mapping[str, str], **given: object) -> Call:
        return self.action, request_type(self.action).of(self.values(typed) | given)

    def values(self, typed: Mapping[str, str]) -> dict[str, object]:
        """Only of the form's own fields. One that the page had filled in counts only if it was changed."""
        values, fields = dict(self.fixed), [each for each in self.fields if each.kind != "files"]
        for each in fields:
            text, was = (" ".join(typed.get(name, "").split()) for name in (each.name, f"was-{each.name}"))
            is_filled_in = f"was-{each.name}" in typed
            if not text and each.is_required:
                raise InputError(Message("{} is needed.", option(each.target)))
            if is_filled_in and was and not (text or each.can_be_cleared):
                raise InputError(Message("{} cannot be left empty once it is set.", option(each.target)))
            if text != was:
                values[each.target] = _parsed(each, text)
        if fields and all(f"was-{each.name}" in typed for each in fields) and values == self.fixed:
            raise InputError("nothing was changed.")
        return values

    def blamed(self, field: str | None) -> str | None:
        """The name of the field beside which a refusal goes."""
        return next((each.name for each in self.fields if each.target == field), None)


def _parsed(field: Field, text: str) -> object:
    if field.kind in ("words", "lines"):
        return [text] if field.target in ("columns", "link") else text.replace(",", " ").split()
    if field.kind != "number":
        return bool(text) if field.kind == "flag" else text
    if not re.fullmatch("[0-9]{1,20}", text):
        raise InputError(Message("{}: {} is not a whole number.", option(field.target), excerpt(text)))
    return int(text)


def place_for(name: str, parent: str) -> str:
    """For an upload. Each gets a folder of its own, so that two may have the same name."""
    name = portable(re.split(r"[/\\]", name)[-1][-_LONGEST_NAME:].strip(". ") or "upload")
    return files.absolute(f"{tempfile.mkdtemp(dir=parent)}/{name}")


def portable(name: str) -> str:
    """A name that every system takes for a plain file, and that is no glob."""
    name = re.sub(r'[\x00-\x1f:*?\[\]"|<>]', "_", name)
    return re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))", r"\1_", name)  # Windows' devices


class Sent(NamedTuple):
    values: dict[str, str]
    uploads: list[UploadFile]

    def saved_in(self, parent: str) -> list[str]:
        paths = [place_for(upload.filename or "", parent) for upload in self.uploads]
        for path, upload in zip(paths, self.uploads, strict=True):
            with open(path, "wb") as file:
                shutil.copyfileobj(upload.file, file)
        return paths


async def _read_form(request: Request) -> AsyncIterator[Sent]:
    """Starlette streams each file to disk as it comes."""
    async with request.form(max_fields=_MOST_FIELDS) as form:
        values = {name: value for name, value in form.multi_items() if isinstance(value, str)}
        yield Sent(values, [each for _, each in form.multi_items() if isinstance(each, UploadFile) and each.filename])


SentForm = Annotated[Sent, Depends(_read_form)]


class Told(NamedTuple):
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()


def told(result: object) -> Told:
    """What an action did or would do, for the page and the API alike."""
    match result:
        case Effect(is_dry_run=True):
            return Told([*result.lines(), *result.remarks, result.conclusion()], result.input_warnings)
        case Effect():
            return Told((result.lines() if result.change or not result.remarks else []) + result.remarks)
        case Undone():
            return Told([result.heading(), *(result.step.lines if result.step else ())])
        case Collected():
            got = (
                f"{name}: {posts} posts, with {reposters} reposters." for name, posts, reposters in result.table()[1]
            )
            return Told([*got, *result.lines])
        case Purged():
            done = "This would delete" if result.is_dry_run else "Deleted"
            kept = [f"{name} is kept, since it has not been read to its end." for name in result.kept]
            kept += ["The inbox is outside the campaign's folder, so its files are left to you."] * bool(result.outside)
            return Told([f"{done} {counted(len(result.deleted), 'file')}.", *result.deleted], kept)
        case Configured():
            return Told(result.lines or ["Saved."])
    return Told()
