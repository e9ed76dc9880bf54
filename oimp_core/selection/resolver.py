"""Who is on the roster, and at what fee, given the user's own list and prices."""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from ..errors import InputError, Message
from ..formats.names import may_be_handle, plain_handle
from ..logs.cascades import Candidate
from .roster import Member, choose_roster, label, name_of, with_gains
from .roster_file import RosterRow

_NAMED = 20
_NO_ONE_PRICED = Message(
    "none of the influencers has a fee in {--fees}. Check the ids in that file, or give {--default-fee}."
)


class Directory:
    """Finds an account by its id, or by its handle if either list knows the account only by handle."""

    def __init__(self, accounts: Sequence[tuple[str, str | None]]) -> None:
        self._ids = {id: at for at, (id, _) in enumerate(accounts)}
        self._ids_as_handles = {plain_handle(id): at for at, (id, _) in enumerate(accounts) if not id.isdigit()}
        self._handles = {plain_handle(handle): at for at, (_, handle) in enumerate(accounts) if handle}

    def find(self, id: str, handle: str | None) -> int | None:
        found = (
            self._ids.get(id),
            None if id.isdigit() else self._handles.get(plain_handle(id)),
            self._ids_as_handles.get(plain_handle(handle or id)) if handle or id.startswith("@") else None,
        )
        return next((at for at in found if at is not None), None)


def nearest_name(given: str, accounts: Iterable[tuple[str, str | None]]) -> str | None:
    """Of which a handle may be a misspelling. Numbers that are alike say nothing."""
    names = {plain_handle(name): name for each in accounts if not (name := name_of(*each)).isdigit()}
    if not may_be_handle(given):
        return None
    return next((names[each] for each in difflib.get_close_matches(plain_handle(given), names, 1, 0.8)), None)


def did_you_mean(given: str, accounts: Iterable[tuple[str, str | None]]) -> str:
    return f" Did you mean {name}?" if (name := nearest_name(given, accounts)) else ""


def _names(members: Sequence[RosterRow]) -> str:
    more = f" and {len(members) - _NAMED:,} more" if len(members) > _NAMED else ""
    return ", ".join(label(member.id, member.handle) for member in members[:_NAMED]) + more


@dataclass
class RosterResolver:
    own: list[RosterRow] | None  # the user's roster
    prices: list[RosterRow] | None  # they win over the roster's own fees
    default_fee: float | None
    note: Callable[[str], None]

    def priced(self, members: Sequence[RosterRow]) -> list[RosterRow]:
        """Nobody gets a price that the user did not give: where some have a fee, the others are left out."""
        everyone = self._with_fees(members)
        if self.prices is None and not any(member.fee for member in everyone):
            return everyone
        self._note_left_out([member for member in everyone if not member.fee])
        if not (kept := [member for member in everyone if member.fee]):
            raise InputError(_NO_ONE_PRICED, field="default_fee")
        return kept

    def repriced(self, members: Sequence[RosterRow]) -> list[RosterRow]:
        """For a bench: as `priced`, but no one is left out."""
        return dataclasses.replace(self, note=lambda _: None)._with_fees(members)

    def with_codes(self) -> list[RosterRow]:
        return [each for each in self.own or () if each.codes] or [each for each in self.prices or () if each.codes]

    def among(self, candidates: Sequence[Candidate], roster: list[Member]) -> tuple[list[Member], list[RosterRow]]:
        """If the user gave no roster: `roster`, chosen again from the candidates with a fee, and those candidates."""
        everyone = self._with_fees([RosterRow(each.author, each.handle) for each in candidates])
        if self.prices is None or all(each.fee for each in everyone):
            return roster, everyone
        if not (pool := [each for each in everyone if each.fee]):
            raise InputError(_NO_ONE_PRICED, field="default_fee")
        chosen = {member.candidate.author for member in roster}
        self._note_left_out(sorted((each for each in everyone if not each.fee), key=lambda each: each.id not in chosen))
        priced = [candidate for candidate, each in zip(candidates, everyone, strict=True) if each.fee]
        return choose_roster(priced, len(roster)), pool

    def own_among(self, candidates: Sequence[Candidate], if_absent: str) -> tuple[list[Member], list[RosterRow]]:
        """Those of the user's roster who are in the logs, and the whole roster, with the ids that the logs use."""
        directory = Directory([(each.author, each.handle) for each in candidates])
        members: dict[str, RosterRow] = {}
        for member in self.own or ():
            if (at := directory.find(member.id, member.handle)) is not None:
                member = replace(member, id=candidates[at].author, handle=member.handle or candidates[at].handle)
            if members.setdefault(member.id, member) is not member:
                self.note(f"{label(member.id, member.handle)} is on the roster twice, and is taken once.")
        roster, known = self.priced(list(members.values())), {each.author: each for each in candidates}
        if absent := [member for member in roster if member.id not in known]:
            self.note(f"the logs hold no post by {_names(absent)}. {if_absent}")
        return with_gains([known[member.id] for member in roster if member.id in known]), roster

    def _with_fees(self, members: Sequence[RosterRow]) -> list[RosterRow]:
        prices = [each for each in self.prices or () if each.fee]
        directory = Directory([(each.id, each.handle) for each in prices])
        places = [directory.find(member.id, member.handle) for member in members]
        if unused := [prices[at] for at in sorted(set(range(len(prices))).difference(places))]:
            text = "{--fees} also has {}, who are not on the roster, nor candidates for it. Those fees are not used."
            self.note(Message(text, _names(unused)))
        return [
            replace(member, fee=member.fee or self.default_fee)
            if at is None
            else RosterRow(
                member.id,
                member.handle or prices[at].handle,
                prices[at].fee,
                member.codes or prices[at].codes,
                prices[at].package,
            )
            for member, at in zip(members, places, strict=True)
        ]

    def _note_left_out(self, members: Sequence[RosterRow]) -> None:
        if members:
            self.note(
                Message("these have no fee, and are left out: {}. To keep them, give {--default-fee}.", _names(members))
            )
