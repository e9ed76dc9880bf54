"""What a campaign's forms do. Each is one action, and the weighty ones get a dry run first."""

import os
import shutil
from contextlib import suppress
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException
from fastapi.responses import RedirectResponse, Response
from msgspec.structs import replace

from oimp_core.errors import InputError
from oimp_core.logs.preview import Preview
from oimp_core.store.campaign import CampaignStore

from ..actions.previews import PreviewRequest, preview
from ..actions.running import CountingRequest, TakeRequest
from .campaign_forms import FORMS
from .forms import SentForm
from .importing import answered, reading_in, updated
from .site import Site, TheSite, address_of, new_task
from .tasks import Call, Task

router = APIRouter(include_in_schema=False)

SCREENS = ("", "posts", "influencers", "influencer", "money", "reports", "settings", "steps")
TICK = "ignore:"  # starts the name of a post's tick box


@router.post("/campaigns/{id}/{name}")
def act(id: str, name: str, sent: SentForm, site: TheSite) -> Response:
    folder, subject = site.folders.path_of(id), address_of(id)
    if name in ("confirm", "recheck", "cancel"):
        if not (tried := site.tasks.get(subject, sent.values.get("task"))):
            raise HTTPException(
                404,
                "That check is no longer known, since oimp was restarted. Nothing was changed. Do it again.",
            )
        return (
            _cancel(tried)
            if name == "cancel"
            else _answer(site, folder, tried, sent.values, confirms=name == "confirm")
        )
    if name not in FORMS:
        raise HTTPException(404, "There is no such action.")
    task = new_task(subject, name, sent.values, sent.saved_in(site.scratch) if name in ("upload", "logo") else [])
    return site.act(task, _way_back(task), lambda: _calls(site, folder, task))


def _way_back(task: Task) -> str:
    screen = task.values.get("screen", "")
    query = urlencode({"who": task.values.get("about", "")}) if screen == "influencer" else ""
    return f"{task.subject}/{screen}?{query}".removesuffix("?") if screen and screen in SCREENS else task.subject


def _calls(site: Site, folder: str, task: Task) -> list[Call]:
    form, seen = FORMS[task.form], task.values.get("revision", "")
    if task.form in ("upload", "logo") and not task.uploads:
        raise InputError("choose a file first.", field=form.fields[0].target)
    if not form.is_checked:
        return [
            form.call(task.values, folder=folder, revision=seen, **({"logo": task.uploads[0]} if task.uploads else {}))
        ]
    # A dry run shows the campaign as it is now, and its Confirm insists on that.
    if task.form == "collect":
        collecting = form.call(task.values, campaign=folder, revision=seen, **site.collecting)
        return [collecting, *_check(FORMS["try-inbox"].call({}, folder=folder, dry_run=True))]
    return _check(form.call(task.values, folder=folder, exports=task.uploads, dry_run=True))


def _check(dry_run: Call) -> list[Call]:
    """With a preview of its files, or else of the latest, for the posts' texts."""
    if not isinstance(request := dry_run[1], CountingRequest):
        return [dry_run]
    given: dict[str, object] = {"folder": request.folder}
    if isinstance(request, TakeRequest):
        given |= {
            "files": request.exports or [],
            "tables": request.tables,
            "columns": request.columns,
            "date_order": request.date_order,
        }
        given |= {key: value for key in request.reading.__struct_fields__ if (value := getattr(request.reading, key))}
    return [(preview, PreviewRequest.of(given)), dry_run]


def preview_in(task: Task) -> Preview | None:
    return next((each for each in task.results if isinstance(each, Preview)), None)


def _answer(site: Site, folder: str, tried: Task, values: dict[str, str], *, confirms: bool) -> Response:
    """Confirm does what was shown. If the form says anything else by now, that is checked first."""
    if (
        not (FORMS[tried.form].is_checked and tried.calls and getattr(tried.calls[-1][1], "dry_run", False))
        or tried.state == "running"
    ):
        raise HTTPException(409, "There is nothing to confirm.")
    action, shown = tried.calls[-1]
    request = shown
    if isinstance(request, CountingRequest):
        request = replace(request, ignore=[name.removeprefix(TICK) for name in values if name.startswith(TICK)] or None)
    if isinstance(request, TakeRequest) and (found := preview_in(tried)):
        new = answered(found, [*CampaignStore(folder).known_tables(), *request.tables], values)
        tables = updated(request.tables, new)
        request = replace(request, tables=tables, reading=replace(request.reading, **reading_in(values)))
    if not confirms or request != shown or tried.state != "done":
        task = new_task(
            tried.subject, tried.form, tried.values | {"once": "", "again": "yes" * confirms}, tried.uploads
        )
        return site.act(task, _way_back(task), lambda: _check((action, request)))
    task = Task(f"{tried.id}-confirmed", tried.subject, tried.form, tried.values | {"at": ""})
    call = action, replace(request, dry_run=False, revision=tried.results[-1].revision)

    def then(_: Task) -> None:
        for each in site.tasks.all_for(tried.subject):  # a purge takes the uploads of unanswered checks too
            if each is tried or (each.uploads and (each.uploads == tried.uploads or tried.form == "try-purge")):
                _forget(each)

    return site.act(
        task, f"{task.subject}/influencers" if task.form == "try-remove" else _way_back(task), lambda: [call], then
    )


def _cancel(task: Task) -> Response:
    task.stop()
    if task.state != "running" and not task.is_stopped:
        _forget(task)
    return RedirectResponse(_way_back(task), 303)


def _forget(tried: Task) -> None:
    tried.is_answered, tried.results = True, [each for each in tried.results if not isinstance(each, Preview)]
    for path in tried.uploads:
        with suppress(FileNotFoundError):
            shutil.rmtree(os.path.dirname(path))
