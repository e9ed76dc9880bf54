"""The settings that a campaign's intake follows, with the user's later changes applied."""

from dataclasses import dataclass, field, replace

import msgspec

from ..campaign.records import Change
from ..campaign.terms import Schedule
from ..formats.names import post_named
from ..formats.options import LabelFilter, ReadOptions
from ..ids import key_of
from ..selection.roster_file import Excluded
from .changes import read_changes
from .settings import Filter, Settings, load_excluded
from .sieve import Sieve


def sieve_for(members: dict[str, str | None], schedule: Schedule, wanted: Filter, options: ReadOptions) -> Sieve:
    return Sieve(
        members=members,
        round_ms=schedule.length_ms,
        options=replace(options, labels=LabelFilter()),
        labels=LabelFilter(tuple(wanted.hashtags), tuple(wanted.links)),
        posts=frozenset(key_of(name) for post in map(str, wanted.posts) for name in (post, post_named(post))),
    )


@dataclass
class Brief:
    name: str
    schedule: Schedule
    rounds: int | None  # as they were last set
    sieve: Sieve
    excluded: Excluded = field(default_factory=lambda: Excluded.of(()))
    folder: str | None = None  # the campaign folder to check for new changes
    changes: list[Change] = field(default_factory=list)

    @classmethod
    def of(cls, folder: str, settings: Settings, *, exact_names: bool = False) -> "Brief":
        members = {str(member.id): member.handle for member in settings.members}
        excluded, options = load_excluded(folder, settings), settings.read_options()
        options = replace(options, exact_names=options.exact_names or exact_names)
        sieve = sieve_for(members, settings.schedule(), settings.filter, options)
        sieve = msgspec.structs.replace(sieve, needs_user_handles=bool(excluded.handles))
        brief = cls(settings.name, settings.schedule(), settings.rounds, sieve, excluded, folder)
        brief.refresh()
        return brief

    def refresh(self) -> None:
        for each in read_changes(self.folder, len(self.changes)) if self.folder else ():
            self._take(each.change)
            if each.change.action == "add":
                members = self.sieve.members | {each.change.influencer: each.handle}
                self.sieve = msgspec.structs.replace(self.sieve, members=members)

    def suppose(self, change: Change | None) -> None:
        """For a dry run: acts as if `change` were the next change, and stops looking for further ones."""
        self.refresh()
        if change:
            self._take(change)
        self.folder = None

    def _take(self, change: Change) -> None:
        self.changes.append(change)
        self.rounds = change.rounds or self.rounds
