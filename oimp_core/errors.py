"""The errors and warnings that users are meant to read."""

import logging
import os
import re
import shlex
from collections.abc import Mapping
from string import Formatter
from typing import Any, Self

log = logging.getLogger("oimp")
CLOSE_IT = "If it is open in another program, such as Excel, close it there and try again."
_ADDRESS = re.compile(r"(?<![\w.+%@-])[\w.+%-]+(?:'[\w.+%-]+)*(?:@|%40)[\w-][\w.-]*")


class Message(str):
    """Text for a terminal that knows which options, commands and influencers it names, so that a page can use its own.

    In the template, `{--fee}` is an option, `{oimp set}` a command, `{:influencer}` an id, and `{}` any other value.
    """

    parts: list[tuple[str, str]]  # each with its term, if it is one, and its text

    def __new__(cls, template: str, *values: object) -> Self:
        parts, rest = [], iter(values)
        for literal, term, spec, _ in Formatter().parse(template):
            parts.append(("", literal))
            if term != "":
                parts += [(term, term)] if term else []
            elif isinstance(value := next(rest), Message):
                parts += value.parts
            else:
                parts.append((f"@{value}", excerpt(value)) if spec == "influencer" else ("", format(value, spec or "")))
        message = super().__new__(cls, "".join(text for _, text in parts))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, ("{}", str(self)), vars(self)

    def worded(self, words: Mapping[str, str]) -> str:
        """`words` has the terms "--fee", "oimp set" and "@" with an id, as far as they are to be replaced."""
        return "".join(words.get(term, text) for term, text in self.parts)


class InputError(ValueError):
    """A fault in the user's input. The message names the cause and the fix.

    `field` is the field of the request that it concerns: by default the first option or influencer that it names.
    """

    def __init__(self, *args: object, field: str | None = None) -> None:
        super().__init__(*args)
        terms = [term for each in args if isinstance(each, Message) for term, _ in each.parts]
        named = [term[2:].replace("-", "_") for term in terms if term.startswith("--")]
        named += ["influencer" for term in terms if term.startswith("@")]
        self.field = field or next(iter(named), None)


def needs_extra(what: str, extra: str) -> InputError:
    return InputError(f"{what} needs oimp's {extra} extra. Install oimp again, with [{extra}] after its path.")


def as_text(value: object) -> str:
    """msgspec's hook for a subclass of str, such as a `Message` or a workbook's cell, which is stored as its text."""
    if not isinstance(value, str):
        raise NotImplementedError(f"cannot encode {type(value).__name__}")
    return str(value)


def may_be_open(error: OSError) -> bool:
    """Windows refuses to change a file that another program has open."""
    return os.name == "nt" and isinstance(error, PermissionError)


def described(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}.{f' {CLOSE_IT}' * may_be_open(error)}"
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot drive a terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def without_addresses(text: str) -> str:
    """For text that quotes a file, since that may be a shop's list of customers."""
    return _ADDRESS.sub("(an address)", text) if "@" in text or "%40" in text else text


def excerpt(value: object, limit: int = 60) -> str:
    """A value as an error message quotes it."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def for_shell(text: str) -> str:
    """As an argument that the user can paste. Windows' command prompt knows only double quotes."""
    quoted = shlex.quote(text)
    return quoted if os.name != "nt" or quoted == text else '"' + text.replace('"', '""') + '"'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def people(count: float, kind: str = "") -> str:
    return f"1 {kind}person" if round(count) == 1 else f"{count:,.0f} {kind}people"
