"""A campaign's pages and forms. Each form is one action, and the weighty ones get a dry run first."""

import os
import time
from collections import Counter
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import RedirectResponse, Response

from oimp_core import money
from oimp_core.errors import InputError, described, printable
from oimp_core.report.campaign import Accounts, attention, live_content
from oimp_core.report.content import Row, Table
from oimp_core.report.page import report_of
from oimp_core.store.campaign import CampaignStore
from oimp_core.views.narration import Narrator, narrate
from oimp_core.views.state import payments_csv
from oimp_core.views.status import status_of

from ..actions import deals, roster, running
from ..actions.campaign import undo
from ..actions.collect import collect
from .forms import Field, Form, SentForm
from .site import Site, TheSite, address_of, download, new_task
from .tasks import Call, Task

_WHO = Field("who", "Influencer", "member", is_required=True, fills="influencer")
NETWORK = Field("network", "Network", "choice", choices=(("bluesky", "Bluesky"), ("mastodon", "Mastodon"), ("x", "X")))
MAX_COST = Field("max-cost", "Most to spend at X", "amount", "In dollars. Only X charges for its data.")
CHANGES = (  # shown under "Make a change"
    Form(
        "book",
        "Book someone as well",
        "Book",
        deals.book,
        (_WHO, Field("fee", "Fee for this post", "amount", "Leave it empty for their usual fee.")),
    ),
    Form(
        "fee",
        "Change a fee",
        "Change the fee",
        deals.set_terms,
        (_WHO, Field("fee", "New fee", "amount", is_required=True)),
    ),
    Form(
        "add",
        "Add an influencer",
        "Add",
        roster.add,
        (
            Field("who", "Account", hint="Their id or @handle, as in the data.", is_required=True, fills="influencer"),
            Field("fee", "Fee", "amount"),
        ),
    ),
    Form(
        "budget",
        "Change the budget or the length",
        "Change",
        deals.set_terms,
        (
            Field("budget", "New budget", "amount", "In all, including what is spent."),
            Field("rounds", "Rounds in all", "number"),
        ),
    ),
    Form("pause", "Pause someone", "Pause", roster.pause, (_WHO,), "They are not asked from the next round on."),
    Form(
        "resume", "Resume someone", "Resume", roster.resume, (_WHO,), "They can be asked again from the next round on."
    ),
)
_FILES = Field("files", "Export files", "files", is_required=True, fills="exports")
DATE_ORDER = Field(
    "date-order",
    "Dates such as 01/02/24",
    "choice",
    choices=(("", "Tell from the file"), ("dmy", "Day first"), ("mdy", "Month first"), ("ymd", "Year first")),
)
COLUMNS = Field("columns", "Columns", hint="Only if they are not recognised: post=Tweet,author=From,user=To")
_ROUND = Field("round", "Round", "hidden", is_required=True)
_DROP = "Choose files, or drop them on this box. You see what would be counted before anything is."
_OTHERS = (
    Form("decline", "Decline", "Decline", deals.decline, (_WHO, Field("round", "Round", "hidden"))),
    Form("upload", "Add an export", "Check the export", running.take, (_FILES, COLUMNS, DATE_ORDER), _DROP),
    Form(
        "collect",
        "Collect from the network",
        "Collect",
        collect,
        (NETWORK, MAX_COST),
        "Fetches the new posts and reposts.",
    ),
    Form(
        "try-inbox",
        "Files in the inbox",
        "Look at the inbox",
        running.take,
        (),
        "For files that were put in its folder.",
    ),
    Form(
        "try-close",
        "Close the round",
        "Close the round…",
        running.close,
        (_ROUND,),
        "Do this once the round's data is in.",
    ),
    Form("try-undo", "Undo", "Undo the last step…", undo, (), "For a wrong export, a wrong change, or an early close."),
    Form("take", "Count the data", "Confirm", running.take, (COLUMNS, DATE_ORDER)),
    Form("close", "Close the round", "Confirm", running.close, (_ROUND,)),
    Form("undo", "Undo", "Confirm", undo),
)
FORMS = {form.name: form for form in (*CHANGES, *_OTHERS)}
CONFIRMATIONS = {"upload": "take", "collect": "take", "try-inbox": "take", "try-close": "close", "try-undo": "undo"}


router = APIRouter(include_in_schema=False)


@router.post("/campaigns/{id}/{name}")
def act(id: str, name: str, sent: SentForm, site: TheSite) -> Response:
    folder, subject = site.folders.path_of(id), address_of(id)
    if name in ("confirm", "cancel"):
        if not (tried := site.tasks.get(subject, sent.values.get("task"))):
            raise HTTPException(404, "That is no longer known, perhaps since oimp serve was restarted. Do it again.")
        return _confirm(site, folder, tried) if name == "confirm" else _cancel(tried)
    if name not in FORMS or name in CONFIRMATIONS.values():
        raise HTTPException(404, "There is no such action.")
    task = new_task(subject, name, sent.values, sent.saved_in(site.scratch) if name == "upload" else [])
    task.tidy = lambda: _remove_uploads(task)
    return site.act(task, lambda: _calls(site, folder, task))


def _calls(site: Site, folder: str, task: Task) -> list[Call]:
    form, seen = FORMS[task.form], task.values.get("revision", "")
    if task.form == "upload" and not task.uploads:
        raise InputError("choose at least one file.")
    if task.form == "collect":
        collecting = form.call(task.values, campaign=folder, revision=seen, **site.collecting)
        return [collecting, FORMS["try-inbox"].call({}, folder=folder, dry_run=True)]
    if task.form in CONFIRMATIONS:  # it shows the campaign as it is now, and its Confirm insists on that
        return [form.call(task.values, folder=folder, exports=task.uploads, dry_run=True)]
    return [form.call(task.values, folder=folder, revision=seen)]


def _confirm(site: Site, folder: str, tried: Task) -> Response:
    """With what the dry run was given and the revision that it saw, which the server has kept."""
    if tried.state != "done" or tried.form not in CONFIRMATIONS or not tried.results[-1].is_dry_run:
        raise HTTPException(409, "There is nothing to confirm.")
    task = Task(f"{tried.id}-confirmed", tried.subject, CONFIRMATIONS[tried.form], tried.values, tried.uploads)
    call = FORMS[task.form].call(task.values, folder=folder, exports=task.uploads, revision=tried.results[-1].revision)
    return site.act(task, lambda: [call], lambda _: _forget(tried))


def _cancel(task: Task) -> Response:
    task.stop()
    if task.state == "done":
        _forget(task)
    return RedirectResponse(task.subject, 303)


def _forget(tried: Task) -> None:
    tried.is_confirmed = True
    _remove_uploads(tried)


def _remove_uploads(task: Task) -> None:
    for path in filter(os.path.exists, task.uploads):
        os.unlink(path)


class Overview(NamedTuple):
    title: str
    address: str
    facts: dict[str, str]
    attention: list[str]


@router.get("/")
def all_campaigns(request: Request, site: TheSite) -> Response:
    campaigns = site.folders.campaigns()
    return site.page(
        request,
        "all",
        lambda: {"overviews": [_overview(site, id, path) for id, path in campaigns.items()]},
        state=[(id, CampaignStore(path).last_written(), _minute()) for id, path in campaigns.items()],
    )


@router.get("/campaigns/{id}")
def one_campaign(id: str, request: Request, site: TheSite) -> Response:
    folder = site.folders.path_of(id)

    def gather() -> dict[str, object]:
        status = status_of(state := site.open(folder))
        settings, content = state.settings, live_content(state, status)
        accounts = Accounts.of(status.fees, state.payments, status.currency)
        narrator = Narrator(status.handles, status.currency, status.has_fees)
        posts = Counter(payment.influencer for payment in state.payments)
        owed = [
            Row(content.name_of(who), (f"{posts[who]:,}", accounts.shown(paid))) for who, paid in accounts.paid.items()
        ]
        return {
            "title": content.title,
            "c": content,
            "status": status,
            "revision": state.revision,
            "round": state.round,
            "attention": list(attention(settings, status, content.cautions)),
            "members": sorted(((who, content.name_of(who)) for who in status.fees), key=lambda m: m[1].casefold()),
            "accounts": accounts,
            "owed": Table(("Influencer", "Posts", "Owed"), sorted(owed)),
            "coming": [narrator.change(each) for each in status.coming_changes],
            "rejects": state.intake.summary.rejects,
            "has_inbox": bool(state.store.inbox),
            "network": settings.collect.network,
            "change_forms": [form.name for form in CHANGES],
        }

    written = CampaignStore(folder).last_written(), _minute()
    return site.page(request, "campaign", gather, subject=address_of(id), forms=FORMS, state=written, paths=[folder])


@router.get("/campaigns/{id}/steps")
def steps(id: str, request: Request, site: TheSite) -> Response:
    folder = site.folders.path_of(id)

    def gather() -> dict[str, object]:
        state = site.open(folder)
        return {"title": state.store.title, "back": address_of(id), "steps": narrate(state)}

    return site.page(request, "steps", gather, state=CampaignStore(folder).last_written())


@router.get("/campaigns/{id}/report.html")
def report(id: str, site: TheSite) -> Response:
    return download(report_of(site.open(site.folders.path_of(id))), f"{id}-report.html", "text/html")


@router.get("/campaigns/{id}/payments.csv")
def payments(id: str, site: TheSite) -> Response:
    return download(payments_csv(site.open(site.folders.path_of(id))), f"{id}-payments.csv", "text/csv")


def _overview(site: Site, id: str, folder: str) -> Overview:
    """A campaign that cannot be opened is shown with the cause, and hides no other."""
    try:
        status = status_of(state := site.open(folder))
    except (InputError, OSError) as error:
        return Overview(printable(id), address_of(id), {}, [f"It cannot be opened: {described(error)}"])
    round = f"{status.round:,}" + (f" of {status.rounds:,}" if status.rounds else "") if status.round else "ended"
    facts = {"Round": round, "People reached": f"{status.reach:,}"}
    if status.has_fees:
        amounts = {"Spent": status.spent, "Booked": status.committed} | {"Budget": status.budget}
        facts |= {name: money.shown(amount, status.currency) for name, amount in amounts.items() if amount is not None}
    return Overview(state.store.title, address_of(id), facts, list(attention(state.settings, status)))


def _minute() -> int:
    """A round can fall due without a file changing."""
    return int(time.time() // 60)
