"""Checks what the user asks for, and records it as a change. Every check that can refuse one is called from here."""

import msgspec

from ..campaign.records import AT_ONCE, Amendment, Change
from ..errors import InputError, excerpt
from ..formats.names import account_named, clean_id
from . import tenant
from .changes import read_changes, write_change
from .fixed import fix_rounds, fix_settings, is_of_first_release
from .integrity import has_journal
from .position import Position
from .rehearsal import rehearse
from .settings import Settings
from .status import handles_of


def member_named(folder: str, settings: Settings, given: str) -> str:
    """The id that an id or a handle stands for."""
    if not given.startswith("@") and (linked := account_named(given))[0] != given:  # a profile's link
        given = f"@{linked[1]}" if linked[1] else linked[0]
    roster = Position.of(settings, (each.change for each in read_changes(folder)), ()).fees
    names = {who: who for who in roster if not who.isdigit()} | handles_of(folder, settings)
    named = [who for who, name in names.items() if name.lstrip("@").casefold() == given.lstrip("@").casefold()]
    if given not in roster and len(named) > 1:
        raise InputError(f"{excerpt(given)} could be {' or '.join(named)}. Give the id.")
    try:
        return given if given in roster else named[0] if named else clean_id(given)
    except ValueError as error:
        raise InputError(f"the influencer's id {error}.") from None


def record_change(folder: str, settings: Settings, change: Change, handle: str | None = None) -> int:
    """Returns the change's number. A repeated request to close a round returns the number of the first."""
    with tenant.changing(folder):
        while True:  # without a lease, another command may take the number first; then try again
            earlier = [each.change for each in read_changes(folder)]
            if change.action == "close" and change in earlier:
                return earlier.index(change) + 1
            if change.action in AT_ONCE:
                _check_amendment(folder, settings, change)
            elif change.action != "close":
                change = _checked_for_roster(Position.read(folder, settings), settings, change, earlier)
            fix_settings(folder, settings, alone=False)
            if change.rounds:
                fix_rounds(folder, settings)
            if write_change(folder, len(earlier) + 1, change, handle):
                return len(earlier) + 1


def require_open(position: Position) -> None:
    if position.ended:
        raise InputError(f"the campaign has ended: {position.ended}. oimp set can reopen it.")


def _check_amendment(folder: str, settings: Settings, change: Change) -> None:
    """Tries the change on an in-memory copy of the graph, so that a change it would refuse is never recorded."""
    if has_journal(folder, settings):
        answer = [each for each in rehearse(folder, settings, change, None).new if isinstance(each, Amendment)][-1]
        if answer.refused:
            raise InputError(answer.refused)
    if is_of_first_release(folder):
        try:
            with tenant.alone(folder):
                fix_settings(folder, settings, alone=True)
        except tenant.Busy:
            raise InputError(
                "an older version of oimp is running this campaign. Restart that job with this version, and try again."
            ) from None


def _checked_for_roster(position: Position, settings: Settings, change: Change, earlier: list[Change]) -> Change:
    require_open(position)
    who, current = excerpt(change.influencer), position.round
    if change.round <= current:
        raise InputError(
            f"the decision for round {current} has been issued, and issued decisions never change. "
            f"This change can apply from round {current + 1} at the earliest."
        )
    if (
        position.rounds
        and change.round > position.rounds
        and not (change.action == "add" and change.round == current + 1)
    ):
        raise InputError(
            f"the campaign ends with round {position.rounds}, before this change would start. "
            "To add more rounds, use oimp set."
        )
    own = [each for each in earlier if each.influencer == change.influencer and each.action not in AT_ONCE]
    if change.action == "add":
        if change.influencer in position.fees:
            raise InputError(f"{who} is on the roster already. If they are paused, use oimp resume.")
        if problem := settings.unmatchable([change.influencer]):
            raise InputError(problem)
        change = msgspec.structs.replace(change, fee=change.fee or settings.default_fee)
        if position.has_fees and not change.fee:
            raise InputError(f"the other influencers have a fee, so a new one needs a fee too. Give {who} a --fee.")
    elif change.influencer not in position.fees:
        raise InputError(f"{who} is not on the roster. oimp status shows who is. To add them, use oimp add.")
    elif own and own[-1].round > change.round:
        raise InputError(
            f"{who} already has a change from round {own[-1].round}. Start this one in that round or later."
        )
    elif change.action == "pause" and own and own[-1].action == "pause":
        raise InputError(f"{who} is paused already, from round {own[-1].round}.")
    return change
