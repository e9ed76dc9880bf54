"""What can be done on a campaign's page. Each form is one command. The weighty ones get a dry run first."""

import os

from fastapi import APIRouter, HTTPException
from fastapi.responses import RedirectResponse, Response

from oimp_core.errors import InputError

from .forms import Field, Form, SentForm
from .site import Site, TheSite, address_of, new_task
from .tasks import Task
from .worker import Work

router = APIRouter(include_in_schema=False)

_WHO = Field("who", "Influencer", "member", is_required=True, is_option=False)
_ROUND = Field("round", "Round", "hidden", is_required=True)
NETWORK = Field(
    "network",
    "Network",
    "choice",
    is_option=False,
    choices=(("bluesky", "Bluesky"), ("mastodon", "Mastodon"), ("x", "X")),
)
MAX_COST = Field("max-cost", "Most to spend at X", "amount", "In dollars. Only X charges for its data.")
_CHANGES = {  # each with its command
    Form("decline", "Decline", "Decline", (_WHO,)): "decline",
    Form(
        "book",
        "Book someone as well",
        "Book",
        (_WHO, Field("fee", "Fee for this post", "amount", "Leave it empty for their usual fee.")),
    ): "book",
    Form("fee", "Change a fee", "Change the fee", (_WHO, Field("fee", "New fee", "amount", is_required=True))): "set",
    Form("pause", "Pause someone", "Pause", (_WHO,), "They are not asked from the next round on."): "pause",
    Form("resume", "Resume someone", "Resume", (_WHO,), "They can be asked again from the next round on."): "resume",
    Form(
        "add",
        "Add an influencer",
        "Add",
        (
            Field("who", "Account", hint="Their id or @handle, as in the data.", is_required=True, is_option=False),
            Field("fee", "Fee", "amount"),
        ),
    ): "add",
    Form(
        "budget",
        "Change the budget or the length",
        "Change",
        (
            Field("budget", "New budget", "amount", "In all, including what is spent."),
            Field("rounds", "Rounds in all", "number"),
        ),
    ): "set",
}
_COMMANDS = {form.name: command for form, command in _CHANGES.items()}
_OTHERS = (
    Form(
        "upload",
        "Add an export",
        "Check the export",
        (Field("files", "Export files", "files", is_required=True),),
        "Choose files, or drop them on this box. You see what would be counted before anything is.",
    ),
    Form("collect", "Collect from the network", "Collect", (NETWORK, MAX_COST), "Fetches the new posts and reposts."),
    Form("try-inbox", "Files in the inbox", "Look at the inbox", (), "For files that were put in its folder."),
    Form("try-close", "Close the round", "Close the round…", (_ROUND,), "Do this once the round's data is in."),
    Form("try-undo", "Undo", "Undo the last step…", (), "For a wrong export, a wrong change, or an early close."),
    Form("take", "Count the data", "Confirm"),
    Form("close", "Close the round", "Confirm", (_ROUND,)),
    Form("undo", "Undo", "Confirm"),
)
FORMS = {form.name: form for form in (*_CHANGES, *_OTHERS)}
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
    return site.act(task, lambda: _work(site, folder, task))


def _work(site: Site, folder: str, task: Task) -> Work:
    form, values, seen = FORMS[task.form], task.values, (folder, task.values.get("revision", ""))
    try_taking = ["take", "--dry-run", "--", folder, *task.uploads]
    match task.form:
        case "upload" if not task.uploads:
            raise InputError("choose at least one file.")
        case "upload" | "try-inbox":
            return Work([try_taking])
        case "collect":
            return Work([form.command("collect", values, more=[f"--campaign={folder}", *site.collecting]), try_taking])
        case "take":
            return Work([["take", "--", folder, *task.uploads]])
        case "try-close":
            return Work([form.command("close", values, folder, more=["--dry-run"])])
        case "close":  # it names its round, and so closes no other however often it comes
            return Work([form.command("close", values, folder)])
        case "try-undo":
            return Work([["undo", "--dry-run", "--", folder]], seen)
        case "undo":
            return Work([["undo", "--", folder]], seen)
        case _:
            return Work([form.command(_COMMANDS[task.form], values, folder)], seen)


def _confirm(site: Site, folder: str, tried: Task) -> Response:
    """With what the dry run was given, which the server has kept."""
    if tried.state != "done" or tried.form not in CONFIRMATIONS:
        raise HTTPException(409, "There is nothing to confirm.")
    task = Task(f"{tried.id}-confirmed", tried.subject, CONFIRMATIONS[tried.form], tried.values, tried.uploads)
    return site.act(task, lambda: _work(site, folder, task), lambda _: _forget(tried))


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
