"""The list of campaigns, and the screens and downloads of each."""

import time
from collections.abc import Callable
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import Response

from oimp_core.errors import InputError, described, printable
from oimp_core.report.campaign import attention
from oimp_core.report.logo import as_address
from oimp_core.store.campaign import CampaignStore
from oimp_core.views.input_warnings import reading_notes
from oimp_core.views.narration import narrate
from oimp_core.views.state import CampaignState, payments_csv
from oimp_core.views.status import Status, status_of

from .campaign import SCREENS
from .campaign_forms import FORMS
from .campaign_view import CampaignView
from .check import check_of
from .site import Reader, Site, TheSite, address_of, download, report_response
from .tasks import Task

router = APIRouter(include_in_schema=False)

# A larger campaign's journal is read for the first screen only when its script asks.
_QUICK_STEPS, _QUICK_REACH = 60, 50_000


class Overview(NamedTuple):
    title: str
    address: str
    status: Status | None
    attention: list[str]
    is_archived: bool = False


@router.get("/")
def all_campaigns(request: Request, site: TheSite) -> Response:
    campaigns, drafts = site.folders.campaigns(), site.drafts.all()
    return site.page(
        request,
        lambda _: ("all", {"overviews": [_overview(site, *each) for each in campaigns.items()], "drafts": drafts}),
        state=([(id, CampaignStore(path).last_written()) for id, path in campaigns.items()], drafts, _minute()),
        paths=campaigns.values(),
    )


def _overview(site: Site, id: str, folder: str) -> Overview:
    """A campaign that cannot be opened is shown with the cause, and hides no other."""
    try:
        status = status_of(state := site.open(folder))
    except (InputError, OSError) as error:
        return Overview(printable(id), address_of(id), None, [f"It cannot be opened: {described(error)}"])
    needs = list(attention(state.settings, status, shown=reading_notes(state)))
    return Overview(state.store.title, address_of(id), status, needs, state.settings.archived)


@router.get("/campaigns/{id}/report.html")
def report(
    id: str,
    site: TheSite,
    reader: Reader = "team",
    fees: bool = False,
    view: bool = False,
) -> Response:
    state = site.open(site.folders.path_of(id))
    name = f"{id}-{'client-' * (reader == 'client')}report.html"
    return report_response(state, name, reader, shows_fees=fees, is_inline=view)


@router.get("/campaigns/{id}/payments.csv")
def payments(id: str, site: TheSite) -> Response:
    return download(payments_csv(site.open(site.folders.path_of(id))), f"{id}-payments.csv", "text/csv")


@router.get("/campaigns/{id}")
def this_week(id: str, request: Request, site: TheSite) -> Response:
    return one_screen(id, "", request, site)


_MORE: dict[str, Callable[[CampaignView], dict[str, object]]] = {
    "steps": lambda view: {"steps": narrate(view.state)},
    "reports": lambda view: {"logo": as_address(view.state.store.logo())},
}


@router.get("/campaigns/{id}/{screen}")
def one_screen(id: str, screen: str, request: Request, site: TheSite) -> Response:
    folder, query = site.folders.path_of(id), request.query_params
    if screen not in SCREENS:
        raise HTTPException(404, "There is no such page.")
    written = CampaignStore(folder).last_written()

    def gather(task: Task | None) -> tuple[str, dict[str, object]]:
        state = site.open(folder)
        can_wait = bool(screen) or "x-version" in request.headers or _is_small(state)
        view = CampaignView(state, lambda: site.posts(state, written, can_wait=can_wait))
        content = {"v": view, "screen": screen, "revision": state.revision, "handles": view.status.handles}
        if check := task and check_of(task, view):
            return "check", content | {"check": check}
        if screen == "influencer" and not view.knows(query.get("who", "")):
            raise HTTPException(404, "There is no such influencer in this campaign.")
        content["is_partial"] = not screen and view.has_open_bookings and view.listed is None
        return screen or "week", content | (_MORE[screen](view) if screen in _MORE else {})

    return site.page(request, gather, subject=address_of(id), forms=FORMS, state=(written, _minute()), paths=[folder])


def _is_small(state: CampaignState) -> bool:
    reach = state.outcomes[-1].reach if state.outcomes else 0
    return state.intake.batches + state.round <= _QUICK_STEPS and reach <= _QUICK_REACH


def _minute() -> int:
    """A round can fall due without a file changing."""
    return int(time.time() // 60)
