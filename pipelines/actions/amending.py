"""What the actions that change a campaign share: finding a member, and making a change that holds at once."""

from dataclasses import replace
from typing import Annotated

from oimp_core.campaign.records import Booking, Change
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.formats.names import account_named, clean_id
from oimp_core.intake.supervisor import RunMode
from oimp_core.intake.writer import run_dry
from oimp_core.limits import MAX_ROUNDS
from oimp_core.selection.resolver import did_you_mean
from oimp_core.store.journal import ChangeFile
from oimp_core.views.integrity import has_journal
from oimp_core.views.narration import Effect
from oimp_core.views.state import CampaignState

from .base import Context, Param
from .campaign import CampaignRequest
from .jobs import carry_out, record_change, upgrade_first_release

WHO = Param("An id, or the @handle of a member.", "WHO", is_argument=True)
BookingRound = Annotated[int | None, Param("Which of their bookings is meant.", "N", min=1, max=MAX_ROUNDS)]


class MemberRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str, WHO]


def on_roster(state: CampaignState, given: str) -> str:
    if (who := member_named(state, given)) not in state.fees:
        text = "{:influencer} is not on the roster.{} {oimp status} shows who is. To add them, use {oimp add}."
        raise InputError(Message(text, who, "" if who in state.bench else did_you_mean(who, accounts_of(state))))
    return who


def accounts_of(state: CampaignState) -> list[tuple[str, str | None]]:
    handles = state.handles
    return [(who, handles.get(who)) for who in (*state.fees, *state.bench)]


def booking_for(bookings: list[Booking], who: str, round: int, what: str) -> Booking:
    if not (own := [each for each in bookings if (each.influencer, each.round) == (who, round)]):
        raise InputError(Message("{:influencer} has no {} booking for round {}.", who, what, round), field="round")
    return own[0]


def member_named(state: CampaignState, given: str) -> str:
    """The id that an id or a handle stands for."""
    known = {*state.fees, *state.bench}
    if not given.startswith("@") and given not in known and (linked := account_named(given))[0] != given:  # a link
        given = f"@{linked[1]}" if linked[1] else linked[0]
    names = {who: who for who in known if not who.isdigit()} | state.handles
    named = [who for who, name in names.items() if name.lstrip("@").casefold() == given.lstrip("@").casefold()]
    if given not in known and len(named) > 1:
        raise InputError(f"{excerpt(given)} could be {' or '.join(sorted(named))}. Give the id.", field="influencer")
    try:
        return given if given in known else named[0] if named else clean_id(given)
    except ValueError as error:
        raise InputError(f"the influencer's id {error}.", field="influencer") from None


def amend_round(request: CampaignRequest, context: Context, state: CampaignState, change: Change) -> Effect:
    """For a change that holds at once. It is tried in memory first, and not recorded if it would be refused."""

    def tried(state: CampaignState) -> Effect:
        effect = Effect.between(state, run_dry(state, [ChangeFile(change=change)], None).after, change)
        request.insist_on(effect.revision)
        return _unless_refused(effect)

    def checked(state: CampaignState) -> ChangeFile:
        if has_journal(state):
            tried(state)
        upgrade_first_release(state)
        return ChangeFile(change=change)

    if request.dry_run and not has_journal(state):
        raise InputError("a dry run needs the campaign's journal, and on Dataflow with Pub/Sub there is none.")
    if request.dry_run:
        return replace(tried(state), is_dry_run=True)
    number = len((before := record_change(state, checked)).changes) + 1

    def is_answered(state: CampaignState) -> bool:
        return any(each.change_number == number for each in state.amendments)

    return _unless_refused(carry_out(before, context, change, RunMode.CHANGES_ONLY, is_answered))


def _unless_refused(effect: Effect) -> Effect:
    if effect.amendment and effect.amendment.refused:
        raise InputError(effect.amendment.refused)
    return effect
