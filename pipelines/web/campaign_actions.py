"""What can be done on a campaign's page. Each form is one action. The weighty ones get a dry run first."""

import os

from fastapi import APIRouter, HTTPException
from fastapi.responses import RedirectResponse, Response

from oimp_core.errors import InputError

from ..actions import changes, running
from ..actions.campaign import undo
from ..actions.collect import collect
from .forms import Field, Form, SentForm
from .site import Site, TheSite, address_of, new_task
from .tasks import Task
from .worker import Call

router = APIRouter(include_in_schema=False)

_WHO = Field("who", "Influencer", "member", is_required=True, fills="influencer")
NETWORK = Field("network", "Network", "choice", choices=(("bluesky", "Bluesky"), ("mastodon", "Mastodon"), ("x", "X")))
MAX_COST = Field("max-cost", "Most to spend at X", "amount", "In dollars. Only X charges for its data.")
CHANGES = (  # shown under "Make a change"
    Form(
        "book",
        "Book someone as well",
        "Book",
        changes.book,
        (_WHO, Field("fee", "Fee for this post", "amount", "Leave it empty for their usual fee.")),
    ),
    Form(
        "fee",
        "Change a fee",
        "Change the fee",
        changes.set_terms,
        (_WHO, Field("fee", "New fee", "amount", is_required=True)),
    ),
    Form(
        "add",
        "Add an influencer",
        "Add",
        changes.add,
        (
            Field("who", "Account", hint="Their id or @handle, as in the data.", is_required=True, fills="influencer"),
            Field("fee", "Fee", "amount"),
        ),
    ),
    Form(
        "budget",
        "Change the budget or the length",
        "Change",
        changes.set_terms,
        (
            Field("budget", "New budget", "amount", "In all, including what is spent."),
            Field("rounds", "Rounds in all", "number"),
        ),
    ),
    Form("pause", "Pause someone", "Pause", changes.pause, (_WHO,), "They are not asked from the next round on."),
    Form(
        "resume", "Resume someone", "Resume", changes.resume, (_WHO,), "They can be asked again from the next round on."
    ),
)
_FILES = Field("files", "Export files", "files", is_required=True, fills="exports")
_ROUND = Field("round", "Round", "hidden", is_required=True)
_DROP = "Choose files, or drop them on this box. You see what would be counted before anything is."
_OTHERS = (
    Form("decline", "Decline", "Decline", changes.decline, (_WHO,)),
    Form("upload", "Add an export", "Check the export", running.take, (_FILES,), _DROP),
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
    Form("take", "Count the data", "Confirm", running.take),
    Form("close", "Close the round", "Confirm", running.close, (_ROUND,)),
    Form("undo", "Undo", "Confirm", undo),
)
FORMS = {form.name: form for form in (*CHANGES, *_OTHERS)}
CONFIRMATIONS = {"upload": "take", "collect": "take", "try-inbox": "take", "try-close": "close", "try-undo": "undo"}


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
