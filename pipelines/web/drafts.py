"""Campaigns that are not started yet. Each has a folder beside the campaigns, so that it survives a restart."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.formats.names import account_named
from oimp_core.formats.options import KnownTable
from oimp_core.logs.preview import Preview
from oimp_core.selection.rate_card import Mends, Offer, RateCard
from oimp_core.selection.resolver import Directory, nearest_name
from oimp_core.selection.roster import name_of
from oimp_core.stored import read_json, to_json

VERSION = 1
ID = re.compile("[0-9a-f]{16}")


class Account(msgspec.Struct):
    """Its place in the list names its fields, such as fee-0. So one that is removed keeps that place."""

    id: str
    handle: str | None = None
    posts: int | None = None  # this and the next are of the history
    people: int | None = None
    is_removed: bool = False
    is_as_typed: bool = False  # the user has said that it is no misspelling

    @property
    def name(self) -> str:
        return name_of(self.id, self.handle)


class Draft(msgspec.Struct, kw_only=True):
    """Paths are relative to its folder."""

    version: int = VERSION
    values: dict[str, str] = {}  # all that has been typed
    uploads: list[str] = []
    tables: list[KnownTable] = []
    preview: Preview | None = None
    problem: str | None = None  # with the history
    history: list[str] = []  # once it is read
    has_no_history: bool = False
    accounts: list[Account] = []
    card_file: str | None = None
    mends: Mends = msgspec.field(default_factory=Mends)
    card: RateCard | None = None
    wishes: dict[str, int] = {}  # posts, by id; 0 is a ban
    plan: str | None = None
    planned_from: str = ""  # a digest of the request
    plan_notes: list[str] = []
    slider_end: float = 0

    @property
    def is_by_code(self) -> bool:
        return self.values.get("count") in ("order", "click") or bool(
            self.history and self.preview and self.preview.is_by_code
        )

    @property
    def listed(self) -> list[tuple[int, Account]]:
        return [(at, each) for at, each in enumerate(self.accounts) if not each.is_removed]

    def place_of(self, id: str, handle: str | None = None) -> int:
        """It is added if it is not listed."""
        listed, (plain, spelt) = self.listed, account_named(id)
        if (found := Directory([(each.id, each.handle) for _, each in listed]).find(id, handle)) is not None:
            return listed[found][0]
        self.accounts.append(Account(plain if spelt and not plain.isdigit() else id, handle or spelt))
        return len(self.accounts) - 1

    def meant_by(self, account: Account) -> Account | None:
        """The one in the history, of whom this may be a misspelling."""
        known = [each for _, each in self.listed if each.posts is not None]
        if account.posts is not None or account.is_as_typed:
            return None
        name = nearest_name(account.name, ((each.id, each.handle) for each in known))
        return next((each for each in known if each.name == name), None)

    def offers(self) -> list[tuple[int, Offer]]:
        fees, codes = (
            [self.values.get(f"{name}-{at}", "").strip() for at in range(len(self.accounts))]
            for name in ("fee", "codes")
        )
        return [(at, Offer(each.id, each.handle, fees[at], codes[at])) for at, each in self.listed]


class Drafts:
    def __init__(self, home: str | None) -> None:
        self._folder, self._editing = home and f"{home}/.drafts", threading.RLock()

    def folder_of(self, id: str) -> str:
        return f"{self._folder}/{id}"

    def all(self) -> dict[str, str]:
        """The name of each, as far as it has one."""
        found = {}
        for id in sorted(os.listdir(self._folder)) if self._folder and os.path.isdir(self._folder) else ():
            if ID.fullmatch(id):
                found[id] = ""
                with suppress(InputError):  # its own page says why
                    draft = self.read(id)
                    found[id] = draft.values.get("title") or ", ".join(map(os.path.basename, draft.uploads[:3]))
        return found

    def read(self, id: str) -> Draft:
        path = f"{self.folder_of(id)}/draft.json"
        return read_json(path, Draft, VERSION, "Discard the draft, and begin again.") if files.exists(path) else Draft()

    @contextmanager
    def editing(self, id: str) -> Iterator[Draft]:
        with self._editing:
            yield (draft := self.read(id))
            files.write(f"{self.folder_of(id)}/draft.json", to_json(draft), durable=True)

    def discard(self, id: str) -> None:
        with self._editing:
            files.remove(self.folder_of(id))
