"""The JSON API. Like the command line's JSON, it may gain keys and routes, and never loses one."""

import os
import re
import tempfile
from importlib.metadata import version
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from fastapi.openapi.utils import get_openapi
from fastapi.responses import Response
from fastapi.security import HTTPBearer

from oimp_core import files
from oimp_core.campaign.records import Outcome
from oimp_core.errors import InputError, excerpt
from oimp_core.limits import MAX_ROUNDS
from oimp_core.logs.preview import Preview
from oimp_core.planning.plan import Plan
from oimp_core.report.logo import read_logo
from oimp_core.selection.rate_card import RateCard
from oimp_core.stored import to_json
from oimp_core.views.narration import Effect, LogEntry, narrate
from oimp_core.views.posts import ListedPost, posts_of
from oimp_core.views.state import payments_csv
from oimp_core.views.status import Status, status_of

from ..actions import deals, posts, roster, running
from ..actions.base import Action, request_type
from ..actions.campaign import purge, undo
from ..actions.collect import collect
from ..actions.init import init
from ..actions.plan import plan
from ..actions.previews import preview, rate_card
from ..actions.settings import configure
from .api_schema import Routes, body_for
from .forms import place_for, told
from .site import Reader, Site, TheSite, download, new_task, report_response
from .tasks import Task

ACTIONS: dict[str, Action] = {
    "take": running.take,
    "close": running.close,
    "end": running.end,
    "undo": undo,
    "ignore": posts.ignore,
    "posted": posts.posted,
    "decline": deals.decline,
    "book": deals.book,
    "settle": deals.settle,
    "set": deals.set_terms,
    "add": roster.add,
    "pause": roster.pause,
    "resume": roster.resume,
    "remove": roster.remove,
    "configure": configure,
    "purge": purge,
}
_UPLOADS = ("exports", "logo", "files", "file", "inputs")  # the fields in which an upload's id stands for its path
_READING = "columns count date_order encoding skip_ruined_ids handles tables"
_PRICES = "offers offers_are_roster default_fee budget max_plays"


# The names of these types are part of the API's description.
class Listing(msgspec.Struct):
    campaigns: list[str]


class Closing(msgspec.Struct, forbid_unknown_fields=True):
    round: Annotated[int, msgspec.Meta(ge=1, le=MAX_ROUNDS)]


class Revision(msgspec.Struct):
    revision: str


class Answer(msgspec.Struct, kw_only=True):
    """What an action did, or would do."""

    dry_run: bool
    revision: str  # of a dry run, to send with the real action; or else the campaign's, as it is now
    lines: list[str]
    warnings: list[str]
    posts: list[ListedPost] = []  # that a dry run of take, close or end is about
    closed_rounds: list[int] = []
    unmatched_files: list[str] = []
    status: Status | None  # afterwards; null in a dry run of undo, configure or purge


class Upload(msgspec.Struct):
    id: str
    lines: list[str] = []


class NewPlan(msgspec.Struct):
    id: str
    plan: Plan
    notes: list[str]


class NewCampaign(msgspec.Struct):
    id: str
    dry_run: bool
    status: Status
    notes: list[str]


# The guard checks the token. This only puts it in the description.
router = APIRouter(prefix="/api", dependencies=[Depends(HTTPBearer(auto_error=False))])
routes = Routes(router)


def _run(site: Site, action: Action, body: msgspec.Struct, **given: object) -> Task:
    values = {name: value for name, value in msgspec.structs.asdict(body).items() if value is not msgspec.UNSET}
    for name in values.keys() & _UPLOADS:
        ids = values[name]
        values[name] = [_path_of(site, id) for id in ids] if isinstance(ids, list) else ids and _path_of(site, ids)
    request = request_type(action).of(values | given)
    task = site.tasks.start(new_task("/api", "", {}), lambda: [(action, request)])
    task.ended.wait()
    if task.refusal:
        raise InputError(_without_scratch(site, task.refusal))
    return task


def _path_of(site: Site, id: str) -> str:
    if not (re.fullmatch(r"\w+", id) and os.path.isdir(folder := f"{site.scratch}/api/{id}") and os.listdir(folder)):
        raise HTTPException(404, f"There is no upload or plan {excerpt(id)}. They are kept until the server stops.")
    return f"{folder}/{os.listdir(folder)[0]}"


def _new_path(site: Site, name: str) -> tuple[str, str]:
    os.makedirs(f"{site.scratch}/api", exist_ok=True)
    return os.path.basename(os.path.dirname(path := place_for(name, f"{site.scratch}/api"))), path


def _without_scratch(site: Site, text: str) -> str:
    return re.sub(rf"{re.escape(site.scratch)}/api/\w+/", "", text)


def _notes(site: Site, task: Task) -> list[str]:
    return [_without_scratch(site, text) for text, level in task.notices if level != "info"]


@routes.get("/campaigns", can_refuse=False)
def list_campaigns(site: TheSite) -> Listing:
    """The ids of the campaigns, which are their folders' names."""
    return Listing(list(site.folders.campaigns()))


@routes.get("/campaigns/{id}")
def get_status(id: str, site: TheSite) -> Status:
    """What `oimp status --json` prints."""
    return status_of(site.open(site.folders.path_of(id)))


@routes.get("/campaigns/{id}/revision")
def get_revision(id: str, site: TheSite) -> Revision:
    """An action that is sent with it is refused if the campaign has changed since."""
    return Revision(site.open(site.folders.path_of(id)).revision)


@routes.get("/campaigns/{id}/posts")
def get_posts(id: str, site: TheSite) -> list[ListedPost]:
    """The influencers' posts, with what each was paid, or why it does not count."""
    return posts_of(site.open(site.folders.path_of(id)))


@routes.get("/campaigns/{id}/steps")
def get_steps(id: str, site: TheSite) -> list[LogEntry]:
    """Oldest first. The last is what undo would take back."""
    return narrate(site.open(site.folders.path_of(id)))


@routes.get("/campaigns/{id}/payments", media_type="text/csv")
def get_payments(id: str, site: TheSite) -> Response:
    """payments.csv."""
    return download(payments_csv(site.open(site.folders.path_of(id))), f"{id}-payments.csv", "text/csv")


@routes.get("/campaigns/{id}/report", media_type="text/html")
def get_report(id: str, site: TheSite, reader: Reader = "team", fees: bool = False) -> Response:
    """The team's report, or the client's. With fees, the client's shows what each post cost."""
    state = site.open(site.folders.path_of(id))
    return report_response(state, "report.html", reader, shows_fees=fees)


@routes.post("/campaigns/{id}/close", Closing)
def close_round(id: str, body: Any, site: TheSite) -> Status:
    """Does what `oimp close --round` does, and answers with the status. A closed round stays as it is."""
    _run(site, running.close, body, folder=site.folders.path_of(id))
    return get_status(id, site)


def _answer(site: Site, folder: str, task: Task) -> Answer:
    [result] = task.results
    (lines, warnings), is_dry_run = told(result), getattr(result, "is_dry_run", False)
    state = None if is_dry_run else site.open(folder)
    answer = Answer(
        dry_run=is_dry_run,
        revision=state.revision if state else result.revision,
        lines=list(lines),
        warnings=list(dict.fromkeys([*warnings, *_notes(site, task)])),
        status=status_of(state) if state else None,
    )
    if isinstance(result, Effect):
        answer.posts, answer.unmatched_files, answer.status = (
            result.posts,
            result.unmatched_files,
            answer.status or result.status,
        )
        answer.closed_rounds = [each.round for each in result.records if isinstance(each, Outcome)]
    return answer


def _add_action(name: str, action: Action) -> None:
    def act(id: str, body: Any, site: TheSite) -> Answer:
        return _answer(site, folder := site.folders.path_of(id), _run(site, action, body, folder=folder))

    act.__name__, act.__doc__ = name, action.__doc__
    routes.post(f"/campaigns/{{id}}/actions/{name}", body_for(name.capitalize(), action, uploads=_UPLOADS))(act)


for _name, _action in ACTIONS.items():
    _add_action(_name, _action)


@routes.post("/campaigns/{id}/actions/collect", body_for("Collect", collect, "network max_cost revision"))
def collect_for_campaign(id: str, body: Any, site: TheSite) -> Answer:
    """Fetch the new posts and reposts into the inbox. They count with the next take, which has the dry run."""
    folder = site.folders.path_of(id)
    return _answer(site, folder, _run(site, collect, body, campaign=folder, **site.collecting))


_BYTES = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


@router.post("/uploads", **routes.described(Upload, _BYTES))
async def upload(name: str, request: Request, site: TheSite) -> Response:
    """Send a file's bytes as the body. Its id then stands for it in other requests."""
    id, path = _new_path(site, name)
    try:
        with open(path, "wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
    except BaseException:
        files.remove(os.path.dirname(path))
        raise
    return Response(to_json(Upload(id)), media_type="application/json")


@router.delete("/uploads/{id}", status_code=204)
def delete_upload(id: str, site: TheSite) -> None:
    """Deletes an upload or a plan. A campaign keeps its own copy of what it has taken."""
    files.remove(os.path.dirname(_path_of(site, id)))


@routes.post("/collections", body_for("Collection", collect, "network accounts since max_cost"))
def collect_history(body: Any, site: TheSite) -> Upload:
    """Fetch accounts' old posts. The result can be used like an upload."""
    id, path = _new_path(site, "collected")
    return Upload(id, list(told(_run(site, collect, body, out=path, **site.collecting).results[0]).lines))


@routes.post("/previews", body_for("Previewing", preview, f"files {_READING}", _UPLOADS, campaign=str))
def preview_files(body: Any, site: TheSite) -> Preview:
    """How uploads would be read, by themselves or by a campaign."""
    found: Preview = _run(
        site, preview, body, folder=site.folders.path_of(body.campaign) if body.campaign else None
    ).results[0]
    return found


@routes.post("/rate-cards", body_for("RateCardReading", rate_card, "file mends", _UPLOADS))
def read_rate_card(body: Any, site: TheSite) -> RateCard:
    """Read an upload as a table of influencers and fees. Its offers can go into a plan or a new campaign."""
    found: RateCard = _run(site, rate_card, body).results[0]
    return found


@routes.post(
    "/plans",
    body_for("Planning", plan, f"inputs reach with_ without min_posts since until {_PRICES} {_READING}", _UPLOADS),
)
def make_plan(body: Any, site: TheSite) -> NewPlan:
    """Plan from uploads of old posts. It changes nothing."""
    id, path = _new_path(site, "plan")
    return NewPlan(id, (task := _run(site, plan, body, out=path)).results[0], _notes(site, task))


@routes.get("/plans/{id}/report", media_type="text/html")
def get_plan_report(id: str, site: TheSite, reader: Reader = "team", fees: bool = False, logo: str = "") -> Response:
    """The logo is an upload's id."""
    folder, image = _path_of(site, id), read_logo(_path_of(site, logo)) if logo else None
    return report_response(folder, "plan.html", reader, shows_fees=fees, logo=image)


_START = f"title plan books_choices start round_length rounds seeds_per_round cooldown tag link {_PRICES} {_READING}"


@routes.post("/campaigns", body_for("Starting", init, _START, ("plan",), dry_run=bool))
def start_campaign(body: Any, site: TheSite) -> NewCampaign:
    """Start a campaign from a plan, or else from offers. Its id comes from its title."""
    if not site.folders.home:
        raise HTTPException(404, "For new campaigns, oimp serve must be given a folder of campaigns.")
    path, given = site.folders.new_path(body.title or ""), {"plan": _path_of(site, body.plan)} if body.plan else {}
    with tempfile.TemporaryDirectory(dir=site.scratch) as scratch:
        folder = f"{scratch}/campaign" if body.dry_run else path
        task = _run(site, init, body, folder=folder, offers_are_roster=not body.plan, **given)
        return NewCampaign(os.path.basename(path), bool(body.dry_run), status_of(site.open(folder)), _notes(site, task))


def description_of(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title="oimp", version=version("oimp"), routes=app.routes)
    document["components"]["schemas"] = routes.schemas()
    return document
