"""The pages that show campaigns, and their downloads."""

import time
from collections import Counter
from typing import NamedTuple

from fastapi import APIRouter, Request
from fastapi.responses import Response

from oimp_core import money
from oimp_core.errors import InputError, described, printable
from oimp_core.live.integrity import open_campaign
from oimp_core.live.journal import Journal
from oimp_core.live.narration import Narrator, narrate
from oimp_core.live.position import Position
from oimp_core.live.revision import revision_of
from oimp_core.live.settings import Folder
from oimp_core.live.status import status_of
from oimp_core.live.tables import payments_csv
from oimp_core.report.attention import attention
from oimp_core.report.campaign import Accounts, live_content, title_of
from oimp_core.report.content import Row, Table
from oimp_core.report.page import report_of

from .campaign_actions import CONFIRMATIONS, FORMS
from .folders import last_written
from .site import TheSite, address_of, download

router = APIRouter(include_in_schema=False)


class Glance(NamedTuple):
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
        lambda: {"glances": [_glance(id, path) for id, path in campaigns.items()]},
        state=[(id, last_written(path), _minute()) for id, path in campaigns.items()],
    )


@router.get("/campaigns/{id}")
def one_campaign(id: str, request: Request, site: TheSite) -> Response:
    folder = site.folders.path_of(id)

    def gather() -> dict[str, object]:
        revision = revision_of(folder)  # first, so that it is never newer than what is shown
        settings = open_campaign(folder)
        position, intake = Position.read(folder, settings), Journal(folder).load_state()
        status = status_of(folder, settings, position=position)
        content = live_content(folder, settings, position, status)
        accounts = Accounts.of(status.fees, position.payments, status.currency)
        narrator = Narrator(status.handles, status.currency, status.has_fees)
        posts = Counter(payment.influencer for payment in position.payments)
        owed = [
            Row(content.name_of(who), (f"{posts[who]:,}", accounts.shown(paid))) for who, paid in accounts.paid.items()
        ]
        return {
            "title": content.title,
            "c": content,
            "status": status,
            "revision": revision,
            "round": position.round,
            "attention": list(attention(settings, status, int(time.time() * 1000))),
            "members": sorted(((who, content.name_of(who)) for who in status.fees), key=lambda m: m[1].casefold()),
            "accounts": accounts,
            "owed": Table(("Influencer", "Posts", "Owed"), sorted(owed)),
            "coming": [narrator.change(each) for each in status.coming_changes],
            "rejects": intake.summary.rejects if intake else [],
            "has_inbox": isinstance(settings.source, Folder),
            "network": settings.collect.network,
            "confirmations": CONFIRMATIONS,
        }

    state = last_written(folder), _minute()
    return site.page(request, "campaign", gather, subject=address_of(id), forms=FORMS, state=state, folder=folder)


@router.get("/campaigns/{id}/steps")
def steps(id: str, request: Request, site: TheSite) -> Response:
    folder = site.folders.path_of(id)

    def gather() -> dict[str, object]:
        settings = open_campaign(folder)
        return {"title": title_of(folder, settings), "back": address_of(id), "steps": narrate(folder, settings)}

    return site.page(request, "steps", gather, state=last_written(folder))


@router.get("/campaigns/{id}/report.html")
def report(id: str, site: TheSite) -> Response:
    open_campaign(folder := site.folders.path_of(id))
    return download(report_of(folder), f"{id}-report.html", "text/html")


@router.get("/campaigns/{id}/payments.csv")
def payments(id: str, site: TheSite) -> Response:
    settings = open_campaign(folder := site.folders.path_of(id))
    return download(payments_csv(folder, settings, Position.read(folder, settings)), f"{id}-payments.csv", "text/csv")


def _glance(id: str, folder: str) -> Glance:
    """A campaign that cannot be opened is shown with the cause, and hides no other."""
    try:
        settings = open_campaign(folder)
        status = status_of(folder, settings)
    except (InputError, OSError) as error:
        return Glance(printable(id), address_of(id), {}, [f"It cannot be opened: {described(error)}"])
    round = f"{status.round:,}" + (f" of {status.rounds:,}" if status.rounds else "") if status.round else "ended"
    facts = {"Round": round, "People reached": f"{status.reach:,}"}
    if status.has_fees:
        amounts = {"Spent": status.spent, "Booked": status.committed} | {"Budget": status.budget}
        facts |= {name: money.shown(amount, status.currency) for name, amount in amounts.items() if amount is not None}
    needs = list(attention(settings, status, int(time.time() * 1000)))
    return Glance(title_of(folder, settings), address_of(id), facts, needs)


def _minute() -> int:
    """A round can fall due without a file changing."""
    return int(time.time() // 60)
