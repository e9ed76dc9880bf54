"""Forms, described once: for the templates, and for the command that each of them runs."""

import os
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from oimp_core.errors import InputError

_MOST_FIELDS = 3000
_LONGEST_NAME = 60  # characters, which may take four bytes each
# What a message's advice is called on the page.
_PLACES = {
    "set": "the forms under “Make a change”",
    "add": "“Add an influencer”",
    "resume": "“Resume”",
    "decline": "“Decline”",
    "close": "“Close the round”",
    "undo": "“Undo”",
    "status": "this page",
    "run": "“Look at the inbox”",
}
_PHRASES = {
    "seeds per round is": "--seeds-per-round is",
    "--fees ": "the list of fees ",
    ", --rounds, or an influencer with their new --fee": " or --rounds",
}


@dataclass(frozen=True)
class Field:
    name: str  # also that of the command's option
    label: str
    kind: str = "text"  # or: amount, number, date, lines, files, member, choice, hidden
    hint: str = ""
    is_required: bool = False
    is_option: bool = True  # or else it is an argument
    choices: Sequence[tuple[str, str]] = ()
    default: str = ""


@dataclass(frozen=True)
class Form:
    name: str
    title: str
    button: str
    fields: Sequence[Field] = ()
    aside: str = ""

    def command(self, name: str, values: Mapping[str, str], *paths: str, more: Sequence[str] = ()) -> list[str]:
        """Only the form's own fields get in, and none can be taken for another option."""
        typed = [(each, values.get(each.name, "").strip()) for each in self.fields if each.kind != "files"]
        for each, text in typed:
            if each.is_required and not text:
                raise InputError(f"--{each.name} is needed.")
        options = [f"--{each.name}={text}" for each, text in typed if text and each.is_option]
        arguments = [text for each, text in typed if text and not each.is_option]
        return [name, *options, *more, "--", *paths, *arguments]

    def blamed(self, refusal: str) -> str | None:
        """The field that a refusal is about, if that can be told."""
        shown = [each.name for each in self.fields if each.kind != "hidden"]
        named = [option for option in re.findall(r"--([a-z-]+[a-z])", refusal) if option in shown]
        return next(iter(named or shown[: len(shown) == 1]), None)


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


def in_page_words(message: str, form: Form | None, hidden_paths: Sequence[str], handles: Mapping[str, str]) -> str:
    """A command's message, with the page's labels in place of options and commands, and without long paths."""
    for path in hidden_paths:
        message = re.sub(rf"{re.escape(path)}(/tmp\w+)*/", "", message).replace(path, os.path.basename(path))
    message = re.sub(
        r"'([^' ]+)'", lambda quoted: f"@{handles[quoted[1]]}" if quoted[1] in handles else quoted[0], message
    )
    for ours, theirs in _PHRASES.items():
        message = message.replace(ours, theirs)
    labels = {each.name: each.label for each in form.fields} if form else {}
    message = re.sub(r"'?--([a-z-]+[a-z])'?", lambda m: f"“{labels[m[1]]}”" if m[1] in labels else m[0], message)
    message = re.sub(rf"\boimp ({'|'.join(_PLACES)})\b(?! --)", lambda found: _PLACES[found[1]], message.strip())
    return re.sub(r"(^|\. )(the|say|this|there|no|it|an?|for|only|none)\b", lambda m: m[1] + m[2].capitalize(), message)
