"""The actions that change a campaign: decline, book, set, pause, resume and add."""

from dataclasses import replace
from typing import Annotated, Literal

from msgspec import UNSET

from oimp_core.campaign.records import AT_ONCE, Change
from oimp_core.campaign.steps import has_ended
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.formats.names import account_named, clean_id
from oimp_core.intake.supervisor import RunMode
from oimp_core.intake.writer import run_dry
from oimp_core.limits import MAX_ROUNDS
from oimp_core.store.journal import ChangeFile
from oimp_core.store.locks import Busy
from oimp_core.views.integrity import has_journal
from oimp_core.views.narration import Effect
from oimp_core.views.state import CampaignState

from .base import Context, Param
from .campaign import CampaignRequest, opened
from .jobs import carry_out, record_change
from .pricing import price_of

_WHO = Param("An id, or the @handle of a member.", "WHO", is_argument=True)
Fee = Annotated[str | None, Param("For one play.", "F")]


class DeclineRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str, _WHO]


def decline(request: DeclineRequest, context: Context) -> Effect:
    """Cancel someone's booking, and book the next best for the same round."""
    with opened(request) as state:
        return amend_round(
            request, context, state, Change("decline", state.round, member_named(state, request.influencer))
        )


class BookRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str, _WHO]
    fee: Fee = None


def book(request: BookRequest, context: Context) -> Effect:
    """Book someone else as well, in the open round."""
    with opened(request) as state:
        fee, _ = price_of(request.fee, "fee", state.settings.currency)
        return amend_round(
            request, context, state, Change("book", state.round, member_named(state, request.influencer), fee)
        )


class SetRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str | None, _WHO] = None
    fee: Fee = None
    budget: Annotated[str | None, Param("For all fees, those that are paid included.", "B")] = None
    rounds: Annotated[int | None, Param("The campaign's whole length.", min=1, max=MAX_ROUNDS)] = None


def set_terms(request: SetRequest, context: Context) -> Effect:
    """Change the budget, the length or someone's fee from now on. It can reopen a campaign that has ended."""
    if (request.influencer is None) != (request.fee is None) or not (request.fee or request.budget or request.rounds):
        raise InputError(
            Message("say what to set. Give {--budget}, {--rounds}, or an influencer with their new {--fee}.")
        )
    with opened(request) as state:
        who = "" if request.influencer is None else member_named(state, request.influencer)
        fee, currency = price_of(request.fee, "fee", state.settings.currency)
        budget, currency = price_of(request.budget, "budget", currency)
        if budget and currency and not (state.has_fees or fee):
            context.warn("no one has a fee yet, so this budget counts posts and not money.")
        change = Change("set", state.round, who, fee, budget or UNSET, request.rounds or UNSET)
        return amend_round(request, context, state, change)


class RosterRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str, _WHO]
    from_round: Annotated[int | None, Param("By default, the first round that is not decided yet.", max=MAX_ROUNDS)] = (
        None
    )


def pause(request: RosterRequest, context: Context) -> Effect:
    """Stop asking an influencer. What they post still counts."""
    return _change_roster(request, context, "pause")


def resume(request: RosterRequest, context: Context) -> Effect:
    """Ask a paused or resting influencer again."""
    return _change_roster(request, context, "resume")


class AddRequest(RosterRequest, kw_only=True):
    handle: Annotated[str | None, Param("What to call them.")] = None
    fee: Annotated[str | None, Param("For one play.", "F", was_float=True)] = None


def add(request: AddRequest, context: Context) -> Effect:
    """Add an influencer to the roster."""
    return _change_roster(request, context, "add", request.handle and request.handle.lstrip("@"), request.fee)


def member_named(state: CampaignState, given: str) -> str:
    """The id that an id or a handle stands for."""
    if (
        not given.startswith("@") and given not in state.fees and (linked := account_named(given))[0] != given
    ):  # a profile's link
        given = f"@{linked[1]}" if linked[1] else linked[0]
    names = {who: who for who in state.fees if not who.isdigit()} | state.handles
    named = [who for who, name in names.items() if name.lstrip("@").casefold() == given.lstrip("@").casefold()]
    if given not in state.fees and len(named) > 1:
        raise InputError(f"{excerpt(given)} could be {' or '.join(named)}. Give the id.", field="influencer")
    try:
        return given if given in state.fees else named[0] if named else clean_id(given)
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
        if state.store.is_of_first_release:
            try:
                with state.store.locks.running():
                    state.store.fix_settings(upgrade=True)
            except Busy:
                raise InputError(
                    "an older version of oimp is running this campaign. Restart that job with this version, "
                    "and try again."
                ) from None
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


def _change_roster(
    request: RosterRequest,
    context: Context,
    action: Literal["pause", "resume", "add"],
    handle: str | None = None,
    fee: str | None = None,
) -> Effect:
    """Such a change holds from a later round, so no job need run now."""
    with opened(request) as state:
        amount, _ = price_of(fee, "fee", state.settings.currency)
        round = state.round + 1 if request.from_round is None else request.from_round
        usual_fee = state.settings.default_fee if action == "add" else None
        new = ChangeFile(
            change=Change(action, round, member_named(state, request.influencer), amount or usual_fee), handle=handle
        )
        _checked(state, new)
        before = state if request.dry_run else record_change(state, lambda state: _checked(state, new))
    if amount and not before.has_fees:
        context.warn(
            Message("the others have no fee, and so are not booked from then on. Give each one with {oimp set}.")
        )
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
    own = [each.change for each in state.changes if each.change.influencer == who and each.change.action not in AT_ONCE]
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
    elif who not in state.fees:
        text = "{:influencer} is not on the roster. {oimp status} shows who is. To add them, use {oimp add}."
        raise InputError(Message(text, who))
    elif own and own[-1].round > change.round:
        text = "{:influencer} already has a change from round {}. Start this one in that round or later."
        raise InputError(Message(text, who, own[-1].round))
    elif change.action == "pause" and own and own[-1].action == "pause":
        raise InputError(Message("{:influencer} is paused already, from round {}.", who, own[-1].round))
    return new
