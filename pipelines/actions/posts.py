"""The actions about a campaign's posts: list them, ignore one, or say that one is out."""

import time
from collections.abc import Sequence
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
from oimp_core.views.deliveries import UNNAMED, Delivered
from oimp_core.views.integrity import open_campaign
from oimp_core.views.narration import Effect
from oimp_core.views.posts import COUNTED, IGNORED, ListedPost, posts_of
from oimp_core.views.state import CampaignState

from .amending import BookingRound, MemberRequest, amend_round, booking_for, member_named, on_roster
from .base import Context, Param, Request, option
from .campaign import CampaignRequest, opened
from .options import CampaignFolder
from .pricing import new_currency, price_of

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
        deliveries, [change] = state.deliveries, ignoring(state, [request.post], may_be_unseen=request.unseen)
        effect = amend_round(request, context, state, change)
    if (
        (own := deliveries.posts.get(change.post or ""))
        and own.payment
        and not (change.basis and change.basis.payments)
    ):
        effect.remarks.append("The payment stays, since they have another post in the same round.")
    if change.post in deliveries.seen:
        effect.remarks.append("The people whom it reached in closed rounds stay in the reach.")
    return effect


def ignoring(state: CampaignState, posts: Sequence[str], *, may_be_unseen: bool = True) -> list[Change]:
    """The changes that ignore these posts, one after the other."""
    deliveries, listed, changes = state.deliveries, posts_of(state) if posts else [], dict[str, Change]()
    taken = set[int]()  # the places of the payments that are taken back
    for given in posts:
        if not ((known := _find(state, listed, given)) or may_be_unseen):
            text = (
                "no post {} has been read. {oimp posts} lists those that have. If it is still to come, give {--unseen}."
            )
            raise InputError(Message(text, excerpt(given)), field="post")
        post, who = (known.post, known.influencer or "") if known else (id_of_post(state, given), "")
        left = deliveries.paid_for({*deliveries.ignored, *changes, post})
        places = {at for at, other in enumerate(left) if not other} - taken
        payments, taken = [deliveries.payments[at] for at in sorted(places)], taken | places
        if post in changes or (post in deliveries.ignored and not payments):
            raise InputError(f"post {excerpt(post)} is ignored already.", field="post")
        own = deliveries.posts.get(post)
        counted = [
            each for each in deliveries.posts.values() if each.post in deliveries.seen and each.post not in changes
        ]
        is_alone = bool(own) and [each for each in counted if own and each[1:3] == own[1:3]] == [own]
        basis = Basis(
            len(state.amendments) + len(changes),
            payments=payments,
            play=own and own.round,
            empties_play=is_alone and not _stands_in(state, post, payments),
            last_plays={who: deliveries.last_plays(ignoring={*changes, post}).get(who, 0)} if own else {},
        )
        changes[post] = Change("ignore", state.round, who, post=post, basis=basis)
    return list(changes.values())


def _stands_in(state: CampaignState, post: str, taken_back: list[Payment]) -> bool:
    """Whether a post that the user has reported without an id takes this one's place."""
    payment = state.deliveries.posts[post].payment
    return bool(payment and payment not in taken_back)


class PostedRequest(MemberRequest, kw_only=True):
    post: Annotated[str | None, Param("The post, if you have its id or link.", "ID-OR-LINK")] = None
    at: Annotated[str | None, Param("When it came out; by default in the open round.", "TIME")] = None
    round: BookingRound = None
    fee: Annotated[str | None, Param("Pay this, in place of the booking's price.", "F")] = None


def posted(request: PostedRequest, context: Context) -> Effect:
    """Say that a booked post is out, even if no export shows it. It pays their oldest unpaid booking."""
    with opened(request) as state:
        who, schedule = on_roster(state, request.influencer), state.settings.schedule()
        fee, currency = price_of(request.fee, "fee", state.currency, may_be_zero=True)
        at = None if request.at is None else _checked_time(state, parse_moment(request.at, option("at")))
        meant = _meant(request, state, who, None if at is None else schedule.round_at(at))
        known, play = meant.known, meant.round
        link = request.post if request.post and request.post.startswith(("https://", "http://")) else None
        basis = Basis(
            len(state.amendments),
            meant.booking,
            payments=[meant.unnamed.payment] if meant.unnamed and meant.unnamed.payment else [],
            play=play,
            is_seen=meant.post in state.deliveries.seen or not play,
            last_plays={who: max(state.deliveries.last_plays().get(who, 0), play)},
            reads_again=bool(known and known.people and known.state != COUNTED),
        )
        change = Change(
            "posted",
            state.round,
            who,
            fee,
            currency=new_currency(state, currency),
            post=meant.post,
            link=(known and known.link) or link or UNSET,
            time=(known and known.time)
            or (iso(at) if at is not None else (meant.unnamed and meant.unnamed.details.time) or UNSET),
            basis=basis,
        )
        effect = amend_round(request, context, state, change)
    if at is not None and known and known.time and schedule.round_at(at) != play:
        context.warn(Message("the data dates this post {}, so {--at} was not used.", known.time))
    if meant.post not in state.deliveries.seen and (state.ended or not play):
        why = "The campaign has ended" if play else "It was published before the start"
        effect.remarks.append(f"{why}, so this post adds no reach.")
    effect.remarks += meant.remarks
    return effect


class _Meant(NamedTuple):
    """The post that the user reports, and the booking that it pays."""

    post: str
    round: int
    booking: Booking | None
    known: ListedPost | None
    remarks: list[str]
    unnamed: Delivered | None = None  # whose place it takes, so that it pays no booking


def _meant(request: PostedRequest, state: CampaignState, who: str, round: int | None) -> _Meant:
    posts, booking = posts_of(state), _unpaid_booking(state, who, request.round)
    if request.post:
        known = _named(state, posts, who, request.post)
        post, round = (known.post, known.round) if known else (id_of_post(state, request.post, who), round)
        for unnamed in [] if request.round or request.fee else reversed(state.deliveries.unnamed(who)):
            if unnamed.round == (_open_round(state) if round is None else round) or (round is None and not booking):
                remark = Message(
                    "That is taken for the post which you reported without an id, so nothing more is paid. For a "
                    "further post in the same round, name its booking with {--round}."
                )
                return _Meant(post, unnamed.round, None, known, [remark], unnamed)
    if not booking:
        text = "{:influencer} has no unpaid booking. First use {oimp book}, with {--fee} 0 if the post costs nothing."
        raise InputError(Message(text, who), field="influencer")
    remarks: list[str] = []
    if not request.post:
        own = [each for each in posts if each.influencer == who and each.state != IGNORED]
        fitting = [each for each in own if not _is_paid(state, each.post) and _fits(each, booking, round)]
        known = next((each for each in fitting if each.state == COUNTED), None)
        post, round = (known.post, known.round) if known else (f"{UNNAMED}{len(state.changes) + 1}", round)
        if fitting and not known:
            text = "Their post {} does not count ({}). If that is the one, use {oimp undo}, and give {--post}."
            remarks.append(Message(text, fitting[0].post, fitting[0].state))
    return _Meant(post, _open_round(state) if round is None else round, booking, known, remarks)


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
        raise InputError(
            f"post {excerpt(given)} has been paid already. To pay another price, first ignore it.", field="post"
        )
    return known


def _is_paid(state: CampaignState, post: str) -> bool:
    return bool((delivered := state.deliveries.posts.get(post)) and delivered.payment)


def _fits(post: ListedPost, booking: Booking, round: int | None) -> bool:
    """Whether it may be the post that the user means, without naming it."""
    return post.round == round if round else booking.round != UNBOOKED and (post.round or 0) >= booking.round


def _unpaid_booking(state: CampaignState, who: str, round: int | None) -> Booking | None:
    bookings = sorted(state.deliveries.lapsed + state.bookings, key=lambda each: each.round) + state.reserved
    oldest = next((each for each in bookings if each.influencer == who), None)
    return booking_for(bookings, who, round, "unpaid") if round else oldest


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
