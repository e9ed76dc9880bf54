"""The actions that change who is on the roster: pause, resume, add and remove."""

from dataclasses import replace
from typing import Annotated

from msgspec import UNSET
from msgspec.structs import replace as replace_in

from oimp_core.campaign.amendments import has_ended
from oimp_core.campaign.records import Change
from oimp_core.errors import InputError, Message
from oimp_core.limits import MAX_ROUNDS
from oimp_core.selection.resolver import did_you_mean
from oimp_core.selection.roster_file import own_codes, owners_of
from oimp_core.store.journal import ChangeFile
from oimp_core.views.narration import Effect
from oimp_core.views.state import CampaignState

from .amending import MemberRequest, accounts_of, amend_round, member_named, on_roster
from .base import Context, Param
from .campaign import opened
from .jobs import record_change
from .pricing import new_currency, price_of

Codes = Annotated[str | None, Param("All their discount codes or tracking parameters.", "CODE,...")]


class RosterRequest(MemberRequest, kw_only=True):
    from_round: Annotated[int | None, Param("By default, the first round that is not decided yet.", max=MAX_ROUNDS)] = (
        None
    )


def pause(request: RosterRequest, context: Context) -> Effect:
    """Stop asking an influencer. What they post still counts."""
    with opened(request) as state:
        return _from_a_round(request, state, Change("pause", 0, member_named(state, request.influencer)))


def resume(request: RosterRequest, context: Context) -> Effect:
    """Ask a paused or resting influencer again."""
    with opened(request) as state:
        return _from_a_round(request, state, Change("resume", 0, member_named(state, request.influencer)))


class AddRequest(RosterRequest, kw_only=True):
    handle: Annotated[str | None, Param("What to call them.")] = None
    fee: Annotated[str | None, Param("For one play.", "F", was_float=True)] = None
    codes: Codes = None
    refuses_lookalike: bool = False  # a handle that is nearly a known one; or else that is only warned of


def add(request: AddRequest, context: Context) -> Effect:
    """Add an influencer to the roster. Someone from the bench brings their fee and their history."""
    with opened(request) as state:
        fee, currency = price_of(request.fee, "fee", state.currency)
        who = member_named(state, request.influencer)
        if who not in state.fees and who not in state.bench and (hint := did_you_mean(who, accounts_of(state))):
            if request.refuses_lookalike:
                raise InputError(f"{who} is not known.{hint}", field="refuses_lookalike")
            context.warn(f"{who} is new to this campaign.{hint}")
        change = replace_in(addition(state, who, fee, request.codes), currency=new_currency(state, currency))
        effect = _from_a_round(request, state, change, request.handle and request.handle.lstrip("@"))
    if fee and not state.has_fees:
        context.warn(
            Message("the others have no fee, and so are not booked from then on. Give each one with {oimp set}.")
        )
    return effect


def addition(state: CampaignState, who: str, fee: float | None = None, codes: str | None = None) -> Change:
    known = state.bench.get(who)
    usual_fee = state.settings.fee_of(known) if known else state.settings.default_fee
    own = codes_for(state, who, codes if codes is not None else ",".join(known.codes if known else ()))
    return Change("add", state.round, who, fee or usual_fee, codes=own or UNSET)


def codes_for(state: CampaignState, who: str, typed: str) -> list[str]:
    try:
        codes = own_codes(typed)
    except ValueError as error:
        raise InputError(Message("{--codes}: {}.", error)) from None
    owners_of(state.codes | {who: codes})
    return codes


def remove(request: MemberRequest, context: Context) -> Effect:
    """Take someone off the roster who is there by mistake. Their bookings are cancelled."""
    with opened(request) as state:
        who = on_roster(state, request.influencer)
        if len(state.fees) == 1:
            raise InputError(Message("{:influencer} is the last on the roster. To stop, use {oimp end}.", who))
        if any(each.influencer == who for each in state.payments):
            text = "{:influencer} has been paid. Use {oimp pause} instead, or take that back with {oimp ignore}."
            raise InputError(Message(text, who))
        return amend_round(request, context, state, Change("remove", state.round, who))


def _from_a_round(request: RosterRequest, state: CampaignState, change: Change, handle: str | None = None) -> Effect:
    """Such a change holds from a later round, so no job need run now."""
    round = state.round + 1 if request.from_round is None else request.from_round
    new = _checked(state, ChangeFile(change=replace_in(change, round=round), handle=handle))
    before = state if request.dry_run else record_change(state, lambda state: _checked(state, new))
    return replace(Effect.between(before, before.copy(changes=[new]), new.change), is_dry_run=request.dry_run)


def _checked(state: CampaignState, new: ChangeFile) -> ChangeFile:
    change, who, current = new.change, new.change.influencer, state.round
    if state.ended:
        raise has_ended(state.ended)
    if change.round <= current:
        raise InputError(
            f"the decision for round {current} has been issued, and issued decisions never change. "
            f"This change can apply from round {current + 1} at the earliest.",
            field="from_round",
        )
    if state.rounds and change.round > state.rounds and not (change.action == "add" and change.round == current + 1):
        text = "the campaign ends with round {}, before this change would start. To add more rounds, use {oimp set}."
        raise InputError(Message(text, state.rounds), field="from_round")
    own = [
        each.change
        for each in state.changes
        if each.change.influencer == who and each.change.action in ("pause", "resume", "add")
    ]
    if change.action == "add":
        if who in state.fees:
            raise InputError(
                Message("{:influencer} is on the roster already. If they are paused, use {oimp resume}.", who)
            )
        if problem := state.settings.source.unmatchable([who]):
            raise InputError(problem, field="influencer")
        if state.has_fees and not change.fee:
            text = "the other influencers have a fee, so a new one needs a fee too. Give {:influencer} a {--fee}."
            raise InputError(Message(text, who))
        return new
    on_roster(state, who)
    if own and own[-1].round > change.round:
        text = "{:influencer} already has a change from round {}. Start this one in that round or later."
        raise InputError(Message(text, who, own[-1].round))
    if change.action == "pause" and own and own[-1].action == "pause":
        raise InputError(Message("{:influencer} is paused already, from round {}.", who, own[-1].round))
    return new
