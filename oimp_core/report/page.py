"""A report: one HTML file that needs no network and no script."""

from functools import cache

import jinja2

from .. import files
from ..errors import InputError
from ..planning.plan import read_plan
from ..selection.overlap import overlap_of
from ..simulation import about
from ..views.state import CampaignState
from ..views.status import status_of
from .campaign import live_content
from .client import client_campaign, client_plan
from .content import Content
from .logo import as_address
from .results import plan_content, simulation_content


def content_of(subject: str | CampaignState) -> Content:
    """Of a live campaign, or of a folder of results."""
    if isinstance(subject, CampaignState):
        content = live_content(subject, status_of(subject))
        content.overlap = overlap_of(subject.store.history(), content.leaders)
        return content
    facts = _facts_of(subject)
    return plan_content(read_plan(subject), facts) if facts.kind == "plan" else simulation_content(subject, facts)


def _facts_of(folder: str) -> about.About:
    if not files.exists(f"{folder}/{about.NAME}"):
        raise InputError(
            f"{folder} holds no campaign and no results. Give a folder of init, plan, replay, compare or simulate."
        )
    return about.read_about(folder)


@cache
def templates(*more_packages: str) -> jinja2.Environment:
    """The report's templates, and those of other packages that build on them."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(package) for package in (*more_packages, __package__)])
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, auto_reload=False
    )


def report_of(subject: str | CampaignState) -> bytes:
    return templates().get_template("report.html.jinja").render(c=content_of(subject)).encode("utf-8", "replace")


def write_report(folder: str, campaign: CampaignState | None = None) -> str:
    files.write(path := f"{folder}/report.html", report_of(campaign or folder))
    return path


def client_report_of(subject: str | CampaignState, logo: bytes | None = None, *, shows_fees: bool = False) -> bytes:
    if isinstance(subject, CampaignState):
        report, logo = client_campaign(subject, shows_fees=shows_fees), logo or subject.store.logo()
    elif (facts := _facts_of(subject)).kind == "plan":
        report = client_plan(read_plan(subject), facts, shows_fees=shows_fees)
    else:
        raise InputError(f"{subject} holds a simulation. Only a campaign or a plan has a report for a client.")
    page = templates().get_template("client.html.jinja").render(r=report, c=report.content, logo=as_address(logo))
    return page.encode("utf-8", "replace")


def write_client_report(folder: str, campaign: CampaignState | None, logo: bytes | None, *, shows_fees: bool) -> str:
    files.write(
        path := f"{folder}/client-report.html", client_report_of(campaign or folder, logo, shows_fees=shows_fees)
    )
    return path
