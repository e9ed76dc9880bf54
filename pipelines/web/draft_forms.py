"""The forms of a new campaign, and the requests that a draft comes to."""

from hashlib import blake2b

import msgspec

from oimp_core.errors import InputError

from ..actions.collect import collect
from ..actions.init import init
from ..actions.plan import plan
from ..actions.previews import rate_card, read_history
from .campaign_forms import COLUMNS, COUNTS, DATE_ORDER, LINK, MAX_COST, MAX_PLAYS, NETWORK, TAG
from .drafts import Draft
from .forms import Field, Form
from .importing import reading_in
from .tasks import Call

_LENGTHS = (("1w", "A week"), ("2w", "Two weeks"), ("1d", "A day"))
_MIN_POSTS = Field("min-posts", "Old posts that an account needs", "number", "By default, 2.")
_DEFAULT_FEE = Field("default-fee", "Fee of everyone else", "amount", "Leave it empty to book only those with a fee.")
_BUDGET = Field("budget", "Budget", "amount", "Such as €5000. If no one has a fee, it counts posts.")
_HISTORY = Field("files", "Add old posts or orders", "files", fills="inputs")
_FORMS = (
    Form("upload", "Read the history", "Read the history", read_history, (_HISTORY, _MIN_POSTS, DATE_ORDER, COLUMNS)),
    Form(
        "collect",
        "Collect",
        "Collect their history",
        collect,
        (
            NETWORK,
            Field("accounts", "Accounts", "lines", "Handles or profile links, one on each line."),
            Field("since", "How far back", hint="Such as 90d, or a date.", default="90d"),
            MAX_COST,
        ),
    ),
    Form(
        "skip", "No history", "Go on without a history", init, (Field("count", "What counts", "words", choices=COUNTS),)
    ),
    Form("sheet", "Read the rate card", "Read the rate card", rate_card, (Field("files", "Add a rate card", "files"),)),
    Form(
        "fees",
        "Fees",
        "Continue",
        init,
        (Field("account", "Add someone", hint="A handle, an id or a profile link."), _DEFAULT_FEE),
    ),
    Form(
        "plan",
        "Make the plan",
        "Make the plan",
        plan,
        (
            Field("budget", _BUDGET.label, "amount", _BUDGET.hint, is_required=True),
            Field("max-plays", MAX_PLAYS.label, "number", default="4"),
            Field("from", "Use posts from", "date", fills="since"),
            Field("before", "Use posts before", "date", fills="until"),
            _MIN_POSTS,
            _DEFAULT_FEE,
        ),
    ),
    Form(
        "logo",
        "Logo",
        "Use this logo",
        plan,
        (Field("files", "Logo", "files", "PNG, JPEG, WebP, GIF or SVG.", fills="logo"),),
    ),
    Form(
        "start",
        "Start the campaign",
        "Start the campaign",
        init,
        (
            Field("title", "Name", is_required=True),
            Field("start", "First day", "date", "Rounds begin at midnight, UTC.", is_required=True),
            Field("round-length", "A round lasts", "choice", choices=_LENGTHS, default="1w"),
            Field("seeds-per-round", "Posts in each round", "number", default="1"),
            Field("rounds", "Rounds in all", "number", "Leave it empty to run until the budget is spent."),
            TAG,
            LINK,
            _BUDGET,
            MAX_PLAYS,
            _DEFAULT_FEE,
        ),
    ),
)
FORMS = {form.name: form for form in _FORMS}


def reading_of(draft: Draft) -> dict[str, object]:
    return reading_in(draft.values) | {"tables": draft.tables}


def offers_of(draft: Draft) -> dict[str, object]:
    """Those who were removed are left out, so a refusal's place is one among the others."""
    return {
        "offers": [offer for _, offer in draft.offers()],
        "offers_are_roster": draft.is_by_code or draft.has_no_history,
    }


def plan_call(draft: Draft, folder: str, out: str | None = None) -> Call:
    wishes = {
        "with_": [f"{who}={posts}" for who, posts in draft.wishes.items() if posts],
        "without": [who for who, posts in draft.wishes.items() if not posts],
    }
    listed = {each.id for _, each in draft.listed}
    if not draft.is_by_code:
        wishes["without"] += (
            {each.id for each in draft.accounts if each.posts is not None} - listed - draft.wishes.keys()
        )
    inputs, reading = [f"{folder}/{each}" for each in draft.history], reading_of(draft) if draft.is_by_code else {}
    given = {key: sorted(each) for key, each in wishes.items()} | reading | offers_of(draft)
    return FORMS["plan"].call(draft.values, inputs=inputs, out=out, **given)


def digest_of(draft: Draft) -> str:
    """Of all that its plan depends on. Empty if that is no plan's request."""
    try:
        return blake2b(msgspec.json.encode(plan_call(draft, "")[1]), digest_size=8).hexdigest()
    except InputError:
        return ""


def start_call(draft: Draft, folder: str, campaign: str) -> Call:
    if draft.has_no_history:
        if not draft.listed:
            raise InputError("there are no influencers yet. Add them in the step before.")
        return FORMS["start"].call(draft.values, folder=campaign, **reading_of(draft), **offers_of(draft))
    if not draft.plan or draft.planned_from != digest_of(draft):
        raise InputError(
            "the budget, a fee or a choice has changed since the plan was made. Make the plan again first."
        )
    own = {name: value for name, value in draft.values.items() if name not in ("budget", "max-plays")}
    return FORMS["start"].call(
        own, folder=campaign, plan=f"{folder}/{draft.plan}", books_choices=True, **reading_of(draft)
    )
