"""The one object that stands for a campaign's folder."""

import os
import tomllib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import msgspec

from .. import files, wire
from ..campaign.records import Decision, Outcome
from ..campaign.terms import LiveTerms
from ..config.endpoints import Folder
from ..config.settings import FixedSettings, Settings, fixed_values, read_settings, read_text, settings_from
from ..config.template import edited, render
from ..errors import InputError, printable
from ..formats.options import KnownTable, ReadOptions
from ..logs.cascades import Cascades
from ..selection.roster_file import Excluded, read_users
from ..stored import read_json, to_csv, to_json
from . import legacy
from .failure import FailureFile
from .journal import ChangeLog, Journal, StepLog
from .locks import Lock, Locks
from .records import KINDS, Receipts, RecordFolder

SETTINGS, HISTORY, EXCLUDED = "campaign.toml", "history.bin", "excluded-users.csv"
_FIXED_VERSION = 1


class _KnownTables(msgspec.Struct):
    version: int = 1
    tables: list[KnownTable] = []


class PlannedReach(msgspec.Struct, kw_only=True):
    """What the plan expected, from which a campaign has started."""

    version: int = 1
    expected: int
    low: int
    high: int
    cost: float
    posts: int
    is_unsteady: bool


class CampaignStore:
    """The settings and the history are read once, on first use. All else is read when it is asked for."""

    def __init__(self, folder: str | os.PathLike[str], settings: Settings | None = None) -> None:
        """With `settings`, those hold in place of campaign.toml."""
        self.path = path = files.absolute(folder)
        self.state_folder = state = f"{path}/state"
        self.records = RecordFolder(path)
        self.changes = ChangeLog(f"{path}/changes", copies=f"{state}/changes")
        self.journal = Journal(f"{state}/journal", f"{state}/intake.json", f"{state}/ahead", f"{path}/rejected")
        self.steps = StepLog(f"{state}/steps")
        self.receipts = Receipts(f"{state}/published")
        self.failure = FailureFile(f"{state}/holdup.json", path)
        self.locks = Locks(
            path,
            running=Lock(f"{state}/lock", f"{state}/lease.json"),
            changing=Lock(f"{state}/change-lock", f"{state}/change-lease.json"),
            cluster_note=f"{state}/cluster-job.json",
        )
        self.settings_path, self.history_path = f"{path}/{SETTINGS}", f"{path}/{HISTORY}"
        self.fixed_path, self.undo_plan_path = f"{state}/fixed.json", f"{state}/undoing.json"
        self.headers_path, self.planned_path = f"{path}/headers.json", f"{path}/planned.json"
        self.logo_path = f"{path}/logo"
        self.supposed_tables: list[KnownTable] = []  # for a dry run: as if they were remembered
        self.payments_path, self.undone_folder = f"{path}/payments.csv", f"{path}/undone"
        self.snapshots_folder, self.history_parts_folder = f"{state}/snapshots", f"{state}/history"
        self.collected_folder = f"{state}/collected"  # not the inbox, whose files may be removed once they are read
        if settings:
            self.settings = settings

    def __reduce__(self) -> tuple[Any, ...]:
        """A job's workers get the launcher's settings, and read all else themselves."""
        return CampaignStore, (self.path, vars(self).get("settings"))

    def exists(self) -> bool:
        return files.exists(self.settings_path)

    def is_in_use(self) -> bool:
        """Whether it holds any part of a campaign."""
        parts = self.settings_path, self.history_path, self.records.folder_of(Decision), self.state_folder
        return any(map(files.exists, parts))

    def create(
        self,
        settings: Settings,
        history: list[Cascades],
        excluded: Sequence[str],
        first: Decision,
        planned: PlannedReach | None = None,
    ) -> None:
        if settings.exclude_users:
            self.write_excluded(excluded)
        if planned:
            files.write(self.planned_path, to_json(planned), durable=True)
        if history:
            files.write(self.history_path, wire.encode(history), durable=True)
        files.write(self.settings_path, render(settings).encode(), replace=False, durable=True)
        self.create_inbox()
        self.records.issue(first, durable=True)

    def write_excluded(self, users: Sequence[str]) -> None:
        files.write(self.resolve(EXCLUDED), to_csv(["id"], zip(users)), durable=True)

    def create_inbox(self) -> None:
        if not files.is_url(self.path):
            os.makedirs(self.resolve(Folder().path), exist_ok=True)

    def resolve(self, path: str) -> str:
        """A path in campaign.toml is relative to the campaign's folder."""
        if not files.is_absolute(path):
            return files.absolute(f"{self.path}/{path}")
        if not (files.is_url(path) or os.path.isabs(path)):
            raise InputError(f"{self.settings_path} names {path}, which is a Windows path. Give one on this machine.")
        return files.absolute(path)

    @cached_property
    def settings(self) -> Settings:
        if not self.exists():
            raise InputError(f"{self.path} has no {SETTINGS}. Start a campaign with oimp init.")
        return read_settings(self.settings_path)

    @property
    def title(self) -> str:
        return printable(self.settings.title or os.path.basename(self.path))

    @property
    def inbox(self) -> str | None:
        """None if the source is a stream."""
        return self.resolve(source.path) if isinstance(source := self.settings.source, Folder) else None

    def edit_settings(self, values: Mapping[str, object], *, dry_run: bool = False) -> Settings:
        """Sets these keys of campaign.toml. After a dry run they hold only for this object."""
        text = edited(read_text(self.settings_path).lstrip("\ufeff"), values)
        self.settings = settings_from(tomllib.loads(text))
        if not dry_run:
            files.write(self.settings_path, text.encode(), durable=True)
        return self.settings

    def planned(self) -> PlannedReach | None:
        return read_json(self.planned_path, PlannedReach, 1) if files.exists(self.planned_path) else None

    def logo(self) -> bytes | None:
        return files.read(self.logo_path) if files.exists(self.logo_path) else None

    def known_tables(self) -> list[KnownTable]:
        """What `oimp take` has been told about headers, oldest first."""
        stored = read_json(self.headers_path, _KnownTables, 1).tables if files.exists(self.headers_path) else []
        return stored + self.supposed_tables

    def remember_tables(self, tables: list[KnownTable]) -> None:
        files.write(self.headers_path, to_json(_KnownTables(tables=tables)), durable=True)

    def read_options(self) -> ReadOptions:
        options = self.settings.read_options()
        return replace(options, exact_names=options.exact_names or self.exact_names, tables=tuple(self.known_tables()))

    def excluded_ids(self) -> list[str]:
        if not (name := self.settings.exclude_users):
            return []
        if not files.exists(path := self.resolve(name)):
            raise InputError(f"{path} is missing. Restore it, or remove exclude_users from {SETTINGS}.")
        return read_users(path, self.settings.read_options())

    def excluded_users(self) -> Excluded:
        return Excluded.of(self.excluded_ids())

    def history(self) -> list[Cascades]:
        """The roster's old cascades."""
        return [] if self._history is None else wire.decode(self._history, list[Cascades])

    @cached_property
    def _history(self) -> bytes | None:
        return files.read(self.history_path) if files.exists(self.history_path) else None

    @cached_property
    def fixed(self) -> FixedSettings | None:
        """None until the first run or change."""
        return read_json(self.fixed_path, FixedSettings, _FIXED_VERSION) if files.exists(self.fixed_path) else None

    def fixed_values(self) -> dict[str, object]:
        """What is fixed, as it stands now."""
        return fixed_values(self.settings) | {HISTORY: None if self._history is None else zlib.crc32(self._history)}

    def fix_settings(self, *, upgrade: bool = False, rounds: bool = False) -> None:
        """Stores the fixed settings, unless they are. `rounds` fixes the length too, which until then may be edited.

        `upgrade` completes those of release 0.1. It needs the job's lock, since that release's job may still run.
        """
        vars(self).pop("fixed", None)  # another process may have stored them since
        fixed = self.fixed
        if not fixed or (upgrade and self.is_of_first_release):
            fixed = FixedSettings(_FIXED_VERSION, self.fixed_values(), self.terms.first_rules_until, self.exact_names)
        if rounds:
            fixed = msgspec.structs.replace(fixed, settings=fixed.settings | {"rounds": self.settings.rounds})
        if fixed is not self.fixed:
            files.write(self.fixed_path, to_json(fixed), durable=True)
            self.fixed = fixed

    @property
    def is_of_first_release(self) -> bool:
        """Whether only release 0.1 has run it so far."""
        return bool(self.fixed and self.fixed.first_rules_until is None)

    @property
    def terms(self) -> LiveTerms:
        return self.settings.terms(legacy.last_old_round(self.fixed, self.records, self.journal, self.settings))

    @property
    def exact_names(self) -> bool:
        """Whether links and handles must stay as they are spelt, because release 0.1 has counted them so."""
        if self.fixed and not self.is_of_first_release:
            return self.fixed.exact_names
        return bool(self.terms.first_rules_until) and legacy.has_text_ids(self.journal, self.history())

    def revision(self) -> str:
        """It differs after every change, closed round, step and undo."""
        folders = self.changes.folder, self.records.folder_of(Outcome), self.steps.folder, self.undone_folder
        return "-".join(str(sum(not each.path.endswith(".tmp") for each in files.walk(folder))) for folder in folders)

    def last_written(self) -> list[int]:
        """For a local folder, and cheap enough to ask every few seconds. Each write makes a file in one of these."""
        paths = [self.path, self.settings_path, self.changes.folder, self.state_folder, self.steps.folder]
        paths += [self.undone_folder, *map(self.records.folder_of, KINDS)]
        return [os.stat(path).st_mtime_ns for path in paths if os.path.exists(path)]
