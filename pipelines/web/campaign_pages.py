"""The pages that show campaigns, and their downloads."""

import time
from collections import Counter
from typing import NamedTuple

from fastapi import APIRouter, Request
from fastapi.responses import Response

from oimp_core import money
from oimp_core.errors import InputError, described, printable
from oimp_core.report.campaign import Accounts, attention, live_content
from oimp_core.report.content import Row, Table
from oimp_core.report.page import report_of
from oimp_core.store.campaign import CampaignStore
from oimp_core.views.narration import Narrator, narrate
from oimp_core.views.status import status_of
from oimp_core.views.tables import payments_csv

from .campaign_actions import CHANGES, FORMS
from .site import Site, TheSite, address_of, download

router = APIRouter(include_in_schema=False)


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
            "attention": list(attention(settings, status)),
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
