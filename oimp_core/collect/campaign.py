"""Collecting for a live campaign: whom to ask for, and how the result reaches its inbox."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from .. import files
from ..errors import InputError
from ..formats.containers.encodings import wide_encoding
from ..formats.names import network_of, plain_handle
from ..live.brief import Brief
from ..live.settings import NAME, Folder, Settings, resolved
from ..live.settings_text import collect_section
from .logbook import Delivered, Line, Logbook, Mark, PostLine, lines_of


@dataclass(frozen=True)
class Campaign:
    folder: str
    settings: Settings

    @property
    def logbook_folder(self) -> str:
        """Kept apart from the inbox, because inbox files may be removed once they are read."""
        return f"{self.folder}/state/collected"

    @property
    def inbox(self) -> str:
        if not isinstance(source := self.settings.source, Folder):
            raise InputError(f"{self.folder} reads a stream, and so has no inbox to collect into. See its [source].")
        return resolved(source.path, self.folder)

    def brief(self) -> Brief:
        return Brief.of(self.folder, self.settings)

    def network(self, given: str | None) -> str:
        known = self.settings.collect.network
        if known and given and known != given:
            raise InputError(f"{self.folder} is a campaign on {known}. If that is wrong, edit [collect] in {NAME}.")
        if not (network := known or given or network_of(list(self.settings.fees))):
            raise InputError(
                "the campaign's network is not known yet. Name it once, as in: oimp collect bluesky --campaign DIR"
            )
        return network

    def remember(self, network: str) -> None:
        if self.settings.collect.network:
            return
        content = files.read(path := f"{self.folder}/{NAME}")
        text = content.decode(wide_encoding(content) or "utf-8-sig").lstrip("\ufeff")
        text, found = re.subn(
            r"(?m)^\s*\[collect\].*$", lambda head: f'{head[0].rstrip()}\nnetwork = "{network}"', text
        )
        if found or not re.search(r"(?m)^\s*collect\s*[.=]", text):
            files.write(path, (text if found else f"{text}\n{collect_section(network)}").encode(), durable=True)

    def deliver(self, logbook: Logbook, complete_to_ms: int, members: Mapping[str, str]) -> None:
        """Write the new lines to the inbox as one file, with the `Mark` last, so no round closes on partial data.

        `members` maps account ids to their names on the roster. Posts that `oimp undo` took out are delivered again.
        """
        shelves = f"{self.folder}/undone"
        undone = {
            name: entry.path
            for entry in files.walk(shelves)
            if re.fullmatch(r"\d+/inbox/collected-[\w.-]+\.jsonl", name := entry.path.removeprefix(f"{shelves}/"))
            and name not in logbook.redelivered
        }
        lines: list[Line] = [line for path in undone.values() for line in lines_of(path) if isinstance(line, PostLine)]
        lines += [_as_member(line, members) for line in logbook.undelivered]
        lines.append(Mark(campaign=self.settings.name, complete_to_ms=complete_to_ms))
        path = f"{self.inbox}/collected-{logbook.parts:06}-{complete_to_ms // 1000}.jsonl"
        while not files.write(path, logbook.as_file(lines), replace=False, durable=True):
            path = f"{path.removesuffix('.jsonl')}-again.jsonl"
        logbook.add(Delivered(undone=list(undone)))


def _as_member(line: PostLine, members: Mapping[str, str]) -> PostLine:
    """Use the roster's name as the author if it is a link or an old handle, which the campaign could not match."""
    member = members.get(line.author, line.author)
    if member == line.author or plain_handle(member) == plain_handle(line.handle or ""):
        return line
    return replace(line, author=member, users={id: name for id, name in line.users.items() if id != line.author})
