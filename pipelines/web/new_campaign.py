"""A new campaign, in steps: a history, fees, a plan for a budget, and the start."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import RedirectResponse, Response

from oimp_core import files, money
from oimp_core.errors import InputError
from oimp_core.formats import amounts
from oimp_core.formats.options import ReadOptions
from oimp_core.ids import key_of
from oimp_core.planning.folder import read_plan
from oimp_core.report.page import content_of, report_of
from oimp_core.selection.roster import name_of, roster_in
from oimp_core.selection.roster_file import read_roster
from oimp_core.stored import to_csv

from .campaign_actions import MAX_COST, NETWORK
from .forms import Field, Form, SentForm
from .site import Site, TheSite, address_of, download, new_task
from .tasks import Task
from .worker import Work

router = APIRouter(include_in_schema=False)

_LISTED = 50  # of a history's accounts get a line for their fee
_MOST_LINES = 2000
_SLIDER_ROOM = 3  # times the first budget
_DATE_ORDERS = (("", "Tell from the file"), ("dmy", "Day first"), ("mdy", "Month first"), ("ymd", "Year first"))
_MIN_POSTS = Field("min-posts", "Posts that an account needs", "number", default="11", is_required=True)
_FORMS = (
    Form(
        "upload",
        "Upload a history",
        "Read the history",
        (
            Field("files", "History files", "files", "Exports or dumps of old posts and their reposts."),
            _MIN_POSTS,
            Field("date-order", "Dates such as 01/02/24", "choice", choices=_DATE_ORDERS),
            Field("columns", "Columns", hint="Only if they are not recognised: post=Tweet,author=From,user=To"),
        ),
    ),
    Form(
        "collect",
        "Or name accounts",
        "Collect their history",
        (
            NETWORK,
            Field("accounts", "Accounts", "lines", "Handles or profile links, one on each line.", is_option=False),
            Field("since", "How far back", hint="Such as 90d, or a date.", default="90d"),
            MAX_COST,
        ),
    ),
    Form("sheet", "Fees from a table", "Read the fees", (Field("files", "Fee table", "files", "CSV or xlsx."),)),
    Form(
        "plan",
        "Make the plan",
        "Show the plan",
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
    min_posts: str = ""
    accounts: list[tuple[str, str]] = field(default_factory=list)  # id and name, of those with a line for their fee
    fees: dict[str, str] = field(default_factory=dict)  # as a table gave them, by their fields' names
    plans: dict[str, Task] = field(default_factory=dict)  # by their folders' names, the latest last
    slider_end: float = 0

    def new_folder(self) -> str:
        return tempfile.mkdtemp(dir=self.folder)


def _draft(id: str, site: TheSite) -> Draft:
    if not (site.folders.home and re.fullmatch("[0-9a-f]{16}", id)):
        raise HTTPException(
            404, "For new campaigns, oimp serve must be given a folder of campaigns, not only single ones."
        )
    draft: Draft = site.drafts.setdefault(id, Draft(f"{site.scratch}/tmp{id}"))
    os.makedirs(draft.folder, exist_ok=True)
    return draft


TheDraft = Annotated[Draft, Depends(_draft)]
Step = tuple[Callable[[], Work], Callable[[Task], None]]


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
            "plan": read_plan(folder) if latest else None,
            "c": content_of(folder) if latest else None,
            "typed": draft.plans[latest].values if latest else draft.fees,
            "tomorrow": (datetime.now(UTC) + timedelta(days=1)).date().isoformat(),
            "line_at_fault": _line_at_fault,
        }

    return site.page(request, "new", gather, subject=f"/new/{id}", forms=FORMS, state=(latest, draft.accounts))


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


def _upload(site: Site, draft: Draft, task: Task) -> Step:
    draft.uploads, log = task.uploads or draft.uploads, f"{draft.new_folder()}/history"

    def prepare() -> Work:
        if not draft.uploads:
            raise InputError("--files: choose at least one.")
        reading = replace(FORMS["upload"], fields=[each for each in FORMS["upload"].fields if each != _MIN_POSTS])
        return Work([reading.command("ingest", task.values, *draft.uploads, more=[f"--out={log}"]), listing])

    listing, then = _listing(draft, log, task.values.get("min-posts") or _MIN_POSTS.default, _LISTED)
    return prepare, then


def _collect(site: Site, draft: Draft, task: Task) -> Step:
    network = task.values.get("network") or "bluesky"
    log = f"{draft.folder}/collected-{key_of(network)}"  # the same for a second try, which goes on from the first
    accounts = task.values.get("accounts", "").replace(",", " ").split()

    def prepare() -> Work:
        if not accounts:
            raise InputError("--accounts: name at least one.")
        values = task.values | {"accounts": "", "network": network}
        command = FORMS["collect"].command("collect", values, more=[f"--out={log}", *site.collecting])
        return Work([command + accounts, listing])

    listing, then = _listing(draft, log, "1", _MOST_LINES)
    return prepare, then


def _listing(draft: Draft, log: str, min_posts: str, count: int) -> tuple[list[str], Callable[[Task], None]]:
    """The command that lists a history's accounts, and what to do with its answer."""

    def then(task: Task) -> None:
        roster = roster_in(task.outputs.pop())
        draft.accounts = [(each.influencer, name_of(each.influencer, each.handle)) for each in roster]
        draft.history, draft.min_posts, draft.fees, draft.plans = log, min_posts, {}, {}

    return ["influencers", "--json", "--or-fewer", f"-k{count}", f"--min-posts={min_posts}", "--", log], then


def _sheet(site: Site, draft: Draft, task: Task) -> Step:
    def then(_: Task) -> None:
        if len(task.uploads) != 1:
            raise InputError("--files: choose one.")
        members, currency = read_roster(task.uploads[0], ReadOptions(), task.notes.append)
        if len(members) > _MOST_LINES:
            raise InputError(f"the page takes up to {_MOST_LINES:,} fees. For more, use oimp plan --fees.")
        if not any(each.fee for each in members):
            raise InputError("the table gives no fee. Head its columns id and fee.")
        known = dict(draft.accounts)
        draft.accounts = [(each.id, known.get(each.id) or name_of(each.id, each.handle)) for each in members]
        fees = {at: money.shown(each.fee, currency).replace(",", "") for at, each in enumerate(members) if each.fee}
        draft.fees, draft.plans = {f"fee-{at}": fee for at, fee in fees.items()}, {}

    return lambda: Work([]), then


def _plan(site: Site, draft: Draft, task: Task) -> Step:
    out, table = draft.new_folder(), f"{draft.new_folder()}/fees.csv"
    fees = [(id, task.values.get(f"fee-{at}", "").strip()) for at, (id, _) in enumerate(draft.accounts)]

    def prepare() -> Work:
        for line, (_, fee) in enumerate(fees, 2):  # each by itself, so that no other fee settles what 1.200 means
            try:
                _ = fee and amounts.split_amount(fee).value()
            except ValueError as error:
                raise InputError(f"fees.csv: line {line}: {error}. Write it like 1200 or 12.50.") from None
        files.write(table, to_csv(("id", "fee"), fees))
        more = [f"--out={out}", f"--min-posts={draft.min_posts}", *[f"--fees={table}"] * any(fee for _, fee in fees)]
        return Work([FORMS["plan"].command("plan", task.values, draft.history, more=more)])

    def then(_: Task) -> None:
        if (budget := read_plan(out).budget) > draft.slider_end or not draft.plans:
            draft.slider_end = _SLIDER_ROOM * budget
        draft.plans[os.path.basename(out)] = task

    return prepare, then


def _start(site: Site, draft: Draft, task: Task) -> Step:
    paths = []

    def prepare() -> Work:
        if (plan := task.values.get("plan", "")) not in draft.plans:
            raise InputError("the plan shown is not for this budget and these fees. Press “Show the plan” first.")
        paths.append(site.folders.new_path(task.values.get("title", "")))
        return Work([FORMS["start"].command("init", task.values, *paths, more=[f"--plan={draft.folder}/{plan}"])])

    def then(_: Task) -> None:
        task.leads_to = address_of(os.path.basename(paths[0]))

    return prepare, then


def _line_at_fault(refusal: str) -> tuple[int | None, str]:
    """The place of the fee that a refusal names, and what is wrong with it. Line 1 is the table's header."""
    found = re.search(r"fees\.csv: line (\d+): (.*)", refusal, re.S)
    return (int(found[1]) - 2, found[2]) if found else (None, refusal)
