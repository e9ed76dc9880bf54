"""The actions about a campaign's posts: list them, ignore one, or say that one is out."""

import time
from typing import Annotated, NamedTuple

from msgspec import UNSET

from oimp_core.campaign.records import UNBOOKED, Basis, Booking, Change, Payment
from oimp_core.errors import InputError, Message, excerpt
from oimp_core.formats.names import author_in, clean_id, post_named
from oimp_core.formats.times import iso, parse_moment
from oimp_core.selection.roster import label
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.inbox import unread_exports
from oimp_core.store.intake_state import MAX_STEP_ROUNDS, SKEW_MS
from oimp_core.views.deliveries import UNNAMED
from oimp_core.views.integrity import open_campaign
from oimp_core.views.narration import Effect
from oimp_core.views.posts import COUNTED, IGNORED, ListedPost, posts_of
from oimp_core.views.state import CampaignState

from .amending import BookingRound, MemberRequest, amend_round, booking_for, member_named, on_roster
from .base import Context, Param, Request, option
from .campaign import CampaignRequest, opened
from .options import CampaignFolder

_ON_BLUESKY = "/app.bsky.feed.post/"


class PostsRequest(Request):
    folder: CampaignFolder


class Posts(NamedTuple):
    posts: list[ListedPost]
    currency: str | None
    has_fees: bool


def list_posts(request: PostsRequest, context: Context) -> Posts:
    """List the roster's posts, with what each was paid, or why it does not count."""
    state = open_campaign(CampaignStore(request.folder))
    if state.store.inbox and (unread := unread_exports(state.store.inbox, state.intake)):
        context.note(Message("{} in the inbox has not been read yet. Use {oimp take}.", min(unread)))
    return Posts(posts_of(state), state.currency, state.has_fees)


class IgnoreRequest(CampaignRequest, kw_only=True):
    post: Annotated[str, Param("Its id, or its link.", "POST", is_argument=True)]
    unseen: Annotated[bool, Param("No export that has been read shows the post yet.")] = False


def ignore(request: IgnoreRequest, context: Context) -> Effect:
    """Say that a post is not the campaign's. It stops counting, and its payment is taken back."""
    with opened(request) as state:
        deliveries, known = state.deliveries, _find(state, posts_of(state), request.post)
        if not (known or request.unseen):
            text = (
                "no post {} has been read. {oimp posts} lists those that have. If it is still to come, give {--unseen}."
            )
            raise InputError(Message(text, excerpt(request.post)), field="post")
        post, who = (known.post, known.influencer or "") if known else (id_of_post(state, request.post), "")
        left = deliveries.paid_for({*deliveries.ignored, post})
        payments = [payment for payment, other in zip(deliveries.payments, left, strict=True) if not other]
        if post in deliveries.ignored and not payments:
            raise InputError(f"post {excerpt(post)} is ignored already.", field="post")
        own, counted = (
            deliveries.posts.get(post),
            [each for each in deliveries.posts.values() if each.post in deliveries.seen],
        )
        is_alone = bool(own) and [each for each in counted if own and each[1:3] == own[1:3]] == [own]
        basis = Basis(
            len(state.amendments),
            payments=payments,
            play=own and own.round,
            empties_play=is_alone and not _stands_in(state, post, payments),
            last_plays={who: deliveries.last_plays(ignoring=post).get(who, 0)} if own else {},
        )
        effect = amend_round(request, context, state, Change("ignore", state.round, who, post=post, basis=basis))
    if own and own.payment and not payments:
        effect.remarks.append("The payment stays, since they have another post in the same round.")
    if post in deliveries.seen:
        effect.remarks.append("The people whom it reached in closed rounds stay in the reach.")
    return effect


def _stands_in(state: CampaignState, post: str, taken_back: list[Payment]) -> bool:
    """Whether a post that the user has reported without an id takes this one's place."""
    payment = state.deliveries.posts[post].payment
    return bool(payment and payment not in taken_back)


class PostedRequest(MemberRequest, kw_only=True):
    post: Annotated[str | None, Param("The post, if you have its id or link.", "ID-OR-LINK")] = None
    at: Annotated[str | None, Param("When it came out; by default in the open round.", "TIME")] = None
    round: BookingRound = None


def posted(request: PostedRequest, context: Context) -> Effect:
    """Say that a booked post is out, even if no export shows it. It pays their oldest unpaid booking."""
    with opened(request) as state:
        who, posts, schedule = on_roster(state, request.influencer), posts_of(state), state.settings.schedule()
        at = None if request.at is None else _checked_time(state, parse_moment(request.at, option("at")))
        round = None if at is None else schedule.round_at(at)
        known = _named(state, posts, who, request.post) if request.post else None
        booking = _unpaid_booking(state, who, request.round)
        unpaid = [each for each in posts if each.influencer == who and not _is_paid(state, each.post)]
        fitting = [each for each in unpaid if each.state != IGNORED and _fits(each, booking, round)]
        if not request.post:
            known = next((each for each in fitting if each.state == COUNTED), None)
        post = known.post if known else request.post and id_of_post(state, request.post, who)
        play = known.round if known and known.round is not None else round or _open_round(state)
        is_link = request.post and request.post.startswith(("https://", "http://"))
        basis = Basis(
            len(state.amendments),
            booking,
            play=play,
            is_seen=post in state.deliveries.seen or not play,
            last_plays={who: max(state.deliveries.last_plays().get(who, 0), play)},
            reads_again=bool(known and known.people and known.state != COUNTED),
        )
        change = Change(
            "posted",
            state.round,
            who,
            post=post or f"{UNNAMED}{len(state.changes) + 1}",
            link=(known and known.link) or (request.post if is_link else None) or UNSET,
            time=(known and known.time) or (UNSET if at is None else iso(at)),
            basis=basis,
        )
        effect = amend_round(request, context, state, change)
    if known and known.time and round not in (None, known.round):
        context.warn(Message("the data dates this post {}, so {--at} was not used.", known.time))
    if not play:
        effect.remarks.append("It was published before the start, so it is paid but adds no reach.")
    if not post and fitting:
        text = "Their post {} does not count ({}). If that is the one, use {oimp undo}, and give {--post}."
        effect.remarks.append(Message(text, fitting[0].post, fitting[0].state))
    return effect


def id_of_post(state: CampaignState, given: str, author: str = "") -> str:
    """As the campaign's data would name it."""
    options = state.store.read_options()
    try:
        post = clean_id(given) if options.exact_names else post_named(clean_id(given), options.rules)
    except ValueError as error:
        raise InputError(f"the post's id {error}.", field="post") from None
    if _ON_BLUESKY in post:  # its link names the author by handle
        key = post.partition(_ON_BLUESKY)[2]
        same = (each for each in state.deliveries.posts if each.endswith(_ON_BLUESKY + key))
        return f"at://{author}{_ON_BLUESKY}{key}" if author.startswith("did:") else next(same, post)
    return post


def _find(state: CampaignState, posts: list[ListedPost], given: str) -> ListedPost | None:
    owner = author_in(given)
    names = {given, id_of_post(state, given, member_named(state, owner) if owner else "")}
    return next((each for each in posts if not names.isdisjoint((each.post, each.link, *each.versions))), None)


def _named(state: CampaignState, posts: list[ListedPost], who: str, given: str) -> ListedPost | None:
    known, owner = _find(state, posts, given) or _find(state, posts, id_of_post(state, given, who)), author_in(given)
    author = (known and known.influencer) or (member_named(state, owner) if owner else who)
    if author != who and author in state.fees:
        raise InputError(f"post {excerpt(given)} is by {label(author, state.handles.get(author))}.", field="post")
    if known and _is_paid(state, known.post):
        raise InputError(f"post {excerpt(given)} has been paid already.", field="post")
    return known


def _is_paid(state: CampaignState, post: str) -> bool:
    return bool((delivered := state.deliveries.posts.get(post)) and delivered.payment)


def _fits(post: ListedPost, booking: Booking, round: int | None) -> bool:
    """Whether it may be the post that the user means, without naming it."""
    return post.round == round if round else booking.round != UNBOOKED and (post.round or 0) >= booking.round


def _unpaid_booking(state: CampaignState, who: str, round: int | None) -> Booking:
    bookings = sorted(state.deliveries.lapsed + state.bookings, key=lambda each: each.round) + state.reserved
    if round:
        return booking_for(bookings, who, round, "unpaid")
    if not (booking := next((each for each in bookings if each.influencer == who), None)):
        text = "{:influencer} has no unpaid booking. First use {oimp book}, with {--fee} 0 if the post costs nothing."
        raise InputError(Message(text, who), field="influencer")
    return booking


def _open_round(state: CampaignState) -> int:
    """After the end, rounds go on closing."""
    return max(state.round, state.settings.schedule().closed_at(state.intake.mark_ms) + 1)


def _checked_time(state: CampaignState, at: int) -> int:
    schedule, round = state.settings.schedule(), _open_round(state)
    if at < schedule.start_ms:
        text = "{--at} is before the campaign's start, {}. To pay for an early post all the same, leave it out."
        raise InputError(Message(text, iso(schedule.start_ms)))
    if at > max(time.time() * 1000 + SKEW_MS, schedule.begin(round + 1)):
        raise InputError(Message("{--at} is in the future. Report the post once it is out."))
    if schedule.round_at(at) > round + MAX_STEP_ROUNDS:
        text = "{--at} is in round {}, and round {} is open. Check the date, or close the rounds before it."
        raise InputError(Message(text, schedule.round_at(at), round))
    return at
