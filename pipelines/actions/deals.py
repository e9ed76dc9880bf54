"""The actions about what is agreed and paid: decline, book, set and settle."""

import time
from typing import Annotated

from msgspec import UNSET, UnsetType

from oimp_core.campaign.records import Basis, Change
from oimp_core.errors import InputError, Message, counted
from oimp_core.formats.times import iso, parse_moment
from oimp_core.limits import MAX_PACKAGE, MAX_ROUNDS
from oimp_core.views.narration import Effect
from oimp_core.views.state import CampaignState
from oimp_core.views.status import filter_line

from .amending import WHO, BookingRound, MemberRequest, amend_round, booking_for, member_named, on_roster
from .base import Context, Param, option
from .campaign import CampaignRequest, opened
from .posts import id_of_post
from .pricing import new_currency, price_of
from .roster import Codes, addition, codes_for


class DeclineRequest(MemberRequest, kw_only=True):
    round: BookingRound = None


def decline(request: DeclineRequest, context: Context) -> Effect:
    """Cancel someone's booking, and book the next best for the same round."""
    with opened(request) as state:
        who, known = member_named(state, request.influencer), state.bookings + state.deliveries.lapsed
        booking = booking_for(known, who, request.round, "unpaid") if request.round else None
        basis = Basis(len(state.amendments), booking) if booking else UNSET
        return amend_round(request, context, state, Change("decline", state.round, who, basis=basis))


class BookRequest(MemberRequest, kw_only=True):
    fee: Annotated[str | None, Param("For the post, or for the whole package. 0 is a gift.", "F")] = None
    posts: Annotated[int | None, Param("Book a package of so many posts.", "N", min=1, max=MAX_PACKAGE)] = None
    round: BookingRound = None


def book(request: BookRequest, context: Context) -> Effect:
    """Book someone for the open round or for a package, or change the price of their booking."""
    if (request.posts or request.round) and request.fee is None:
        raise InputError(Message("give the price with {--fee}. For a package, that is the price of all its posts."))
    if request.posts and request.round:
        raise InputError(Message("a package starts in the open round. Leave out {--round}."))
    with opened(request) as state:
        fee, currency = price_of(request.fee, "fee", state.currency, may_be_zero=True)
        effect = amend_round(request, context, state, _booking(request, state, fee, new_currency(state, currency)))
    status, who = effect.status, effect.change and effect.change.influencer
    later = sum(each.influencer == who for each in status.reserved) if request.posts else 0
    if status.rounds and status.round and later > (fit := (status.rounds - status.round) // (status.cooldown + 1)):
        text = "the campaign ends before {} of this package can be booked. To add rounds, use {oimp set}."
        context.warn(Message(text, counted(later - fit, "post")))
    return effect


def _booking(request: BookRequest, state: CampaignState, fee: float | None, currency: str | UnsetType) -> Change:
    who = member_named(state, request.influencer)
    joining = addition(state, who) if who in state.bench else UNSET
    if request.posts:
        return Change("package", state.round, who, fee, currency=currency, posts=request.posts, addition=joining)
    rounds = [each.round for each in state.bookings if each.influencer == who]
    if fee is not None and (request.round or state.round in rounds or (state.ended and rounds)):
        if request.round and request.round not in rounds:
            text = (
                "{:influencer} has no open booking for round {}. To pay a post at another price, use {oimp posted} "
                "with {--fee}. If it is paid already, first take that back with {oimp ignore}."
            )
            raise InputError(Message(text, who, request.round), field="round")
        basis = Basis(len(state.amendments), booking_for(state.bookings, who, request.round or max(rounds), "open"))
        return Change("price", state.round, who, fee, currency=currency, basis=basis)
    return Change("book", state.round, who, fee, currency=currency, addition=joining)


class SetRequest(CampaignRequest, kw_only=True):
    influencer: Annotated[str | None, WHO] = None
    fee: Annotated[str | None, Param("For one play.", "F")] = None
    codes: Codes = None
    budget: Annotated[str | None, Param("For all fees, those that are paid included.", "B")] = None
    rounds: Annotated[int | None, Param("The campaign's whole length.", min=1, max=MAX_ROUNDS)] = None
    max_plays: Annotated[int | None, Param("Of one influencer.", min=1, max=MAX_ROUNDS)] = None
    cooldown: Annotated[int | None, Param("Rounds between one influencer's plays.", min=0, max=MAX_ROUNDS)] = None
    tag: Annotated[list[str] | None, Param("All the campaign's hashtags. May be repeated.", flag="--tag --hashtag")] = (
        None
    )
    link: Annotated[list[str] | None, Param("All the campaign's links. May be repeated.")] = None


def set_terms(request: SetRequest, context: Context) -> Effect:
    """Change the budget, the limits, the filter, or someone's fee or codes. It can reopen a campaign that has ended."""
    is_personal = (request.fee, request.codes) != (None, None)
    others = request.budget, request.rounds, request.max_plays, request.cooldown, request.tag, request.link
    if (request.influencer is not None) != is_personal or not (is_personal or any(each is not None for each in others)):
        text = (
            "say what to set. Give {--budget}, {--rounds}, {--max-plays}, {--cooldown}, {--tag} or {--link}, or an "
            "influencer with their new {--fee} or {--codes}."
        )
        raise InputError(Message(text))
    with opened(request) as state:
        who = "" if request.influencer is None else on_roster(state, request.influencer)
        fee, currency = price_of(request.fee, "fee", state.currency)
        budget, currency = price_of(request.budget, "budget", currency)
        if budget and currency and not (state.has_fees or fee):
            context.warn("no one has a fee yet, so this budget counts posts and not money.")
        has_cooldown, last_plays = request.cooldown is not None, state.deliveries.last_plays()
        change = Change(
            "set",
            state.round,
            who,
            fee,
            budget=budget or UNSET,
            rounds=request.rounds or UNSET,
            max_plays=request.max_plays or UNSET,
            cooldown=UNSET if request.cooldown is None else request.cooldown,
            currency=new_currency(state, currency),
            hashtags=UNSET if request.tag is None else " ".join(request.tag).replace(",", " ").split(),
            links=UNSET if request.link is None else " ".join(request.link).split(),
            codes=UNSET if request.codes is None else codes_for(state, who, request.codes),
            basis=Basis(len(state.amendments), last_plays=last_plays) if has_cooldown else UNSET,
        )
        effect = amend_round(request, context, state, change)
    if (request.tag, request.link) != (None, None):
        effect.remarks += filter(
            None, [filter_line(effect.status.filter, effect.status.counted, has_fees=state.has_fees)]
        )
        effect.remarks.append("That holds for data that is read from now on.")
    return effect


class SettleRequest(MemberRequest, kw_only=True):
    post: Annotated[str | None, Param("Only the payment for this post.", "ID-OR-LINK")] = None
    on: Annotated[str | None, Param("The day on which the money went out; by default today.", "DATE")] = None


def settle(request: SettleRequest, context: Context) -> Effect:
    """Note that you have sent someone what they are owed."""
    day = iso(parse_moment(request.on[:10], option("on")) if request.on else int(time.time() * 1000))[:10]
    with opened(request) as state:
        who, post = on_roster(state, request.influencer), request.post and id_of_post(state, request.post)
        owed = [
            payment
            for payment, posts, settled in state.deliveries.rows()
            if payment.influencer == who and not settled and (not post or post in posts)
        ]
        if not owed:
            text = "nothing is owed to {:influencer}{}. payments.csv lists the payments, and when each was settled."
            raise InputError(Message(text, who, " for that post" * bool(post)))
        basis = Basis(len(state.amendments), payments=owed)
        return amend_round(request, context, state, Change("settle", state.round, who, time=day, basis=basis))
