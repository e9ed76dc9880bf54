"""A new campaign, in steps: a history, fees, a plan for a budget, and the start."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import RedirectResponse, Response

from oimp_core import money
from oimp_core.errors import InputError
from oimp_core.ids import key_of
from oimp_core.report.page import content_of, report_of
from oimp_core.selection.roster import name_of

from ..actions.collect import collect
from ..actions.init import init
from ..actions.logs import InfluencersRequest, influencers, ingest
from ..actions.plan import plan
from ..actions.pricing import read_fees
from .campaign import COLUMNS, DATE_ORDER, MAX_COST, NETWORK
from .forms import Field, Form, SentForm
from .site import Site, TheSite, address_of, download, new_task
from .tasks import Call, Task

router = APIRouter(include_in_schema=False)

_LISTED = 50  # of a history's accounts get a line for their fee
_MOST_LINES = 2000
_SLIDER_ROOM = 3  # times the first budget
_MIN_POSTS = Field("min-posts", "Posts that an account needs", "number", default="11", is_required=True)
_FORMS = (
    Form(
        "upload",
        "Upload a history",
        "Read the history",
        ingest,
        (
            Field(
                "files", "History files", "files", "Exports or dumps of old posts and their reposts.", fills="inputs"
            ),
            _MIN_POSTS,
            DATE_ORDER,
            COLUMNS,
            Field("count", "What counts", hint="Only if it is not reposts, or several: comment,like"),
        ),
    ),
    Form(
        "collect",
        "Or name accounts",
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
        "sheet",
        "Fees from a table",
        "Read the fees",
        read_fees,
        (Field("files", "Fee table", "files", "CSV or xlsx."),),
    ),
    Form(
        "plan",
        "Make the plan",
        "Show the plan",
        plan,
        (
            Field("default-fee", "Fee of everyone else", "amount", "Leave it empty to book only those with a fee."),
            Field("budget", "Budget", "amount", "Such as €5000. If no one has a fee, it counts posts.", True),
            Field("max-plays", "Most posts by each", "number", default="4"),
        ),
    ),
    Form(
        "start",
        "Start the campaign",
        "Start the campaign",
        init,
        (
            Field("title", "Name", is_required=True),
            Field("start", "First day", "date", is_required=True),
            Field("round-length", "A round lasts", "choice", choices=(("1w", "A week"), ("1d", "A day"))),
            Field("seeds-per-round", "Posts in each round", "number", default="1"),
            Field(
                "tag", "Campaign hashtags", hint="A post needs one of them. Without any, every post of theirs counts."
            ),
        ),
    ),
)
FORMS = {form.name: form for form in _FORMS}


@dataclass
class Draft:
    """It lives in the server's memory and scratch folder, until the campaign is started."""

    folder: str
    uploads: list[str] = field(default_factory=list)  # kept, so that they can be read again with other options
    history: str = ""  # its folder, once it has been read
    min_posts: int = 1
    accounts: list[tuple[str, str]] = field(default_factory=list)  # id and name, of those with a line for their fee
    fees: dict[str, str] = field(default_factory=dict)  # as a table gave them, by their fields' names
    plans: dict[str, Task] = field(default_factory=dict)  # by their folders' names, the latest last
    slider_end: float = 0

    def new_folder(self) -> str:
        return tempfile.mkdtemp(dir=self.folder)

    def take_history(self, log: str, task: Task) -> None:
        self.accounts = [(m.influencer, name_of(m.influencer, m.handle)) for m in task.results[-1].influencers]
        self.history, self.fees, self.plans = log, {}, {}


def _draft(id: str, site: TheSite) -> Draft:
    if not (site.folders.home and re.fullmatch("[0-9a-f]{16}", id)):
        raise HTTPException(
            404, "For new campaigns, oimp serve must be given a folder of campaigns, not only single ones."
        )
    draft: Draft = site.drafts.setdefault(id, Draft(f"{site.scratch}/tmp{id}"))
    os.makedirs(draft.folder, exist_ok=True)
    return draft


TheDraft = Annotated[Draft, Depends(_draft)]
_Step = tuple[Callable[[], list[Call]], Callable[[Task], None]]


@router.get("/new")
def begin() -> Response:
    return RedirectResponse(f"/new/{secrets.token_hex(8)}", 303)


@router.get("/new/{id}")
def show(id: str, draft: TheDraft, request: Request, site: TheSite) -> Response:
    latest = next(reversed(draft.plans), None)

    def gather() -> dict[str, object]:
        folder = f"{draft.folder}/{latest}"
        return {
            "draft": draft,
            "plan_id": latest,
            "plan": draft.plans[latest].results[0] if latest else None,
            "c": content_of(folder) if latest else None,
            "typed": draft.plans[latest].values if latest else draft.fees,
            "tomorrow": (datetime.now(UTC) + timedelta(days=1)).date().isoformat(),
        }

    state, paths = (latest, draft.accounts), map(os.path.dirname, draft.uploads)
    return site.page(request, "new", gather, subject=f"/new/{id}", forms=FORMS, state=state, paths=paths)


@router.get("/new/{id}/{plan}/report.html")
def report(plan: str, draft: TheDraft) -> Response:
    if plan not in draft.plans:
        raise HTTPException(404, "There is no such plan.")
    return download(report_of(f"{draft.folder}/{plan}"), "plan.html", "text/html")


@router.post("/new/{id}/{name}")
def act(id: str, name: str, draft: TheDraft, sent: SentForm, site: TheSite) -> Response:
    if name == "cancel":
        if running := site.tasks.get(f"/new/{id}", sent.values.get("task")):
            running.stop()
        return RedirectResponse(f"/new/{id}", 303)
    if name not in FORMS or (name in ("sheet", "plan", "start") and not draft.history):
        raise HTTPException(404, "There is no such step. If oimp serve was restarted, begin again.")
    task = new_task(f"/new/{id}", name, sent.values, sent.saved_in(draft.folder))
    steps = {"upload": _upload, "collect": _collect, "sheet": _sheet, "plan": _plan, "start": _start}
    return site.act(task, *steps[name](site, draft, task))


def _upload(site: Site, draft: Draft, task: Task) -> _Step:
    draft.uploads, log = task.uploads or draft.uploads, f"{draft.new_folder()}/history"

    def prepare() -> list[Call]:
        if not draft.uploads:
            raise InputError("choose at least one file.", field="inputs")
        values = task.values | {_MIN_POSTS.name: task.values.get(_MIN_POSTS.name) or _MIN_POSTS.default}
        listing = replace(FORMS["upload"], action=influencers, fields=[_MIN_POSTS])
        calls = [FORMS["upload"].call(values, inputs=draft.uploads, out=log)]
        calls.append(listing.call(values, inputs=[log], k=_LISTED, or_fewer=True))
        draft.min_posts = int(values[_MIN_POSTS.name])
        return calls

    return prepare, partial(draft.take_history, log)


def _collect(site: Site, draft: Draft, task: Task) -> _Step:
    network = task.values.get("network") or "bluesky"
    log = f"{draft.folder}/collected-{key_of(network)}"  # the same for a second try, which goes on from the first

    def prepare() -> list[Call]:
        if not task.values.get("accounts", "").replace(",", " ").strip():
            raise InputError("name at least one account.", field="accounts")
        draft.min_posts, listing = 1, InfluencersRequest(inputs=[log], k=_MOST_LINES, or_fewer=True, min_posts=1)
        return [FORMS["collect"].call(task.values, network=network, out=log, **site.collecting), (influencers, listing)]

    return prepare, partial(draft.take_history, log)


def _sheet(site: Site, draft: Draft, task: Task) -> _Step:
    def prepare() -> list[Call]:
        if len(task.uploads) != 1:
            raise InputError("choose one file.")
        return [FORMS["sheet"].call({}, table=task.uploads[0])]

    def then(_: Task) -> None:
        (members, currency), known = task.results[0], dict(draft.accounts)
        if len(members) > _MOST_LINES:
            raise InputError(f"the page takes up to {_MOST_LINES:,} fees. For more, use oimp plan --fees.")
        draft.accounts = [(each.id, known.get(each.id) or name_of(each.id, each.handle)) for each in members]
        fees = {at: money.shown(each.fee, currency).replace(",", "") for at, each in enumerate(members) if each.fee}
        draft.fees, draft.plans = {f"fee-{at}": fee for at, fee in fees.items()}, {}

    return prepare, then


def _plan(site: Site, draft: Draft, task: Task) -> _Step:
    typed = {id: task.values.get(f"fee-{at}", "").strip() for at, (id, _) in enumerate(draft.accounts)}
    fees, out = {id: fee for id, fee in typed.items() if fee}, draft.new_folder()

    def then(_: Task) -> None:
        if (budget := task.results[0].budget) > draft.slider_end or not draft.plans:
            draft.slider_end = _SLIDER_ROOM * budget
        draft.plans[os.path.basename(out)] = task

    given = {"inputs": [draft.history], "out": out, "min_posts": draft.min_posts, "typed_fees": fees}
    return lambda: [FORMS["plan"].call(task.values, **given)], then


def _start(site: Site, draft: Draft, task: Task) -> _Step:
    paths = []

    def prepare() -> list[Call]:
        if (plan := task.values.get("plan", "")) not in draft.plans:
            raise InputError("the plan shown is not for this budget and these fees. Press “Show the plan” first.")
        paths.append(site.folders.new_path(task.values.get("title", "")))
        return [FORMS["start"].call(task.values, folder=paths[0], plan=f"{draft.folder}/{plan}")]

    def then(_: Task) -> None:
        task.leads_to = address_of(os.path.basename(paths[0]))

    return prepare, then
